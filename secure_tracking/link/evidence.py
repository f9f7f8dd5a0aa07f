"""What a received code says about the noisy reading behind it."""

import math
from typing import NamedTuple

import numpy as np

from secure_tracking.arrays import Array

# Stands for infinity, and keeps slopes and products finite.
FAR = 1e100
# Decimal fractions are inexact: 0.29 / 0.01 must count as 29 steps.
STEP_TOLERANCE = 1e-9
_MOST_STAIRS = 4096


def resolve(value: float, resolution: float) -> float:
    """Round towards zero to the sensor's resolution. A resolution of 0 changes nothing."""
    if not resolution or abs(value) > FAR:
        return value
    return math.copysign(math.floor(abs(value) / resolution + STEP_TOLERANCE) * resolution, value)


class Evidence(NamedTuple):
    """P(what was received | reading), a piecewise linear function of the reading.

    Each row of `pieces` is (low, high, value at low, value at high). The function is `floor` plus their sum.
    Every stage of a link keeps this form, so the stages compose, and one likelihood serves them all.
    """

    pieces: Array
    floor: float = 0.0

    @classmethod
    def between(cls, low: float, high: float) -> "Evidence":
        """The reading lies in this interval, whose ends may be infinite."""
        return cls(np.array((low if low > -FAR else -FAR, high if high < FAR else FAR, 1.0, 1.0), ndmin=2))

    def at(self, readings: Array) -> Array:
        low, high, at_low, at_high = self.pieces.T
        readings = np.asarray(readings)[..., None]
        values = at_low + (at_high - at_low) * (readings - low) / (high - low)
        return self.floor + np.where((low <= readings) & (readings < high), values, 0.0).sum(-1)

    def before_clipping(self, low: float, high: float) -> "Evidence":
        """The evidence about a reading that was then clipped to [low, high]."""
        if math.isinf(low) and math.isinf(high):
            return self
        above_floor = Evidence(self.pieces)
        starts, ends, at_start, at_end = self.pieces.T
        slopes = (at_end - at_start) / (ends - starts)
        cut = np.clip(self.pieces[:, :2], low, high)
        rows = [np.column_stack([cut, at_start[:, None] + slopes[:, None] * (cut - starts[:, None])])]
        for start, end, edge in ((-FAR, low, low), (high, FAR, high)):
            if math.isfinite(edge):
                value = float(above_floor.at(np.array(edge)))
                rows.append(np.array([[start, end, value, value]]))
        return self._of(np.vstack(rows))

    def before_resolution(self, resolution: float) -> "Evidence":
        """The evidence about a reading that then went through `resolve`."""
        if not resolution:
            return self
        # A piece holds the multiples of the resolution from `first` up to, but not including, `last`.
        first, last = np.ceil(self.pieces[:, :2] / resolution - STEP_TOLERANCE).T
        at_first, at_last = self.pieces[:, 2:].T
        sloped = at_first != at_last
        # Slopes become stairs, unless those are too fine to tell from a slope.
        if 0 < (last - first)[sloped].sum() <= _MOST_STAIRS:
            stairs = np.concatenate([np.arange(a, b) for a, b in zip(first[sloped], last[sloped], strict=True)])
            heights = Evidence(self.pieces[sloped]).at((stairs + STEP_TOLERANCE) * resolution)
            first, last = np.append(first[~sloped], stairs), np.append(last[~sloped], stairs + 1)
            at_first = at_last = np.append(at_first[~sloped], heights)
        # Rounding towards zero makes the multiple k ≤ 0 start at k − 1.
        low, high = (np.where(k > 0, k, k - 1) * resolution for k in (first, last))
        return self._of(np.column_stack([low, high, at_first, at_last]))

    def _of(self, pieces: Array) -> "Evidence":
        return Evidence(pieces[pieces[:, 1] > pieces[:, 0]], self.floor)
