"""Means and medians over runs, with bootstrap confidence intervals."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from secure_tracking.arrays import Array

_RESAMPLES = 2000


class Interval(NamedTuple):
    """An estimate and its 95% confidence interval."""

    value: float
    low: float
    high: float

    def __str__(self) -> str:
        return f"{self.value:.3g} ({self.low:.3g} to {self.high:.3g})"


def mean_of(values: Array) -> Interval:
    return _bootstrap(lambda rows: values[rows].mean(-1), len(values))


def median_of(values: Array) -> Interval:
    return _bootstrap(lambda rows: np.median(values[rows], axis=-1), len(values))


def ratio_of(first: Array, second: Array) -> Interval:
    """The ratio of two means. Both scores come from the same runs, so those are resampled in pairs."""
    return _bootstrap(lambda rows: first[rows].mean(-1) / second[rows].mean(-1), len(first))


def rms(errors: Array, axis: int | tuple[int, ...]) -> Array:
    return np.sqrt((errors**2).mean(axis))


def _bootstrap(statistic: Callable[[np.ndarray], Array], runs: int) -> Interval:
    low, high = np.percentile(statistic(np.random.default_rng(0).integers(runs, size=(_RESAMPLES, runs))), [2.5, 97.5])
    return Interval(float(statistic(np.arange(runs))), float(low), float(high))
