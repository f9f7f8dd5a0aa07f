"""Motion whose control is a step of the IMU's path.

Horizontal vectors are complex numbers. The unknown yaw of the path's frame is kept as a factor z = exp(i·yaw), which
starts at 0 ± 1, and each horizontal error is kept multiplied by it. The acceleration is then linear in the state:

    z · (the path's acceleration) + lean + swing · bias

Here `swing` is the body's turn in the plane, and `lean` is the gravity that the frame's tilt lets in. So one Gaussian
holds every yaw, and cannot diverge as a filter that linearizes about a wrong yaw does.
"""

import math
from typing import Any

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.jit import helper, kernel
from secure_tracking.models.kinematics import ConstantVelocity, fill_straight
from secure_tracking.models.motion import Transition
from secure_tracking.tracking.inertial.path import GRAVITY
from secure_tracking.tracking.state import Block
from secure_tracking.tracking.target_model import Drive, TargetModel

_LASTING = 3600.0  # s
INERTIAL_BLOCKS = [
    Block("imu yaw", 2, math.sqrt(0.5)),
    Block("imu lean", 3, 0.5),  # m/s². The third is the error in the vertical.
    Block("imu gyro bias", 2, 0.005, _LASTING),  # rad/s
    Block("imu bias", 2, 0.3, _LASTING),  # m/s²
    Block("imu lever", 2, 0.1, _LASTING),  # m, from the IMU to the radio
    Block("imu delay", 2, 0.05, _LASTING),  # s
    Block("imu yaw drift", 1, 0.005, _LASTING),  # rad/s
]
# The levels of noise among which the motion switches: of the acceleration in m/s²/√Hz, and of the turns in rad/√s.
LEVELS = np.array([(0.015, 0.0007), (0.08, 0.003), (0.5, 0.02)])
_SWITCH_TIME = 10.0  # s
_JERK = 3.0  # m/s³, while samples are overdue


class InertialMotion(ConstantVelocity):
    """Given no `Step`, the target keeps its velocity."""

    def __init__(self, model: TargetModel) -> None:
        layout, settings = model.layout, model.site.motion
        densities = model.scales.densities(settings.process_noise)
        super().__init__(
            model.dimensions,
            np.geomspace(np.median(densities), max(densities), len(LEVELS)).tolist(),
            switch_time=_SWITCH_TIME,
            vertical_share=settings.vertical_share,
            drifts=layout.drifts_after("velocity"),
        )
        names = "position", "velocity", *(block.name for block in INERTIAL_BLOCKS)
        self._driven = Transition.blank(len(LEVELS), layout.size, layout.indices(*names[:4]), layout.indices(*names))

    def transition(self, means: Array, dt: float, control: Any = None) -> Transition:
        if control is None:
            return self.straight(dt)
        (start, end, mounting), step = control, self._driven
        rates = self.densities, self.shares, 0.0, self.drift_variances, self.drift_rates
        fill_straight(step.F, step.Q, step.decay, step.noise, dt, self.dimensions, *rates)
        doubt = (_JERK * end.overdue) ** 2 * end.overdue
        _fill(step.F, step.Q, means, step.columns, LEVELS, dt, start.numbers, end.numbers, mounting, doubt)
        if self.dimensions == 3:
            (_, _, speed, _, _, height), (_, _, later_speed, _, _, later) = start.numbers[9:15], end.numbers[9:15]
            step.shifts[:, 2], step.shifts[:, 5] = later - height - speed * dt, later_speed - speed
        return step


INERTIAL = Drive(lambda scales: INERTIAL_BLOCKS, InertialMotion)


@helper
def _swing(numbers: Array, mounting: Array) -> complex:
    """What the body's turn since its `mounting` does to a vector that was horizontal then."""
    swing = 0j
    for k in range(3):
        swing += complex(numbers[k], numbers[3 + k]) * complex(mounting[0, k], -mounting[1, k]) / 2
    return swing


@helper
def _put(F: Array, row: int, column: int, factor: complex) -> None:
    F[row, column] = F[row + 1, column + 1] = factor.real
    F[row, column + 1], F[row + 1, column] = -factor.imag, factor.imag


@kernel
def _fill(
    F: Array,
    Q: Array,
    means: Array,
    columns: Array,
    levels: Array,
    dt: float,
    start: Array,
    end: Array,
    mounting: Array,
    doubt: float,
) -> None:
    """Overwrite a straight step. Its rows are position, velocity, yaw and lean, and its columns the IMU's blocks."""
    yaw = len(F[0]) - 5
    d, lean, gyro, bias, lever, delay, drift = yaw // 2, yaw + 2, yaw + 5, yaw + 7, yaw + 9, yaw + 11, yaw + 13
    gained = complex(end[9] - start[9], end[10] - start[10])
    moved = complex(end[12] - start[12] - start[9] * dt, end[13] - start[13] - start[10] * dt)
    levelled, before, after = (
        complex(end[15] - start[15], end[16] - start[16]),
        _swing(start, mounting),
        _swing(end, mounting),
    )
    swing, tilting = (before + after) / 2, 1j * GRAVITY * levelled
    for mode in range(len(means)):
        own, noise = F[mode], Q[mode]
        z = complex(means[mode, columns[yaw]], means[mode, columns[yaw + 1]])
        for row, time, third in ((0, dt * dt / 2, dt**3 / 6), (d, dt, dt * dt / 2)):
            _put(own, row, yaw, (gained if row else moved) + tilting * third / max(dt, 1e-9))
            _put(own, row, lean, complex(time, 0.0))
            _put(own, row, gyro, GRAVITY * swing * third)
            _put(own, row, bias, swing * time)
        _put(own, 0, lever, after - before)
        _put(own, 0, delay, gained)
        for i in range(yaw, len(own)):
            own[i, i] = 1.0
        _put(own, lean, yaw, tilting)
        _put(own, lean, gyro, GRAVITY * swing * dt)
        own[yaw, drift], own[yaw + 1, drift] = -z.imag * dt, z.real * dt
        density, turning = levels[mode, 0] ** 2 + doubt, levels[mode, 1] ** 2 * dt
        for i in range(d):
            noise[i, i], noise[d + i, d + i] = density * dt**3 / 3, density * dt
            noise[i, d + i] = noise[d + i, i] = density * dt * dt / 2
        for i in range(yaw, len(own)):
            noise[i, i] = turning * (1.0 if i < lean else GRAVITY**2)
        if d == 3:
            own[2, lean + 2], own[5, lean + 2] = dt * dt / 2, dt
