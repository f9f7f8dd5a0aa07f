"""Motion whose control is a step of the robot's odometry."""

import cmath
import math
from typing import Any

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.jit import kernel, scratch
from secure_tracking.models.kinematics import ConstantVelocity, fill_straight
from secure_tracking.models.motion import Transition
from secure_tracking.tracking.odometry.path import Sample
from secure_tracking.tracking.scales import Scales
from secure_tracking.tracking.sensor_model import FRAME_YAW
from secure_tracking.tracking.state import Block
from secure_tracking.tracking.target_model import Drive, TargetModel

CALIBRATION_TIME = 36_000.0
ODOMETRY_BLOCKS = [
    Block(FRAME_YAW),  # rad: the yaw of the odometry's frame in the site's
    Block("wheel_scale", 1, 0.05, CALIBRATION_TIME),  # the logarithm of true over reported distance
    Block("yaw_drift", 1, 0.005, CALIBRATION_TIME),  # rad/s
    Block("turn_scale", 1, 0.02, CALIBRATION_TIME),  # the share by which turns are reported too small
    Block("lever", 2, 0.04, CALIBRATION_TIME),  # m: the error of the radio's stated offset
    Block("delay", 1, 0.05, CALIBRATION_TIME),  # s: by how much the odometry's stamps are late
]
# The levels of noise among which the motion switches. The last is for wheels that slip.
LEVELS = np.array(
    [
        # m²/m, m²/s, rad²/rad, rad²/m, prior
        (3e-4, 3e-6, 2e-5, 2e-6, 1.0),
        (1e-3, 1e-5, 6e-4, 6e-5, 1.0),
        (3e-3, 3e-5, 6e-3, 6e-4, 1.0),
        (1e-2, 1e-4, 2e-2, 3e-3, 1.0),
        (1e-1, 1e-2, 1e-1, 3e-2, 0.1),
    ]
)
SWITCH_TIME = 30.0  # s
# A range's slow error comes from where the robot is and how it faces. It changes over a crossing time, over this
# share of the size, and over this turn in rad.
_SLOW_DISTANCE, _SLOW_TURN = 0.75, 1.0
# Of a velocity that is taken from the odometry, in m²/s², and as a share of the speed.
_SPEED_VARIANCE, _SPEED_SHARE = 1e-3, 0.05
CONTROLS = 12


class OdometryMotion(ConstantVelocity):
    """Given a `Step`, the position moves by that step, turned by the heading. Given none, it keeps its velocity."""

    def __init__(self, model: TargetModel) -> None:
        layout, settings, d = model.layout, model.site.motion, model.dimensions
        densities = model.scales.densities(settings.process_noise)
        super().__init__(
            d,
            np.geomspace(min(densities), max(densities), len(LEVELS)).tolist(),
            velocity_time=model.scales.time(settings.velocity_time),
            switch_time=SWITCH_TIME,
            vertical_share=settings.vertical_share,
            drifts=layout.drifts_after("velocity"),
        )
        self.mode_probabilities = LEVELS[:, -1] / LEVELS[:, -1].sum()
        rows = layout.indices("position", "velocity", FRAME_YAW)
        columns = layout.indices("position", "velocity", *(block.name for block in ODOMETRY_BLOCKS), "scale")
        self._driven = Transition.blank(len(LEVELS), layout.size, rows, columns)
        self._slow = layout.index("slow_errors"), layout.through("common_error")
        self._nominal, self._scales = model.nominal, model.scales

    def transition(self, means: Array, dt: float, control: Any = None) -> Transition:
        if control is None:
            return self.straight(dt)
        (start, end, has_height, slow_gain), d = control, self.dimensions
        _, columns, F, shifts, Q, decay, noise = step = self._driven
        distance, turning = abs(end.distance - start.distance), abs(end.turning - start.turning)
        variances, rates = self.drift_variances, self.drift_rates
        fill_straight(F, Q, decay, noise, dt, d, self.densities, self.shares, self.damping, variances, rates)
        _age(decay, noise, variances, *self._slow, slow_ageing(dt, distance, turning, self._scales), slow_gain)
        travel, control = (distance, turning, end.doubt - start.doubt), control_of(start, end, has_height)
        _fill_all(F, shifts, Q, means, columns, self._nominal, dt, control, *travel)
        return step


ODOMETRY = Drive(lambda scales: ODOMETRY_BLOCKS, OdometryMotion)


def control_of(start: Sample, end: Sample, has_height: bool) -> tuple[float, ...]:
    """For `fill_driven`: the step, the velocity, its change, the change of the robot's axis, and the rest."""
    step, velocity, speeding = end.point - start.point, end.velocity, end.velocity - start.velocity
    swing = cmath.rect(1.0, end.yaw) - cmath.rect(1.0, start.yaw)
    return (
        *(step.real, step.imag, velocity.real, velocity.imag, speeding.real, speeding.imag, swing.real, swing.imag),
        *(end.yaw - start.yaw, float(has_height), end.z - start.z, end.climb),
    )


def slow_ageing(dt: float, distance: float, turning: float, scales: Scales) -> float:
    """By how many of its time constants a step ages a range's slow error."""
    return dt / scales.crossing + distance / (_SLOW_DISTANCE * scales.size) + turning / _SLOW_TURN


@kernel
def _age(decay: Array, noise: Array, variances: Array, first: int, end: int, ageing: float, gain: float) -> None:
    """For these terms. `variances` are those of all drifting terms, which end the state."""
    lost = -math.expm1(-ageing)
    for term in range(first, end):
        decay[term], noise[term] = 1 - lost, gain * lost * (2 - lost) * variances[term - len(decay)]


@kernel
def _fill_all(
    F: Array,
    shifts: Array,
    Q: Array,
    means: Array,
    columns: Array,
    nominal: float,
    dt: float,
    control: tuple[float, ...],
    distance: float,
    turning: float,
    doubt: float,
) -> None:
    x = scratch(len(columns))
    for mode in range(len(means)):
        for i in range(len(columns)):
            x[i] = means[mode, columns[i]]
        wander = LEVELS[mode, 0] * distance + LEVELS[mode, 1] * dt + max(doubt, 0.0)
        yawing = LEVELS[mode, 2] * turning + LEVELS[mode, 3] * distance
        fill_driven(F[mode], shifts[mode], Q[mode], x, nominal, dt, control, wander, yawing)


@kernel
def fill_driven(
    F: Array, shift: Array, Q: Array, x: Array, nominal: float, dt: float, control: Any, wander: float, yawing: float
) -> None:
    """Overwrite a straight step's horizontal part, and its vertical one if the odometry has a height.

    `x` holds position, velocity, the odometry's blocks and the scale. The step adds the variance `wander` to the
    position, and `yawing` to the heading.
    """
    heading = len(F) - 1
    d, wheel, drift, turn_scale = heading // 2, heading + 1, heading + 2, heading + 3
    lever, delay, scale = heading + 4, heading + 6, heading + 7
    step, velocity = complex(control[0], control[1]), complex(control[2], control[3])
    speeding, swing, turn = complex(control[4], control[5]), complex(control[6], control[7]), control[8]
    stretch, angle = max(nominal + x[scale], 0.1), x[heading] + (x[drift] * dt + x[turn_scale] * turn) / 2
    gain = stretch * math.exp(min(max(x[wheel], -3.0), 3.0))
    rotation = complex(gain * math.cos(angle), gain * math.sin(angle))
    moved = rotation * (step + swing * complex(x[lever], x[lever + 1]) + speeding * x[delay])
    across, arm, speed = 1j * moved, rotation * swing, rotation * velocity
    slopes = (
        across,
        moved,
        across * (dt / 2),
        across * (turn / 2),
        arm,
        1j * arm,
        rotation * speeding,
        moved * (1 / stretch),
    )
    for i in range(len(slopes)):
        F[0, heading + i], F[1, heading + i] = slopes[i].real, slopes[i].imag
        moved -= slopes[i] * x[heading + i]
    shift[0], shift[1], F[d, heading], F[d + 1, heading] = moved.real, moved.imag, -speed.imag, speed.real
    shift[d], shift[d + 1] = speed.real + speed.imag * x[heading], speed.imag - speed.real * x[heading]
    sideways = across.real, across.imag
    for i in range(2):
        F[i, d + i] = F[d + i, d + i] = Q[i, d + i] = Q[d + i, i] = 0.0
        Q[d + i, d + i] = _SPEED_VARIANCE + (_SPEED_SHARE * abs(speed)) ** 2
        Q[i, heading] = Q[heading, i] = yawing * sideways[i] / 2
        for j in range(2):
            Q[i, j] = yawing * sideways[i] * sideways[j] / 3 + wander * (i == j)
    F[heading, drift], F[heading, turn_scale], Q[heading, heading] = dt, turn, yawing
    if d == 3:
        shift[2] = shift[5] = 0.0
        if control[9]:
            rise = gain * control[10]
            F[2, 5] = F[5, 5] = Q[2, 5] = Q[5, 2] = 0.0
            F[2, wheel], shift[2], shift[5] = rise, rise * (1 - x[wheel]), gain * control[11]
            Q[2, 2], Q[5, 5] = wander, Q[3, 3]
