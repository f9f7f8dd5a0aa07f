"""Updates one filter with ranges, and keeps what they have shown of the sensors."""

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.copying import shallow
from secure_tracking.filters.base import Caution, Filter, Innovation
from secure_tracking.link.evidence import Evidence
from secure_tracking.link.likelihood import Likelihood
from secure_tracking.tracking.ranging.agreement import Agreement
from secure_tracking.tracking.ranging.geometry import Geometry
from secure_tracking.tracking.ranging.model import RangeModel
from secure_tracking.tracking.ranging.noise_level import NoiseLevel
from secure_tracking.transport.reading import Reading

# A suspect sensor's noise is this many times its lie: a steady pull must not add up, not even over an hour.
_DISTRUST = 30.0


class RangeUpdater:
    def __init__(self, model: RangeModel, level: NoiseLevel) -> None:
        self.level, self.agreement = level, Agreement(model.site.link.flips)
        self.geometry = Geometry(model.dimensions)
        self._slots: dict[str, int] = {}  # from least to most recently heard
        self._shelved: dict[str, tuple[float, float]] = {}  # the bias of each sensor that gave up its slot
        self._use(model)

    def copy(self, model: RangeModel | None = None) -> "RangeUpdater":
        """A twin, perhaps for a filter over another layout."""
        twin = shallow(self)
        twin.level, twin.agreement, twin.geometry = shallow(self.level), self.agreement.copy(), self.geometry.copy()
        twin._slots, twin._shelved = dict(self._slots), dict(self._shelved)
        if model is not None:
            twin._use(model)
        return twin

    def update(
        self, estimator: Filter, reading: Reading, evidence: Evidence, elapsed: float, linearized: bool = False
    ) -> Innovation:
        """`elapsed` is the time since the last range, in s. A `linearized` update draws no particles."""
        model, level, geometry, sensor = self._model, self.level, self.geometry, reading.sensor
        lie = self.agreement.lie(sensor)
        suspect = lie > level.sigma
        noise = level.noise.scaled(_DISTRUST * lie / level.sigma) if suspect else level.noise
        likelihood = Likelihood(evidence, noise, reading.range, reading.step**2 / (6 if reading.dithered else 12))
        slot = self._take_slot(estimator, sensor) if self._slot_count else -1
        mean = estimator.mean
        stretch = model.stretch(mean)
        geometry.add(sensor, mean, model.sensors[sensor], stretch, elapsed)
        distance = model.distance(sensor, slot, stretch)
        observable = geometry.observable * self._has_spare
        if geometry.aligned or observable < 1 or model.side or self._heading >= 0 or linearized:
            # From one direction, or under level sensors, one axis stays wide however many ranges come. Particles
            # would find the same curvature there each time, and take it for news.
            linearized = bool(linearized or geometry.aligned or model.side)
            pivot = stretch * geometry.centre if geometry.aligned else self._nowhere
            caution = Caution(
                linearized, model.scale, 1 - observable, pivot, geometry.aligned, self._heading, self._depth
            )
            innovation = estimator.update_cautiously(distance, likelihood, caution)
        else:
            innovation = estimator.update(distance, likelihood)
        if model.side:
            # The ranges are the same on both sides of the sensors' plane.
            estimator.reflect((self._depth, model.layout.index("velocity", 2)), model.side)
        if not suspect:
            level.learn(likelihood, innovation)
        self.agreement.add(reading, innovation, level.sigma)
        return innovation

    def expect(self, mean: Array, P: Array, sensor: str) -> tuple[float, float]:
        """The mean and variance of this sensor's range, without its noise."""
        distance = self._model.distance(sensor, self._slots.get(sensor, -1), self._model.stretch(mean))
        H = distance.jacobian(mean)
        return float(distance.predict(mean)), max(float(H @ P @ H), 0.0) + distance.curvature(mean, P)

    def warm_up(self, estimator: Filter) -> None:
        """Load or compile the kernels that the first ranges may not reach. It spoils the filter."""
        model, sensor = self._model, next(iter(self._model.sensors))
        likelihood = Likelihood.of_value(1.0, self.level.noise)
        caution = Caution(True, model.scale, 0.0, self._nowhere, 0.0)
        estimator.update_cautiously(model.distance(sensor, -1, 1.0), likelihood, caution)
        if 0 < self._slot_count < len(model.sensors):
            estimator.renew(model.slots[0], np.zeros(2), np.ones(2))

    def _use(self, model: RangeModel) -> None:
        self._model, self._slot_count, self._nowhere = model, len(model.slots), np.zeros(model.dimensions)
        # With no sensor to spare, a move explains any scale and offset. Only odometry can tell them apart then.
        self._has_spare = len(model.sensors) > model.dimensions or "heading" in model.layout
        self._heading = model.layout.index("heading") if "heading" in model.layout else -1
        self._depth = model.layout.index("position", 2) if model.side else -1

    def _take_slot(self, estimator: Filter, sensor: str) -> int:
        slot = self._slots.pop(sensor, len(self._slots))
        if slot == self._slot_count:
            oldest, settings = next(iter(self._slots)), self._model.site.calibration
            slot = self._slots.pop(oldest)
            bias, variance = self._shelved.pop(sensor, (0.0, settings.bias_sigma**2))
            fresh = np.array(((bias, 0.0), (variance, settings.slow_sigma**2)))
            self._shelved[oldest] = estimator.renew(self._model.slots[slot], fresh[0], fresh[1])
        self._slots[sensor] = slot
        return slot
