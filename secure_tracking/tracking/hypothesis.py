"""One account of where a target is: a filter, and what its measurements have taught beside the state."""

import math

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.copying import shallow
from secure_tracking.filters.base import Filter, Innovation
from secure_tracking.link.evidence import Evidence
from secure_tracking.link.likelihood import Likelihood
from secure_tracking.models.measurement import Linear
from secure_tracking.models.noise import GaussianNoise
from secure_tracking.tracking.filter_choice import make_filter
from secure_tracking.tracking.odometry.path import Step
from secure_tracking.tracking.ranging.fix import Fix
from secure_tracking.tracking.ranging.noise_level import NoiseLevel
from secure_tracking.tracking.ranging.updater import RangeUpdater
from secure_tracking.tracking.sensor_model import Measurement
from secure_tracking.tracking.site_frame import in_site
from secure_tracking.tracking.target_model import TargetModel
from secure_tracking.transport.reading import Reading

_FIRST_SPEED = 1.0  # m/s
_HOME_EVERY = 1.0  # s
_HOME_MEMORY = 100  # pulls
# A day-long gap leaves no less knowledge than this one, in s, and the arithmetic stays well-conditioned.
_LONGEST_STEP = 3600.0


class Hypothesis:
    def __init__(
        self, model: TargetModel, mean: Array, covariance: Array, ranges: RangeUpdater, rng: np.random.Generator
    ) -> None:
        self.model, self.ranges = model, ranges
        self.filter: Filter = make_filter(model.site, model.motion, mean, covariance, rng, model.driven)
        self._since_range = self._since_home = self._roaming = 0.0
        self._pulls = 0

    @classmethod
    def at_fix(
        cls, model: TargetModel, fix: Fix, level: NoiseLevel, rng: np.random.Generator, speed: Array | None = None
    ) -> "Hypothesis":
        (mean, P), fixed, velocity = model.layout.prior(), model.ranges.fixed, model.layout["velocity"]
        mean[fixed], P[np.ix_(fixed, fixed)] = fix.state, fix.covariance
        P[velocity, velocity] = _FIRST_SPEED**2 * np.eye(model.dimensions)
        mean[velocity] = 0.0 if speed is None else speed[: model.dimensions]
        return cls(model, mean, P, RangeUpdater(model.ranges, level), rng)

    def copy(self) -> "Hypothesis":
        twin = shallow(self)
        twin.filter, twin.ranges = self.filter.copy(), self.ranges.copy()
        return twin

    def moments_under(self, model: TargetModel) -> tuple[Array, Array]:
        """Its mean and covariance in another model's layout."""
        return model.layout.taken_from(self.model.layout, *self.filter.leading_moments(self.model.layout.size))

    def variant(self, model: TargetModel, mean: Array, covariance: Array, rng: np.random.Generator) -> "Hypothesis":
        """Another state, perhaps under another model, with what this one has learned of the sensors."""
        return Hypothesis(model, mean, covariance, self.ranges.copy(model.ranges), rng)

    def predict(self, dt: float, step: Step | None = None) -> None:
        dt = min(dt, _LONGEST_STEP)
        if step is None:
            self.filter.predict(dt)
        else:
            self.filter.drive(dt, step)
        self._since_range += dt
        self._since_home += dt
        if self._since_home >= _HOME_EVERY and self.model.site.motion.home_time:
            self._pull_home(sideways=step is None)

    def ahead(self, dt: float, step: Step | None = None) -> "Hypothesis":
        """A prediction that is only to be looked at."""
        twin = shallow(self)
        twin.filter = self.filter.copy()
        if step is None:
            twin.filter.predict(min(dt, _LONGEST_STEP))
        else:
            twin.filter.drive(dt, step)
        return twin

    def take_range(self, reading: Reading, evidence: Evidence, linearized: bool = False) -> Innovation:
        elapsed, self._since_range = self._since_range, 0.0
        return self.ranges.update(self.filter, reading, evidence, elapsed, linearized)

    def take(self, measurement: Measurement) -> float:
        model = self.model.measurements[measurement.model]
        model.value = measurement.value
        return self.filter.update(model, Likelihood.of_value(measurement.value, model.sensor.noise)).probability

    def expect(self, sensor: str) -> tuple[float, float]:
        """The mean and variance of this sensor's range, without its noise."""
        return self.ranges.expect(*self.filter.leading_moments(self.model.layout.size), sensor)

    def kinematics(self) -> tuple[Array, Array]:
        """Position and velocity in the site's frame, as six numbers, and their covariance."""
        ranges, geometry = self.model.ranges, self.ranges.geometry
        mean, covariance = self.filter.leading_moments(ranges.layout.through("offset"))
        # Odometry gives the bearing as the robot moves, so there the sensors' errors count for less.
        arc, factor = (0.0, geometry.factor**0.25) if self.model.driven else (geometry.aligned, geometry.factor)
        widening = (factor - 1) * geometry.aligned
        return in_site(mean, covariance, ranges.stretch(mean), ranges.origin, geometry.sums, arc, widening)

    def positions(self, rng: np.random.Generator, count: int) -> Array:
        ranges = self.model.ranges
        return ranges.origin + ranges.in_site(self.filter.sample(rng, count), "position")

    def warm_up(self) -> None:
        """Load or compile the kernels that the first ranges do not reach."""
        twin = self.copy()
        twin.filter.warm_up()
        twin.ranges.warm_up(twin.filter)
        twin._pull(0, 0.0, 1.0)

    def _pull_home(self, sideways: bool) -> None:
        """Tell the filter, weakly, that the target stays about as near its home as it has been."""
        ranges = self.model.ranges
        mean, covariance = self.filter.leading_moments(3)
        self._pulls = min(self._pulls + 1, _HOME_MEMORY)
        self._roaming += (math.dist(mean[:2], ranges.home) ** 2 - self._roaming) / self._pulls
        weakness, self._since_home = max(1.0, ranges.site.motion.home_time / self._since_home), 0.0
        homes = [
            (axis, ranges.home.item(axis), max(ranges.home_variance, self._roaming, 1.0)) for axis in (0, 1) if sideways
        ]
        if ranges.side:
            # At the sensors' own height no range depends on z, so only a pull can lead the estimate away from there.
            centre, depth = ranges.home_height
            homes.append((2, centre, max(depth, abs(mean[2])) ** 2))
        for axis, centre, variance in homes:
            if covariance[axis, axis] > 0.01 * variance:
                self._pull(axis, centre, variance * weakness)

    def _pull(self, axis: int, centre: float, variance: float) -> None:
        row = np.zeros(self.model.layout.size)
        row[self.model.layout.index("position", axis)] = 1.0
        self.filter.update(Linear(row), Likelihood.of_value(centre, GaussianNoise(math.sqrt(variance))))
