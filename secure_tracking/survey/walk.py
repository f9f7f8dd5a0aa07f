"""A log's ranges as a survey uses them: cleaned, thinned, and laid on the knots of a path."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from secure_tracking.arrays import Array
from secure_tracking.io.recording import RangeLog
from secure_tracking.survey.solver import Samples

_SHORTEST_STEP, _USUAL_STEP = 0.1, 0.5  # s between knots
_USUAL_KNOTS, _MOST_KNOTS, _BLOCK = 1000, 3000, 100
_LONGEST_GAP = 6  # in steps: after that, the path may begin anywhere
_FEWEST_REPEATS, _JUMP = 8, 1.0  # of a value that is no range, and how far it lies from those around it, in m
_TOP_SPEED = 5.0  # m/s
_NEAR = 0.3  # m: the ranges of one step that are averaged


@dataclass(frozen=True)
class Walk:
    """The path is a cubic B-spline with a knot every `step` seconds, in stretches that do not touch."""

    samples: Samples
    times: Array  # of each sample, in s from the log's first range
    step: float
    knot_targets: Array
    rounds: Array  # (knots, sensors): the ranges at each knot, or NaN


def usable_ranges(log: RangeLog) -> tuple[Array, list[float]]:
    """Which ranges are news, and the values that a kit sent in place of ranges. A frozen range only repeats."""
    streams = log.target_index.astype(np.int64) * len(log.sensors) + log.sensor_index
    order = np.argsort(streams, kind="stable")
    ranges, streams = log.ranges[order], streams[order]
    is_new = np.append(True, (np.diff(ranges) != 0) | (np.diff(streams) != 0))
    values, counts = np.unique(ranges, return_counts=True)
    firsts, false = np.flatnonzero(is_new), []
    for at in np.argsort(-counts)[:8]:
        own = firsts[(ranges[firsts] == values[at]) & (firsts > 0)]
        own = own[streams[own - 1] == streams[own]]
        if counts[at] >= _FEWEST_REPEATS and len(own) > 2 and np.median(np.abs(ranges[own - 1] - values[at])) > _JUMP:
            false.append(float(values[at]))
    kept = np.empty(len(order), bool)
    # A quantized range repeats a few times while the target moves across its line of sight.
    since = np.arange(len(order)) - firsts[np.cumsum(is_new) - 1]
    lengths = np.diff(np.append(firsts, len(order)))[np.cumsum(is_new) - 1]
    kept[order] = ((lengths < _FEWEST_REPEATS) | (since == 0)) & ~np.isin(ranges, false)
    rows = order[kept[order]]
    kept[rows] = ~_are_wild(log.ranges[rows], log.stamps[rows], streams[kept[order]])
    return kept, false


def _are_wild(ranges: Array, stamps: Array, streams: Array) -> Array:
    """Those that no walker could have come to from the range before, nor gone from to the next."""
    steps, is_own = np.abs(np.diff(ranges)), np.diff(streams) == 0
    if not is_own.any():
        return np.zeros(len(ranges), bool)
    leaps = is_own & (steps > _JUMP + 6 * np.median(steps[is_own]) + _TOP_SPEED * np.diff(stamps) / 1e9)
    return np.append(leaps, False) & np.append(False, leaps)


def lay_out(times: Array, ranges: Array, sensors: Array, targets: Array, count: int) -> Walk:
    """`times` ascend, in s. `sensors` are indices below `count`."""
    streams = targets.astype(np.int64) * count + sensors
    order = np.lexsort((times, streams))
    gaps = np.diff(times[order])[np.diff(streams[order]) == 0]
    interval = float(np.median(gaps[gaps > 0])) if (gaps > 0).any() else _USUAL_STEP
    duration = sum(np.minimum(np.diff(times[targets == t]), 1 + interval).sum() for t in np.unique(targets))
    step = max(interval, min(max(duration / _USUAL_KNOTS, _SHORTEST_STEP), _USUAL_STEP))
    if duration / step > _MOST_KNOTS:
        kept = (times // (_BLOCK * step)) % math.ceil(duration / step / _MOST_KNOTS) == 0
        times, ranges, streams = times[kept], ranges[kept], streams[kept]
    times, ranges, streams = _averaged(times, ranges, streams, step / 2)
    order = np.lexsort((times, streams // count))
    times, ranges, (targets, sensors) = times[order], ranges[order], np.divmod(streams[order], count)

    begins = np.append(True, (np.diff(times) > _LONGEST_GAP * max(step, _USUAL_STEP)) | (np.diff(targets) != 0))
    stretch, firsts = np.cumsum(begins) - 1, np.flatnonzero(begins)
    whole, u = np.divmod((times - times[firsts][stretch]) / step, 1.0)
    sizes = np.maximum.reduceat(whole, firsts).astype(int) + 4
    starts, owner = np.cumsum(sizes) - sizes, np.repeat(np.arange(len(sizes)), sizes)
    basis = np.column_stack([(1 - u) ** 3, 3 * u**3 - 6 * u**2 + 4, 1 + 3 * u * (1 + u - u * u), u**3]) / 6
    samples = Samples(starts[stretch] + whole.astype(int), basis, sensors, ranges, len(owner), owner[2:] == owner[:-2])
    rounds = _rounds(samples, starts[stretch] + 1 + whole + u, count, 3 * max(step, _USUAL_STEP) / step)
    return Walk(samples, times, step, targets[firsts][owner], rounds)


def _averaged(times: Array, ranges: Array, streams: Array, span: float) -> tuple[Array, Array, Array]:
    """One range for each stream and span. A fast radio's errors last longer than that."""
    bins = streams * 2**32 + (times // span).astype(np.int64)
    order = np.lexsort((ranges, bins))
    times, ranges, streams, bins = times[order], ranges[order], streams[order], bins[order]
    _, firsts, inverse, counts = np.unique(bins, return_index=True, return_inverse=True, return_counts=True)
    is_near = np.abs(ranges - ranges[firsts + (counts - 1) // 2][inverse]) < _NEAR
    near = np.bincount(inverse, is_near)
    return np.bincount(inverse, is_near * times) / near, np.bincount(inverse, is_near * ranges) / near, streams[firsts]


def _rounds(samples: Samples, places: Array, count: int, reach: float) -> Array:
    """`places` are those of the samples among the knots, and `reach` is the longest gap between two to bridge."""
    knots, rounds = np.arange(samples.knots), np.full((samples.knots, count), np.nan)
    for sensor in range(count):
        at, ranges = places[samples.sensor == sensor], samples.ranges[samples.sensor == sensor]
        if len(at) > 1:
            after = np.clip(np.searchsorted(at, knots), 1, len(at) - 1)
            is_between = (at[after - 1] <= knots) & (knots <= at[after]) & (at[after] - at[after - 1] <= reach)
            rounds[is_between, sensor] = np.interp(knots, at, median_filter(ranges, 3, mode="nearest"))[is_between]
    rounds[1:-1][~samples.bends] = np.nan
    return rounds
