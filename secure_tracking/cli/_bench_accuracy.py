"""`secure-tracking bench accuracy`"""

import importlib.util
from pathlib import Path

import click

from secure_tracking.errors import InputError

_HEADER = (
    "| Recording | RMSE, m | Ellipse holds truth | Smoothed, m | Tuned EKF, m | Least squares, m | EKF's q, σ, gate |"
)


@click.command("accuracy")
@click.argument("folder", type=click.Path(path_type=Path))
@click.option("--seed", type=click.IntRange(min=0), default=0, help="The seed of the product's filter.")
@click.option("--jobs", type=click.IntRange(min=1), default=2, show_default=True, help="Recordings at a time.")
def accuracy(folder: Path, seed: int, jobs: int) -> None:
    """Score the defaults beside a tuned EKF and least squares.

    FOLDER is a recording, or holds some: each a folder with ranges.csv, sensors.csv and truth.csv.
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
        scores = f"{row.rmse:.3f} | {row.coverage:.1%} | {row.smoothed:.3f} | {row.ekf:.3f} | {row.least_squares:.3f}"
        click.echo(f"| {row.recording} | {scores} | {', '.join(f'{value:.2g}' for value in row.tuning)} |")
