"""The product with its defaults, beside the baselines, on recordings with truth."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.errors import InputError
from secure_tracking.experiments.benchmarks.baselines import Problem, Tuning, run_ekf, run_least_squares, tune_ekf
from secure_tracking.experiments.benchmarks.figures import is_installed
from secure_tracking.experiments.benchmarks.odometry_peers import DrivenProblem, tuned_peers
from secure_tracking.io.odometry.matching import odometry_by_target
from secure_tracking.io.odometry.odometry_file import read_odometry
from secure_tracking.io.ranges.range_log import check_fit, read_ranges
from secure_tracking.io.recording import OdometryLog, RangeLog, Trajectory
from secure_tracking.io.sites.sensor_list import read_sensors
from secure_tracking.io.truth import read_truth
from secure_tracking.offline.metrics import errors_of, paths_by_target
from secure_tracking.offline.pipeline import run_offline
from secure_tracking.site.site import Site

FILES = ("ranges.csv", "sensors.csv", "truth.csv")
ODOMETRY = "odometry.csv"


class OdometryAccuracy(NamedTuple):
    """RMSE in m. That of GTSAM is None where it is not installed."""

    rmse: float
    coverage: float
    smoothed: float
    smoothed_coverage: float
    ekf: float
    gtsam: float | None


class Accuracy(NamedTuple):
    """RMSE in m. NaN where the product found no fix."""

    recording: str
    rmse: float
    coverage: float
    smoothed: float
    smoothed_coverage: float
    ekf: float
    least_squares: float
    tuning: Tuning
    with_odometry: OdometryAccuracy | None = None


def find_recordings(folder: Path) -> list[Path]:
    """The folder itself if it is a recording, and else those in it."""
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder.")
    found = [path for path in (folder, *sorted(folder.iterdir())) if (path / FILES[0]).is_file()]
    if not found:
        raise InputError(f"{folder} holds no recording. A recording is a folder with {', '.join(FILES)}.")
    for path in found:
        for name in FILES:
            if not (path / name).is_file():
                raise InputError(f"{path} has no {name}. A recording is a folder with {', '.join(FILES)}.")
    return found


def load_recording(folder: Path) -> tuple[Site, RangeLog, dict[str, Trajectory]]:
    sensors = read_sensors(folder / "sensors.csv")
    log = read_ranges(folder / "ranges.csv", list(sensors))
    check_fit(log, sensors)
    site = Site.from_positions(sensors, log.targets)
    return site, log, paths_by_target(read_truth(folder / "truth.csv"), list(site.targets), log.stamps)


def measure(folder: Path, seed: int = 0) -> Accuracy:
    site, log, paths = load_recording(folder)

    def scores(odometry: dict[str, OdometryLog] | None) -> tuple[float, float, float, float]:
        runs = (run_offline(site, log, seed=seed, smooth=on, odometry=odometry) for on in (False, True))
        online, smoothed = (errors_of(run.track, paths) for run in runs)
        if not len(online.track):
            return np.nan, np.nan, np.nan, np.nan
        return online.rmse, online.coverage, smoothed.rmse, smoothed.coverage

    by_target = {target: problem for target, path in paths.items() if (problem := _problem(site, log, target, path))}
    problems, fused = list(by_target.values()), None
    if (folder / ODOMETRY).is_file():
        odometry = odometry_by_target(read_odometry(folder / ODOMETRY), list(site.targets), log.stamps)
        driven = [DrivenProblem.of(problem, odometry[t]) for t, problem in by_target.items() if t in odometry]
        fused = OdometryAccuracy(*scores(odometry), *tuned_peers(driven, is_installed("gtsam")))
    tuning = tune_ekf(problems)
    ekf, plain = _rmse(problems, lambda problem: run_ekf(problem, tuning)), _rmse(problems, run_least_squares)
    return Accuracy(folder.resolve().name, *scores(None), ekf, plain, tuning, fused)


def _problem(site: Site, log: RangeLog, target: str, path: Trajectory) -> Problem | None:
    own = log.target_index == list(site.targets).index(target)
    own &= (log.stamps >= path.stamps[0]) & (log.stamps <= path.stamps[-1])
    if not own.any():
        return None
    d, stamps, index = 3 if site.height_of(target) is None else 2, log.stamps[own], log.sensor_index[own]
    places = np.array([sensor.xyz[:d] for sensor in site.sensors.values()])
    return Problem(
        (stamps - stamps[0]) / 1e9, places[index], index, log.ranges[own], path.at(stamps)[:, :d], int(stamps[0])
    )


def _rmse(problems: list[Problem], solve: Callable[[Problem], Array]) -> float:
    errors = np.vstack([(solve(problem) - problem.truth)[problem.scored] for problem in problems])
    return float(np.sqrt((errors**2).sum(1).mean()))
