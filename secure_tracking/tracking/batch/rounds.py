"""A table of rounds, laid out for the fits."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.tracking.batch.window import Table
from secure_tracking.tracking.scales import Errors
from secure_tracking.tracking.target_model import TargetModel

_ROUGH = 2.0  # times the noise, beyond which a value's roughness counts as its error
_ONE_DIRECTION, _ONE_SIDED = 0.8, 4.0  # the square of the mean line of sight, and times the error that is added then


class _Pairs(NamedTuple):
    """Of values that have something in common, with the earlier one first. `flat` is their place in a square matrix."""

    first: Array
    second: Array
    flat: Array

    @classmethod
    def of(cls, groups: Array, counts: Array | bool) -> "_Pairs":
        order = np.arange(len(groups))
        flat = np.flatnonzero((np.where(counts, groups, -1)[:, None] == groups) & (order[:, None] <= order))
        first = flat // len(groups)
        return cls(first, flat - first * len(groups), flat)


class Rounds:
    """A table's values in one row, with what all fits to them share. `expected` is the centre of the errors' prior."""

    def __init__(self, table: Table, model: TargetModel, expected: Errors) -> None:
        self.expected, self.learns = expected, Errors.learnable(model.site)
        self.table, (self.rows, self.columns) = table, np.nonzero(np.isfinite(table.values))
        rows, columns, noise = self.rows, self.columns, model.scales.noise
        self.stamps, self.is_range = table.stamps[rows], np.array([name not in model.others for name in table.sources])
        self._noise = noise
        self.noises = np.where(self.is_range, noise, [model.error_of(name) for name in table.sources])
        self.white = self.noises[columns] ** 2 + 6 * np.maximum(
            table.roughness[rows, columns] ** 2 - (_ROUGH * noise) ** 2, 0.0
        )
        # From one direction a fault looks like a move, and only the sensors' flaws would speak for one.
        self.white += (_ONE_SIDED * model.error) ** 2 * (_is_one_sided(table, model)[rows] & self.is_range[columns])
        self.biases = ((columns[:, None] == np.arange(len(table.sources))) & self.is_range).astype(float)
        self.starts = np.searchsorted(rows, np.arange(len(table.stamps)))  # of each round's values
        # Their covariance is sparse but for the constants, so these list the pairs of one round, and of one sensor.
        self.round_pairs = _Pairs.of(rows, True)
        self.sensor_pairs = pairs = _Pairs.of(columns, self.is_range[columns])
        self.lags = (self.stamps[pairs.second] - self.stamps[pairs.first]) / 1e9
        # A round's pseudoranges share an offset that is as free as its position. `centring` takes their mean.
        self.floats, self.centring = model.floats(table.sources)[columns].astype(float), None
        if model.floating:
            shared = (rows[:, None] == np.arange(len(table.stamps))) * self.floats[:, None]
            self.centring = shared @ (shared / np.maximum(shared.sum(0), 1.0)).T
        self._of = {source: np.flatnonzero(columns == column) for column, source in enumerate(table.sources)}

    def of(self, source: str) -> Array:
        return self._of.get(source, self.rows[:0])

    def summed(self, values: Array) -> Array:
        """Over each round."""
        return np.add.reduceat(values, self.starts)

    def usual_errors(self, errors: Iterable[float]) -> Array:
        """Of each source."""
        return np.where(self.is_range, Errors(*errors).total(self._noise), self.noises)

    def decay(self, values: Array, time: float) -> Array:
        """The correlations of a Gauss-Markov error over these values."""
        return np.exp(-np.abs(self.stamps[values, None] - self.stamps[values]) / 1e9 / time)


def _is_one_sided(table: Table, model: TargetModel) -> Array:
    """For each round, whether its sensors lie in one direction from the track."""
    states, d = np.zeros((len(table.stamps), model.layout.size)), model.dimensions
    states[:, :d], heard = (
        table.positions,
        np.isfinite(table.values) & [name not in model.others for name in table.sources],
    )
    sights = model.linearize(table.sources, table.values, states, np.arange(d))[1] * heard[..., None]
    return (sights.sum(1) ** 2).sum(1) > _ONE_DIRECTION * heard.sum(1) ** 2
