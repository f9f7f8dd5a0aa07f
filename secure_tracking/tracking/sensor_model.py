"""Measurements other than ranges: what a user writes, and the observation model that it becomes."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.models.measurement import MeasurementModel
from secure_tracking.models.noise import Noise
from secure_tracking.tracking.faults import Fault
from secure_tracking.tracking.observation import Observation, ObservationModel
from secure_tracking.tracking.scales import Scales
from secure_tracking.tracking.state import Block, StateLayout

# The block that holds the yaw, in the site's frame, of the frame of an input that drives the motion.
FRAME_YAW = "frame yaw"
_STEP = 1e-6


class SensorModel(ABC):
    """One number as a function of a target's state. Set `noise`, and any `blocks` of its own, such as a bias."""

    noise: Noise
    blocks: Sequence[Block] = ()

    @abstractmethod
    def predict(self, state: Mapping[str, Array]) -> Array:
        """The noiseless value for each of several states.

        `state` has a row for each in "position" and "velocity", as x, y, z in the site's frame, in "heading", which is
        the robot's yaw there, and in its own blocks.
        """

    def residual(self, value: Array, predicted: Array) -> Array:
        """An angle wraps this into ±π."""
        return value - predicted


class _Probe(dict[str, Array]):
    """A state that notes which blocks are read."""

    def __init__(self, state: Mapping[str, Array]) -> None:
        super().__init__(state)
        self.read: set[str] = set()

    def __getitem__(self, name: str) -> Array:
        self.read.add(name)
        return super().__getitem__(name)


def names_read(model: SensorModel) -> set[str]:
    sizes = {"position": 3, "velocity": 3, "heading": 1} | {block.name: block.size for block in model.blocks}
    probe = _Probe({name: np.full((1, size), 0.5) for name, size in sizes.items()})
    with np.errstate(all="ignore"):
        model.predict(probe)
    return probe.read


def blocks_of(model: SensorModel, scales: Scales, driven: bool) -> list[Block]:
    """An input that drives the motion gives the heading. Without one, it is a block that wanders."""
    blocks = {block.name: block for block in model.blocks}
    if driven:
        blocks.pop("heading", None)
    elif "heading" in names_read(model):
        blocks.setdefault("heading", Block("heading", 1, 2 * math.pi, 10 * scales.crossing))
    return list(blocks.values())


class BoundSensorModel(ObservationModel):
    """A sensor model over one layout.

    One that `is_static` reads only the position and constants, so a batch fit can use it with no model of the motion.
    """

    def __init__(
        self,
        source: str,
        sensor: SensorModel,
        layout: StateLayout,
        faults: Sequence[Fault],
        in_site: Callable[[Array, str], Array],
        scales: Scales,
        driven: bool,
    ) -> None:
        self.sensor, self._layout, self._in_site, self._driven = sensor, layout, in_site, driven
        own = blocks_of(sensor, scales, driven)
        self._blocks = {block.name: block.name for block in own} | ({"heading": FRAME_YAW} if driven else {})
        self._faults = [fault.name for fault in faults if fault.sources == (source,)]
        self.terms = layout.indices("position", "velocity", "scale", *self._blocks.values(), *self._faults)
        moving = {"velocity", "heading", *(block.name for block in own if block.time < math.inf)}
        self.is_static = not names_read(sensor) & moving

    def measurement(self, observation: Observation) -> MeasurementModel:
        return _Measurement(self, observation)

    def linearize(
        self, sources: Sequence[str], values: Array, states: Array, terms: Array, yaws: Array | float = 0.0
    ) -> tuple[Array, Array]:
        """By central differences, in one call of the model for all states."""
        (count, size), steps = states.shape, _STEP * np.eye(states.shape[1])[terms]
        around = (states[:, None] + np.vstack([np.zeros(size), steps, -steps])).reshape(-1, size)
        predicted = self.predict(around, np.repeat(np.broadcast_to(yaws, count), 1 + 2 * len(terms))).reshape(count, -1)
        slopes = self.sensor.residual(predicted[:, 1 : 1 + len(terms)], predicted[:, 1 + len(terms) :]) / (2 * _STEP)
        return self.sensor.residual(values, predicted[:, :1]), slopes[:, None]

    def predict(self, states: Array, yaws: Array | float) -> Array:
        named = {name: states[:, self._layout[block]] for name, block in self._blocks.items()}
        named |= {name: self._in_site(states, name) for name in ("position", "velocity")}
        if self._driven:
            named["heading"] = named["heading"] + np.reshape(yaws, (-1, 1))
        predicted = np.asarray(self.sensor.predict(named), dtype=float).reshape(len(states))
        return predicted + sum(states[:, self._layout.index(name)] for name in self._faults)


class _Measurement(MeasurementModel):
    """For a filter. The prediction is brought to within a residual of the value."""

    is_nearly_linear = True

    def __init__(self, model: BoundSensorModel, observation: Observation) -> None:
        self._model, self._value, self._yaw = model, observation.value, observation.yaw

    def predict(self, states: Array) -> Array:
        return self._value - self._model.sensor.residual(np.array(self._value), self._model.predict(states, self._yaw))

    def jacobian(self, state: Array) -> Array:
        return self.linearize(state[None])[1][0]

    def linearize(self, means: Array) -> tuple[Array, Array]:
        H, terms, values = np.zeros(means.shape), self._model.terms, np.full((len(means), 1), self._value)
        residuals, slopes = self._model.linearize([""], values, means, terms, self._yaw)
        H[:, terms] = slopes[:, 0]
        return self._value - residuals[:, 0], H

    def curvature(self, mean: Array, covariance: Array) -> float:
        return 0.0
