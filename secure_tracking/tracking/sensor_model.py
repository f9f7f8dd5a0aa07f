"""Measurements other than ranges: what a user writes, and how a filter sees it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.models.measurement import MeasurementModel
from secure_tracking.models.noise import Noise
from secure_tracking.tracking.ranging.model import RangeModel
from secure_tracking.tracking.state import Block

_STEP = 1e-6


class SensorModel(ABC):
    """One number as a function of a target's state. Set `noise`, and any `blocks` of its own, such as a bias."""

    noise: Noise
    blocks: Sequence[Block] = ()

    @abstractmethod
    def predict(self, state: Mapping[str, Array]) -> Array:
        """The noiseless value for each of several states.

        `state` has a row for each in "position" and "velocity", as x, y, z in the site's frame, and in its own blocks.
        """

    def residual(self, value: Array, predicted: Array) -> Array:
        """An angle wraps this into ±π."""
        return value - predicted


class Measurement(NamedTuple):
    model: str
    stamp: int  # ns
    value: float


class StateMeasurement(MeasurementModel):
    """A sensor model over the filter's own state. Its prediction is brought to within a residual of `value`."""

    is_nearly_linear = True

    def __init__(self, sensor: SensorModel, ranges: RangeModel) -> None:
        self.sensor, self._ranges, self.value = sensor, ranges, 0.0
        layout = ranges.layout
        self._terms = layout.indices("position", "velocity", "scale", *(block.name for block in sensor.blocks))
        steps = _STEP * np.eye(layout.size)[self._terms]
        self._steps = np.vstack([np.zeros(layout.size), steps, -steps])

    def predict(self, states: Array) -> Array:
        return self.value - self.sensor.residual(np.array(self.value), self._raw(states))

    def jacobian(self, state: Array) -> Array:
        return self.linearize(state[None])[1][0]

    def linearize(self, means: Array) -> tuple[Array, Array]:
        """By central differences, in one call of the model for all modes."""
        count, H = len(self._terms), np.zeros(means.shape)
        values = self._raw((means[:, None] + self._steps).reshape(-1, means.shape[1])).reshape(len(means), -1)
        H[:, self._terms] = self.sensor.residual(values[:, 1 : 1 + count], values[:, 1 + count :]) / (2 * _STEP)
        return self.value - self.sensor.residual(np.array(self.value), values[:, 0]), H

    def curvature(self, mean: Array, covariance: Array) -> float:
        return 0.0

    def _raw(self, states: Array) -> Array:
        layout = self._ranges.layout
        named = {block.name: states[:, layout[block.name]] for block in self.sensor.blocks}
        named["position"] = self._ranges.in_site(states, "position") + self._ranges.origin
        named["velocity"] = self._ranges.in_site(states, "velocity")
        return np.asarray(self.sensor.predict(named), dtype=float).reshape(len(states))
