"""`secure-tracking bench accuracy`"""

import importlib.util
from pathlib import Path

import click

from secure_tracking.errors import InputError

_HEADER = (
    "| Recording | RMSE, m | Ellipse holds truth | Smoothed, m | Tuned EKF, m | Least squares, m | EKF's q, σ, gate |"
)
_ODOMETRY_HEADER = "| With odometry | RMSE, m | Ellipse holds truth | Smoothed, m | Tuned EKF, m | Tuned GTSAM, m |"


@click.command("accuracy")
@click.argument("folder", type=click.Path(path_type=Path))
@click.option("--seed", type=click.IntRange(min=0), default=0, help="The seed of the product's filter.")
@click.option("--jobs", type=click.IntRange(min=1), default=2, show_default=True, help="Recordings at a time.")
def accuracy(folder: Path, seed: int, jobs: int) -> None:
    """Score the defaults beside a tuned EKF and least squares.

    FOLDER is a recording, or holds some: each a folder with ranges.csv, sensors.csv and truth.csv.
    Those with odometry.csv are also scored with it, beside an EKF with odometry and GTSAM.
    """
    if importlib.util.find_spec("filterpy") is None:
        raise InputError("The tuned EKF is FilterPy's. Install it: pip install filterpy, or the extra [bench].")
    from joblib import Parallel, delayed
    from tqdm import tqdm

    from secure_tracking.experiments.benchmarks.accuracy import find_recordings, measure

    recordings = find_recordings(folder)
    started = tqdm(recordings, unit=" recordings", disable=None, leave=False)
    rows = Parallel(min(jobs, len(recordings)), pre_dispatch="n_jobs")(delayed(measure)(r, seed) for r in started)
    click.echo(f"{_HEADER}\n{'|---' * 7}|")
    for row in rows:
        scores = f"{row.rmse:.3f} | {row.coverage:.1%} | {row.smoothed:.3f} ({row.smoothed_coverage:.0%})"
        scores += f" | {row.ekf:.3f} | {row.least_squares:.3f}"
        click.echo(f"| {row.recording} | {scores} | {', '.join(f'{value:.2g}' for value in row.tuning)} |")
    if fused := [(row.recording, row.with_odometry) for row in rows if row.with_odometry]:
        click.echo(f"\n{_ODOMETRY_HEADER}\n{'|---' * 6}|")
    for name, own in fused:
        gtsam = "not installed" if own.gtsam is None else f"{own.gtsam:.3f}"
        smoothed = f"{own.smoothed:.3f} ({own.smoothed_coverage:.0%})"
        click.echo(f"| {name} | {own.rmse:.3f} | {own.coverage:.1%} | {smoothed} | {own.ekf:.3f} | {gtsam} |")
