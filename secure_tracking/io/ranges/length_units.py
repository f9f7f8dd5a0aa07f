"""Which unit of length, for the ranges or for the sensors' positions, makes the two fit each other."""

from typing import NamedTuple

import numpy as np

from secure_tracking.io.recording import RangeLog

_UNITS = {"feet": 0.3048, "decimetres": 0.1, "inches": 0.0254, "centimetres": 0.01, "millimetres": 0.001}
_FLAGS = {"centimetres": "cm", "millimetres": "mm"}
_ROUNDS, _FEWEST_ROUNDS, _MOST_IN_ROUND, _STEPS = 40, 5, 8, 8
# Metres fit if they miss by less than this share of the sensors' spread. Another unit must fit this many times better.
_FITS, _BETTER = 0.02, 4.0
_AT_REST = 0.02  # the spread of a sensor's ranges, over their size
_FLAT = 0.15  # the sensors' thickness over their length
# The target's distance from the sensors' plane, as shares of the typical range.
_HEIGHTS, _ZOOMS = np.linspace(-1, 1, 11), 3


class Unit(NamedTuple):
    name: str
    of_ranges: bool  # or else of the positions

    @property
    def advice(self) -> str:
        cure = f"multiply them by {_UNITS[self.name]:g}"
        if self.of_ranges:
            cure = f"give --range-unit {_FLAGS[self.name]}" if self.name in _FLAGS else cure
            return f"The ranges look like {self.name}: {cure}. Sensor positions must be in metres."
        return f"The sensor positions are in {self.name}, by the look of it, and must be in metres: {cure}."


def other_unit(log: RangeLog, places: np.ndarray) -> Unit | None:
    """None if metres fit, or if no other unit fits far better. `places` are the sensors', with NaN where unknown."""
    rows = _rounds(log, places)
    if len(rows) < _FEWEST_ROUNDS:
        return None
    known = places[np.unique(log.sensor_index[rows])]
    _, sizes, axes = np.linalg.svd(known - known.mean(axis=0))
    sensors, ranges = (places[log.sensor_index[rows]] - known.mean(axis=0)) @ axes.T, log.ranges[rows]
    # A target at rest among four sensors gives one spare range, which a blocked path may fit to some unit by chance.
    motion = np.median([ranges[log.sensor_index[rows] == at].std() for at in np.unique(log.sensor_index[rows])])
    if len(known) <= 4 and motion < _AT_REST * np.median(ranges):
        return None
    unit = _best_unit(sensors, ranges, is_level=True)
    return unit or (_best_unit(sensors, ranges, is_level=False) if sizes[2] > _FLAT * sizes[0] else None)


def _best_unit(sensors: np.ndarray, ranges: np.ndarray, is_level: bool) -> Unit | None:
    spread = float(np.median(np.linalg.norm(sensors - sensors.mean(axis=1, keepdims=True), axis=2)))
    # Ranges that are all alike fit any site that is small enough.
    point = float(np.median(ranges.std(axis=1)))
    enough = max(_FITS * spread, point / _BETTER)
    if not spread or (metres := _misfit(sensors, ranges, is_level, enough)) < enough:
        return None
    # The site is scaled in either case, so that each misfit is in the ranges' own unit, as their noise is.
    misfits = {
        Unit(name, of_ranges): _misfit(sensors * (1 / size if of_ranges else size), ranges, is_level)
        for name, size in _UNITS.items()
        for of_ranges in (False, True)
    }
    best, second = sorted(misfits, key=misfits.__getitem__)[:2]
    return best if _BETTER * misfits[best] < min(metres, point) and 2 * misfits[best] < misfits[second] else None


def _rounds(log: RangeLog, places: np.ndarray) -> np.ndarray:
    """Rows of successive ranges to one target, from at least three sensors, spread over the log."""
    order = np.argsort(log.target_index, kind="stable")
    order = order[np.isfinite(places[:, 0])[log.sensor_index[order]]]
    width = min(len(np.unique(log.sensor_index[order])), _MOST_IN_ROUND)
    if width < 3:
        return np.zeros((0, 0), int)
    starts = np.unique(np.linspace(0, len(order) - width, 10 * _ROUNDS).astype(int))
    rows = order[starts[:, None] + np.arange(width)]
    heard = 1 + (np.diff(np.sort(log.sensor_index[rows]), axis=1) != 0).sum(axis=1)
    rows = rows[(heard >= 3) & (log.target_index[rows[:, 0]] == log.target_index[rows[:, -1]])]
    return rows[:: len(rows) // _ROUNDS + 1]


def _misfit(sensors: np.ndarray, ranges: np.ndarray, is_level: bool, enough: float = 0.0) -> float:
    """The median round's RMS residual at its best position, or at one where it is below `enough`.

    If the path `is_level`, all rounds share one height. Ranges that are too long fit a rectangle at some height each.
    """
    if not is_level:
        return float(_residuals(sensors, np.zeros((1, *ranges.shape)), ranges)[0])
    height, reach = 0.0, float(np.median(ranges))
    for _ in range(_ZOOMS):
        heights = height + reach * _HEIGHTS
        misfits = _residuals(sensors[..., :2], (sensors[..., 2] - heights[:, None, None]) ** 2, ranges)
        if misfits.min() < enough:
            break
        height, reach = heights[misfits.argmin()], heights[1] - heights[0]
    return float(misfits.min())


def _residuals(sensors: np.ndarray, rises: np.ndarray, ranges: np.ndarray) -> np.ndarray:
    """The misfit at each height. `rises` are the squared heights over the sensors, by height, round and range."""
    free, typical, near = sensors.shape[2], np.median(ranges), sensors - sensors.mean(axis=1, keepdims=True)
    squares = (near**2).sum(axis=2) + rises - ranges**2
    linear = np.einsum("rij,hrj->hri", np.linalg.pinv(2 * near, 1e-3), squares - squares.mean(axis=2, keepdims=True))
    # Sensors in a line or a plane leave the side open.
    aside = np.outer([0, 1, -1], np.eye(free)[-1])[:, None, None] * ranges.min(axis=1)[:, None]
    points, best = linear + aside, np.full(linear.shape[:2], np.inf)
    for _ in range(_STEPS):
        sight = points[..., None, :] - near
        distances = np.sqrt((sight**2).sum(axis=-1) + rises) + 1e-9 * typical
        residuals, slopes = ranges - distances, sight / distances[..., None]
        best = np.minimum(best, np.sqrt((residuals**2).mean(axis=-1)).min(axis=0))
        across = slopes.swapaxes(-1, -2)
        points = points + np.linalg.solve(across @ slopes + 1e-4 * np.eye(free), across @ residuals[..., None])[..., 0]
    return np.asarray(np.median(best, axis=1))
