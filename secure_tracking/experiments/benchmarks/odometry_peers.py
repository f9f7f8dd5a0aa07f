"""What an expert with odometry would use: an EKF on x, y and yaw, or GTSAM. Both start at the truth, tuned on it."""

import itertools
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.experiments.benchmarks.baselines import Problem
from secure_tracking.io.recording import OdometryLog

_FIRST_VARIANCES = 0.01, 0.01, 0.01
_FIRST_TRAVEL = 1.0  # m: the start of the path, which gives the true first heading
# Noise grows with travel and turning, and by this share of a metre or a radian each second.
_IDLE = 0.01


class Tuning(NamedTuple):
    travel: float  # m² a metre
    turning: float  # rad² a metre or a radian
    sigma: float  # m
    gate: float  # on the squared, normalized innovation


_GRID = [
    Tuning(*values)
    for values in itertools.product(
        10.0 ** np.arange(-5, 0), 10.0 ** np.arange(-6, 0), 10 ** np.arange(-1.5, 1.1, 0.5), (9.0, np.inf)
    )
]


@dataclass(frozen=True, eq=False)
class DrivenProblem:
    """A problem on the plane, with the odometry's step before each range: forwards, to the left, and the turn."""

    ranges: Problem
    steps: Array
    exposures: Array  # (n, 2): what `travel` and `turning` multiply
    first: Array  # the true x, y and yaw

    @classmethod
    def of(cls, problem: Problem, log: OdometryLog) -> "DrivenProblem":
        yaws = log.orientations
        if yaws.ndim == 2:
            x, y, z, w = yaws.T
            yaws = np.arctan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))
        times = (log.stamps - problem.start) / 1e9
        x, y, yaw = (np.interp(problem.times, times, column) for column in (*log.positions.T[:2], np.unwrap(yaws)))
        points, true = x + 1j * y, problem.truth[:, 0] + 1j * problem.truth[:, 1]
        moves, turns = np.diff(points, prepend=points[0]), np.diff(yaw, prepend=yaw[0])
        own = moves * np.exp(-1j * (yaw - turns))
        early = slice(max(int(np.searchsorted(np.cumsum(np.abs(moves)), _FIRST_TRAVEL)), 1) + 1)
        heading = np.angle(np.vdot(points[early] - points[0], true[early] - true[0]))
        travel = np.abs(moves) + _IDLE * np.diff(problem.times, prepend=0.0)
        steps, exposures = (
            np.column_stack([own.real, own.imag, turns]),
            np.column_stack([travel, travel + np.abs(turns)]),
        )
        return cls(problem, steps, exposures, np.append(problem.truth[0, :2], yaw[0] + heading))

    @property
    def heights(self) -> Array:
        """Of each sensor above the target. In 3-D the peers are given the true one."""
        return (self.ranges.sensors - self.ranges.truth)[:, 2:].sum(1)

    def squared_errors(self, poses: Array) -> Array:
        """Summed over the scored rows, for poses of the shape (n, ..., 3)."""
        truth = self.ranges.truth[:, :2].reshape(len(poses), *[1] * (poses.ndim - 2), 2)
        return ((poses[..., :2] - truth) ** 2).sum(-1)[self.ranges.scored].sum(0)


def tuned_peers(problems: list[DrivenProblem], with_gtsam: bool) -> tuple[float, float | None]:
    """The RMSE of FilterPy's EKF at the grid's best setting, and that of GTSAM at the best of those around it."""
    rows = sum(int(problem.ranges.scored.sum()) for problem in problems)
    errors = sum(problem.squared_errors(grid_poses(problem)) for problem in problems)
    best = _GRID[int(np.argmin(np.nan_to_num(errors, nan=np.inf)))]
    filtered = [run_ekf(problem, best) for problem in problems]

    def rmse(paths: list[Array]) -> float:
        return float(np.sqrt(sum(p.squared_errors(path) for p, path in zip(problems, paths, strict=True)) / rows))

    if not with_gtsam:
        return rmse(filtered), None
    around = [
        Tuning(best.travel * a, best.turning * b, best.sigma, gate)
        for a, b, gate in itertools.product((0.01, 0.1, 1, 10), (0.01, 0.1, 1, 10), (1.0, np.inf))
    ]
    solved = ([run_gtsam(p, tuning, start) for p, start in zip(problems, filtered, strict=True)] for tuning in around)
    return rmse(filtered), min(map(rmse, solved))


def grid_poses(problem: DrivenProblem) -> Array:
    """The pose after each range, for all the grid's EKFs at once."""
    (travel, turning, sigmas, gates), count = np.array(_GRID).T, len(_GRID)
    x, P, F = (
        np.tile(problem.first, (count, 1)),
        np.tile(np.diag(_FIRST_VARIANCES), (count, 1, 1)),
        np.tile(np.eye(3), (count, 1, 1)),
    )
    poses = np.empty((len(problem.steps), count, 3), np.float32)
    for row, (step, exposure, sensor, height, distance) in enumerate(_rows(problem)):
        if exposure.any():
            move = complex(step[0], step[1]) * np.exp(1j * x[:, 2])
            x += np.column_stack([move.real, move.imag, np.full(count, step[2])])
            F[:, 0, 2], F[:, 1, 2] = -move.imag, move.real
            P = F @ P @ F.transpose(0, 2, 1)
            P[:, (0, 1, 2), (0, 1, 2)] += np.column_stack([travel * exposure[0]] * 2 + [turning * exposure[1]])
        apart = x[:, :2] - sensor
        predicted = np.sqrt((apart**2).sum(1) + height**2) + 1e-12
        PH = np.einsum("gij,gj->gi", P[:, :, :2], H := apart / predicted[:, None])
        S, innovation = np.einsum("gi,gi->g", PH[:, :2], H) + sigmas**2, distance - predicted
        passed = (innovation**2 <= gates * S) / S
        x += PH * (passed * innovation)[:, None]
        P -= PH[:, :, None] * PH[:, None, :] * passed[:, None, None]
        poses[row] = x - np.append(problem.first[:2], 0.0)
    return poses + np.append(problem.first[:2], 0.0)


def run_ekf(problem: DrivenProblem, tuning: Tuning) -> Array:
    """FilterPy's EKF. Returns the pose after each range."""
    from filterpy.kalman import ExtendedKalmanFilter

    def predicted(x: Array, sensor: Array, height: float) -> Array:
        return np.array([np.sqrt(((x[:2] - sensor) ** 2).sum() + height**2) + 1e-12])

    def jacobian(x: Array, sensor: Array, height: float) -> Array:
        return np.append((x[:2] - sensor) / predicted(x, sensor, height), 0.0)[None]

    ekf, poses = ExtendedKalmanFilter(3, 1), []
    ekf.x, ekf.P, ekf.R = problem.first.copy(), np.diag(_FIRST_VARIANCES), np.array([[tuning.sigma**2]])
    for step, exposure, sensor, height, distance in _rows(problem):
        move = complex(step[0], step[1]) * np.exp(1j * ekf.x[2])
        F = np.array([[1, 0, -move.imag], [0, 1, move.real], [0, 0, 1]])
        ekf.x, ekf.P = (
            ekf.x + np.array([move.real, move.imag, step[2]]),
            F @ ekf.P @ F.T + np.diag(_variances(tuning, exposure)),
        )
        H, at = jacobian(ekf.x, sensor, height), (sensor, height)
        if (distance - predicted(ekf.x, *at)[0]) ** 2 <= tuning.gate * (H @ ekf.P @ H.T + ekf.R)[0, 0]:
            ekf.update(np.array([distance]), jacobian, predicted, args=at, hx_args=at)
        poses.append(ekf.x.copy())
    return np.array(poses)


def run_gtsam(problem: DrivenProblem, tuning: Tuning, start: Array) -> Array:
    """Levenberg-Marquardt on a pose for each stamp, from `start`. A finite gate is the threshold of a Huber loss."""
    import gtsam

    model, ranges = gtsam.noiseModel, problem.ranges
    noise: Any = model.Isotropic.Sigma(1, tuning.sigma)
    if np.isfinite(tuning.gate):
        noise = model.Robust.Create(model.mEstimator.Huber.Create(tuning.gate), noise)
    graph, values = gtsam.NonlinearFactorGraph(), gtsam.Values()
    keys = np.cumsum(np.diff(ranges.times, prepend=ranges.times[0]) > 0)
    graph.add(
        gtsam.PriorFactorPose2(0, gtsam.Pose2(*problem.first), model.Diagonal.Variances(np.array(_FIRST_VARIANCES)))
    )
    for row, (step, exposure, sensor, height, distance) in enumerate(_rows(problem)):
        key, landmark = int(keys[row]), gtsam.symbol("l", int(ranges.sensor_index[row]))
        if not values.exists(key):
            values.insert(key, gtsam.Pose2(*start[row]))
            if key:
                wheels = model.Diagonal.Variances(_variances(tuning, exposure) + 1e-12)
                graph.add(gtsam.BetweenFactorPose2(key - 1, key, gtsam.Pose2(*step), wheels))
        if not values.exists(landmark):
            values.insert(landmark, sensor)
            graph.add(gtsam.PriorFactorPoint2(landmark, sensor, model.Isotropic.Sigma(2, 1e-5)))
        graph.add(gtsam.RangeFactor2D(key, landmark, float(np.sqrt(max(distance**2 - height**2, 0.0))), noise))
    return gtsam.utilities.extractPose2(gtsam.LevenbergMarquardtOptimizer(graph, values).optimize())[keys]


def _rows(problem: DrivenProblem) -> zip:
    sensors, distances = problem.ranges.sensors[:, :2], problem.ranges.ranges
    return zip(problem.steps, problem.exposures, sensors, problem.heights, distances, strict=True)


def _variances(tuning: Tuning, exposure: Array) -> Array:
    return np.array([tuning.travel * exposure[0], tuning.travel * exposure[0], tuning.turning * exposure[1]])
