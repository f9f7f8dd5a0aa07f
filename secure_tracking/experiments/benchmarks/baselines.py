"""What an expert would use in place of this package: an EKF tuned on the truth, and least squares."""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from secure_tracking.arrays import Array
from secure_tracking.models.kinematics import ConstantVelocity

_FIRST_VARIANCE = 1.0


class Tuning(NamedTuple):
    process_noise: float  # m²/s³
    sigma: float  # m
    gate: float  # on the squared, normalized innovation


_GRID = [
    Tuning(*values)
    for values in itertools.product(10 ** np.arange(-5, 2.1, 0.5), 10 ** np.arange(-2, 1.1, 0.25), (9.0, np.inf))
]


@dataclass(frozen=True, eq=False)
class Problem:
    """One target's ranges in time order, with the sensor's and the target's true position for each."""

    times: Array
    sensors: Array  # (n, d)
    sensor_index: np.ndarray
    ranges: Array
    truth: Array  # (n, d)
    start: int = 0  # the stamp of time 0

    @property
    def scored(self) -> np.ndarray:
        """The last range of each stamp, after which the product writes its row too."""
        return np.append(np.diff(self.times) > 0, True)

    def steps(self) -> zip:
        return zip(np.diff(self.times, prepend=self.times[0]), self.sensors, self.ranges, strict=True)


def tune_ekf(problems: list[Problem]) -> Tuning:
    """The grid's best setting on the truth. All its EKFs run at once here; FilterPy then runs the winner."""
    return _GRID[int(np.argmin(np.nan_to_num(sum(map(_grid_errors, problems)), nan=np.inf)))]


def _grid_errors(problem: Problem) -> Array:
    d, (densities, sigmas, gates) = problem.truth.shape[1], np.array(_GRID).T
    motion, errors = ConstantVelocity(d, 1.0), np.zeros(len(_GRID))
    x = np.tile(np.append(problem.truth[0], np.zeros(d)), (len(_GRID), 1))
    P = np.tile(_FIRST_VARIANCE * np.eye(2 * d), (len(_GRID), 1, 1))
    for (dt, sensor, distance), truth, scored in zip(problem.steps(), problem.truth, problem.scored, strict=True):
        if dt:
            x[:, :d] += dt * x[:, d:]
            P[:, :d] += dt * P[:, d:]
            P[:, :, :d] += dt * P[:, :, d:]
            P += densities[:, None, None] * motion.noise(dt, 0)
        apart = x[:, :d] - sensor
        predicted = np.linalg.norm(apart, axis=1) + 1e-12
        H = apart / predicted[:, None]
        PH = np.einsum("gij,gj->gi", P[:, :, :d], H)
        S, innovation = np.einsum("gi,gi->g", PH[:, :d], H) + sigmas**2, distance - predicted
        passed = (innovation**2 <= gates * S) / S
        x += PH * (passed * innovation)[:, None]
        P -= PH[:, :, None] * PH[:, None, :] * passed[:, None, None]
        if scored:
            errors += ((x[:, :d] - truth) ** 2).sum(1)
    return errors


def run_ekf(problem: Problem, tuning: Tuning) -> Array:
    """FilterPy's EKF, started at the true position. Returns the position after each range."""
    from filterpy.kalman import ExtendedKalmanFilter

    d = problem.truth.shape[1]
    motion, ekf, positions = ConstantVelocity(d, tuning.process_noise), ExtendedKalmanFilter(2 * d, 1), []
    ekf.x, ekf.P = np.append(problem.truth[0], np.zeros(d)), _FIRST_VARIANCE * np.eye(2 * d)
    ekf.R = np.array([[tuning.sigma**2]])

    def predicted(x: Array, sensor: Array) -> Array:
        return np.array([np.linalg.norm(x[:d] - sensor) + 1e-12])

    def jacobian(x: Array, sensor: Array) -> Array:
        return np.append((x[:d] - sensor) / predicted(x, sensor), np.zeros(d))[None]

    for dt, sensor, distance in problem.steps():
        if dt:
            ekf.F, ekf.Q = motion.jacobian(ekf.x, dt, 0), motion.noise(dt, 0)
            ekf.predict()
        H = jacobian(ekf.x, sensor)
        if (distance - predicted(ekf.x, sensor)[0]) ** 2 <= tuning.gate * (H @ ekf.P @ H.T + ekf.R)[0, 0]:
            ekf.update(np.array([distance]), jacobian, predicted, args=sensor, hx_args=sensor)
        positions.append(ekf.x[:d].copy())
    return np.array(positions)


def run_least_squares(problem: Problem) -> Array:
    """SciPy's least squares on each sensor's latest range, started at the true position and then at its last."""
    position, positions, latest = problem.truth[0], [], {}
    for row, (sensor, scored) in enumerate(zip(problem.sensor_index.tolist(), problem.scored, strict=True)):
        latest[sensor] = row
        if scored and len(latest) > len(position):
            rows = list(latest.values())
            arguments = problem.sensors[rows], problem.ranges[rows]
            position = least_squares(_residuals, position, _slopes, method="lm", args=arguments).x
        positions.append(position)
    return np.array(positions)


def _residuals(position: Array, sensors: Array, ranges: Array) -> Array:
    return np.linalg.norm(position - sensors, axis=1) - ranges


def _slopes(position: Array, sensors: Array, ranges: Array) -> Array:
    return (position - sensors) / (np.linalg.norm(position - sensors, axis=1, keepdims=True) + 1e-12)
