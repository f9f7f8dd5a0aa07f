"""A two-filter smoother: the tracker runs forwards and backwards in time, and the two estimates are fused."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
from tqdm import tqdm

from secure_tracking.arrays import Array
from secure_tracking.io.track_file import Track
from secure_tracking.tracking.estimate import Estimate, Status
from secure_tracking.tracking.tracker import Tracker
from secure_tracking.transport.reading import Reading

# The two passes share each sensor's bias and slow error. Halving their information holds for any such correlation.
_SHARED = 2.0
_REVERSED = np.array([1, 1, 1, -1, -1, -1.0])
_CHUNK = 4096


def smoothed(tracker: Tracker, track: Track, readings: Sequence[Reading], progress: bool = False) -> Track:
    """The same rows as `track`, each from all the readings. `tracker` made the track, and so has the calibration."""
    result = track.rows(np.arange(len(track)))
    by_target: defaultdict[str, list[Reading]] = defaultdict(list)
    for reading in readings:
        by_target[reading.target].append(reading)
    with tqdm(total=2 * len(track), desc="Smoothing", disable=None if progress else True, leave=False) as bar:
        for target, own in by_target.items():
            rows = np.flatnonzero(track.targets == target)
            stamps = track.stamps[rows].tolist()
            mirrored = [reading._replace(stamp=-reading.stamp) for reading in reversed(own)]
            backwards = _Pass(len(rows), _sweep(tracker, target, mirrored, [-t for t in reversed(stamps)], False), bar)
            forwards = _Pass(len(rows), _sweep(tracker, target, own, stamps, True), bar)
            backwards.reverse()
            axes = np.array([0, 1, 2, 3, 4, 5] if tracker.site.height_of(target) is None else [0, 1, 3, 4])
            known = _fuse(forwards, backwards, axes)
            rows, states = rows[known], forwards.states[known]
            result.positions[rows], result.velocities[rows] = states[:, :3], states[:, 3:]
            result.covariances[rows] = forwards.covariances[known, :3, :3]
    return result


def _sweep(
    tracker: Tracker, target: str, readings: list[Reading], stamps: list[int], inclusive: bool
) -> Iterator[Estimate | None]:
    """The estimate at each stamp. Only one of the two passes may include the readings at that very stamp."""
    tracker.reset(target, keep_calibration=True)
    taken = 0
    for stamp in stamps:
        while taken < len(readings) and readings[taken].stamp < stamp + inclusive:
            tracker.update(readings[taken])
            taken += 1
        yield tracker.estimate(target, stamp)


class _Pass:
    def __init__(self, rows: int, estimates: Iterator[Estimate | None], bar: tqdm) -> None:
        self.states, self.covariances = np.zeros((rows, 6)), np.zeros((rows, 6, 6))
        self.usable = np.zeros(rows, dtype=bool)
        for row, estimate in enumerate(estimates):
            if estimate is not None and estimate.status is not Status.LOST:
                self.states[row, :3], self.states[row, 3:] = estimate.position, estimate.velocity
                self.covariances[row], self.usable[row] = estimate.covariance, True
            bar.update()

    def reverse(self) -> None:
        self.states *= _REVERSED
        self.covariances *= np.outer(_REVERSED, _REVERSED)
        self.states, self.covariances, self.usable = self.states[::-1], self.covariances[::-1], self.usable[::-1]


def _fuse(first: _Pass, second: _Pass, axes: np.ndarray) -> np.ndarray:
    """Fuse into the first pass, and return which rows then have an estimate."""
    alone = second.usable & ~first.usable
    first.states[alone], first.covariances[alone] = second.states[alone], second.covariances[alone]
    both = np.flatnonzero(first.usable & second.usable)
    for start in range(0, len(both), _CHUNK):
        rows = both[start : start + _CHUNK]
        vector, matrix = np.ix_(rows, axes), np.ix_(rows, axes, axes)
        A, B = first.covariances[matrix], second.covariances[matrix]
        gain: Array = np.linalg.solve(A + B, A).transpose(0, 2, 1)
        first.states[vector] += (gain @ (second.states[vector] - first.states[vector])[..., None])[..., 0]
        fused = gain @ B
        first.covariances[matrix] = _SHARED * (fused + fused.transpose(0, 2, 1)) / 2
    return first.usable | second.usable
