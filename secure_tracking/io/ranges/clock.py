"""Finds where a log's clock started again, and puts what follows after what came before."""

import numpy as np

from secure_tracking.arrays import Array

# A restart goes back by more than this, in ns and in a sensor's usual intervals.
_LEAST_JUMP, _LEAST_INTERVALS = 10**9, 5
_FEWEST_ROWS = 8  # on each side of it
_MOST_RESTARTS = 100
# A clock that started again reads less than this at its first range, in ns.
_UPTIME = 120 * 10**9


def unwrap_restarts(stamps: Array, ranges: Array, streams: Array) -> tuple[Array, list[int]]:
    """The stamps in the file's order, and the rows at which a clock restarted.

    `streams` tells sensors and targets apart. A log that is shuffled, grouped by sensor, copied twice or joined in the
    wrong order has no restart.
    """
    if len(stamps) < 2 * _FEWEST_ROWS or (stamps[1:] >= stamps[:-1]).all():
        return stamps, []
    order = np.argsort(streams, kind="stable")
    steps = np.diff(stamps[order])[np.diff(streams[order]) == 0]
    if not (steps > 0).any() or (steps < 0).mean() > 0.2:
        return stamps, []
    least = max(_LEAST_JUMP, _LEAST_INTERVALS * int(np.median(steps[steps > 0])))
    if not (steps < -least).any():
        return stamps, []
    # Unless the file is grouped by sensor, one clock serves all, and a sensor may be heard on one side alone.
    is_grouped = (np.diff(streams) != 0).sum() < 4 * len(np.unique(streams))
    groups = np.split(order, np.flatnonzero(np.diff(streams[order])) + 1) if is_grouped else [np.arange(len(stamps))]
    result, restarts = stamps.copy(), []
    cuts = [_restarts(stamps[rows], ranges[rows], least) for rows in groups]
    parts = [np.split(rows, own) for rows, own in zip(groups, cuts, strict=True)]
    for number in range(1, max(map(len, parts))):
        pairs = [(own[number - 1], own[number]) for own in parts if len(own) > number]
        before, after = (np.concatenate(side) for side in zip(*pairs, strict=True))
        gaps = np.diff(np.unique(stamps[before]))
        start = int(result[before].max()) + (int(np.median(gaps)) if len(gaps) else 1)
        result[after] = stamps[after] - stamps[after].min() + start
        restarts.append(int(after.min()))
    return result, restarts


def _restarts(stamps: Array, ranges: Array, least: int) -> list[int]:
    jumps = np.flatnonzero(np.diff(stamps) < -least) + 1
    # One stray stamp goes back too, or comes back.
    cuts = [
        int(row)
        for row in jumps[: 10 * _MOST_RESTARTS]
        if _FEWEST_ROWS <= row <= len(stamps) - _FEWEST_ROWS
        and stamps[row : row + _FEWEST_ROWS].max() < np.median(stamps[row - _FEWEST_ROWS : row]) + least
        and np.median(stamps[row : row + _FEWEST_ROWS]) < np.median(stamps[row - _FEWEST_ROWS : row]) - least // 2
    ]
    if len(cuts) > _MOST_RESTARTS:
        return []
    bounds = zip([0, *cuts], cuts, [*cuts[1:], len(stamps)], strict=False)
    return [cut for start, cut, end in bounds if _is_restart(stamps, ranges, slice(start, cut), slice(cut, end), least)]


def _is_restart(stamps: Array, ranges: Array, before: slice, after: slice, least: int) -> bool:
    earlier, later = stamps[: before.stop], stamps[after]
    if np.isin(later, earlier).mean() > 0.5 and np.isin(ranges[after], ranges[: before.stop]).mean() > 0.99:
        known = set(zip(earlier.tolist(), ranges[: before.stop].tolist(), strict=True))
        if np.mean([row in known for row in zip(later.tolist(), ranges[after].tolist(), strict=True)]) > 0.5:
            return False
    # The later part falls on times that the log has already, and not into a gap of it.
    known_times = np.sort(earlier)
    nearest = known_times[np.minimum(np.searchsorted(known_times, later), len(known_times) - 1)]
    span = int(later.max() - later.min())
    if span > 2 * least and (np.abs(nearest - later) < least / _LEAST_INTERVALS).sum() > min(
        0.5 * len(later), 0.5 * len(earlier)
    ):
        return True
    return bool(0 <= later.min() < _UPTIME and later.max() + 2 * least < earlier.min())
