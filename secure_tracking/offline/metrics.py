"""How good a track is, given the truth."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.errors import InputError
from secure_tracking.io.recording import Trajectory
from secure_tracking.io.track_file import Track

CHI2_95_2D = 5.991
# Truth is held this far beyond its ends, in ns; rows further out are not scored.
_MARGIN = 10**9

Truth = Mapping[str | None, Trajectory] | Mapping[str, Trajectory]


@dataclass(frozen=True, eq=False)
class Errors:
    """The rows of a track that the truth covers, and how far off each is."""

    track: Track
    errors: Array  # (n, 3)

    @property
    def rmse(self) -> float:
        return float(np.sqrt((self.errors**2).sum(1).mean()))

    @property
    def rmse_xy(self) -> float:
        return float(np.sqrt((self.errors[:, :2] ** 2).sum(1).mean()))

    @property
    def coverage(self) -> float:
        """The share of rows whose horizontal 95% ellipse holds the truth."""
        error = self.errors[:, :2]
        scaled = np.linalg.solve(self.track.covariances[:, :2, :2], error[..., None])[..., 0]
        return float(((error * scaled).sum(1) < CHI2_95_2D).mean())


def paths_by_target(truth: Truth, targets: list[str], stamps: np.ndarray) -> dict[str, Trajectory]:
    """Match the truth to the targets and to the ranges' clock, or say why it does not match."""
    paths = {name: path for name, path in truth.items() if name in targets}
    if not paths and len(truth) == len(targets) == 1:
        paths = {targets[0]: next(iter(truth.values()))}
    if not paths:
        raise InputError(f"The truth names none of the targets ({', '.join(targets[:10])}). Give it a target column.")
    if not any(_covers(path, stamps).any() for path in paths.values()):
        start, end = (int(next(iter(paths.values())).stamps[at]) / 1e9 for at in (0, -1))
        raise InputError(
            f"The truth spans {start:.1f} to {end:.1f} s, and the ranges {stamps.min() / 1e9:.1f} to "
            f"{stamps.max() / 1e9:.1f} s. Put both on one clock. --clock zero counts a log's times from 0, and "
            "--clock own keeps them."
        )
    return {str(name): path for name, path in paths.items()}


def errors_of(track: Track, paths: Mapping[str, Trajectory]) -> Errors:
    scored, errors = np.zeros(len(track), dtype=bool), np.zeros((len(track), 3))
    for target, path in paths.items():
        rows = (track.targets == target) & _covers(path, track.stamps)
        scored |= rows
        errors[rows] = track.positions[rows] - path.at(track.stamps[rows])
    return Errors(track.rows(scored), errors[scored])


def _covers(path: Trajectory, stamps: np.ndarray) -> np.ndarray:
    return (stamps >= path.stamps[0] - _MARGIN) & (stamps <= path.stamps[-1] + _MARGIN)
