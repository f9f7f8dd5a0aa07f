"""One account of where a target is: a filter under a model, and its weight beside the other accounts."""

import math
from typing import Any

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.copying import shallow
from secure_tracking.filters.base import Filter, Innovation
from secure_tracking.filters.compiled import COMPILED_FILTERS
from secure_tracking.filters.tobit import TobitFilter
from secure_tracking.link.likelihood import Likelihood
from secure_tracking.models.noise import Noise
from secure_tracking.tracking.filter_choice import make_filter
from secure_tracking.tracking.home import Roaming, pull_home
from secure_tracking.tracking.noise_level import NoiseLevel
from secure_tracking.tracking.observation import Observation
from secure_tracking.tracking.priors import change_prior, renew
from secure_tracking.tracking.ranging import geometry
from secure_tracking.tracking.ranging.flatness import Flatness
from secure_tracking.tracking.sensor_states import SensorStates
from secure_tracking.tracking.site_frame import in_site
from secure_tracking.tracking.target_model import MOST_SLOTS, TargetModel

_OPENING = 0.1
_WEAK = 16.0  # the dilution of precision's square, beyond which one axis stays wide however many ranges come
_MOST_STEPS = 20
# For `widening`: always, with no spare sensor, from one direction, and the share of the last two that a drive leaves.
_WIDENING, _NONE_SPARE, _ONE_DIRECTION, _DRIVEN = 0.28, 3.0, 7.0, 0.25
# A target that hears only one direction, on a site with sensors in others, is shadowed by a body or by its antenna.
# That bends the paths which it does hear, so the slow errors' variance grows by up to this factor.
_SHADOWED = 10.0
IN_VIEW = 0.05  # a sensor's least weight
_ONE_MODE = np.ones(1)


class Hypothesis:
    """The logarithm of its weight is `prior` plus `evidence`. `fixes` counts the searches that it descends from.

    Mirror images of each other share a `family`. `images` keeps `exposure`, and the `flatness` of the sensors in view.
    """

    __slots__ = (
        "_aligned", "_observable", "_rng", "_roaming", "_shadowed", "_since_home", "_since_range", "_unchecked",
        "evidence", "exposure", "family", "filter", "first_errors", "fixes", "flatness", "model", "prior", "sensors",
        "view",
    )  # fmt: skip

    model: TargetModel

    def __init__(self, model: TargetModel, mean: Array, covariance: Array, rng: np.random.Generator) -> None:
        self._rng, self.sensors = rng, SensorStates()
        self.prior = self.evidence = 0.0
        self.fixes, self.family, self.exposure = 0, object(), 0.0
        self.flatness: Flatness | None = None
        self.view, self._aligned, self._observable = np.zeros((MOST_SLOTS, 4)), 0.0, 1.0
        self._since_range = self._since_home = self._unchecked = self._shadowed = 0.0
        self._roaming = Roaming()
        self.first_errors = model.errors  # those under which its constants were learned
        self._start(model, mean, covariance)

    def copy(self) -> "Hypothesis":
        twin = shallow(self)
        twin.filter, twin.sensors, twin.view = self.filter.copy(), self.sensors.copy(), self.view.copy()
        return twin

    def moments(self, model: TargetModel | None = None) -> tuple[Array, Array]:
        """Its mean and covariance, perhaps in another model's layout."""
        own = self.filter.leading_moments(self.model.layout.size)
        return own if model is None else model.layout.taken_from(self.model.layout, *own)

    def variant(
        self, model: TargetModel, mean: Array, covariance: Array, rng: np.random.Generator | None = None
    ) -> "Hypothesis":
        """Another state, perhaps under another model, with the same sensors in view."""
        twin = shallow(self)
        twin.sensors, twin.view = self.sensors.copy(), self.view.copy()
        twin.family, twin._rng = object(), rng or self._rng
        twin._start(model, mean, covariance)
        for sensor, slot in twin.sensors.slots.items():
            twin.view[slot, :3] = model.ranges.places[sensor] * model.stretch(mean)
        return twin

    def retune(self, model: TargetModel) -> None:
        """Go on under other scales, as if the constants had had their new priors from the start."""
        if model is self.model:
            return
        if isinstance(self.filter, TobitFilter):
            change_prior(self.filter.means, self.filter.covariances, self.model, model)
            self.model, self.filter.motion = model, model.motion
        else:
            mean, covariance = self.moments()
            change_prior(mean[None], covariance[None], self.model, model)
            self._start(model, mean, covariance)

    def predict(self, dt: float, control: object = None) -> None:
        self._since_range += dt
        model = self.model
        steps = 1 if dt < model.pull_time or control is not None else min(math.ceil(dt / model.pull_time), _MOST_STEPS)
        dt /= steps
        for _ in range(steps):
            _move(self.filter, model, dt, control)
            if self._shadowed:
                self._widen_slow_errors(dt)
            self._since_home += dt
            if self._since_home >= model.pull_time:
                self._roaming = pull_home(self.filter, model, self._roaming, self._since_home, control is None)
                self._since_home = 0.0

    def ahead(self, dt: float, control: object = None) -> "Hypothesis":
        """A prediction that is only to be looked at."""
        twin = shallow(self)
        twin.filter = self.filter.copy()
        _move(twin.filter, self.model, dt, control)
        return twin

    def update(
        self, observation: Observation, level: NoiseLevel, learns: bool = False, samples: bool = True
    ) -> Innovation:
        """One that `learns` teaches `level` the ranges' noise. Unless it `samples`, it draws no particles."""
        model, source, sensors = self.model, observation.source, self.sensors
        if source in model.others:
            other = model.others[source]
            sound, error = other.sensor.noise, model.error_of(source)
            likelihood = _likelihood(observation, sensors.noise(observation, sound, error))
            innovation = self.filter.update(other.measurement(observation), likelihood)
            return sensors.add(observation, innovation, sound, error, error)
        sound = noise = level.noise
        sigma, blocked = level.sigma, sensors.blocked
        if blocked and (source in blocked or observation.reference in blocked):
            noise = sensors.noise(observation, sound, model.error)
            learns = learns and all(blocked.get(end, 0.0) < 0.5 for end, _ in observation.ends)
        innovation = self._update_in_view(observation, noise, samples)
        if learns:
            level.learn(observation.evidence, noise, innovation)
        return sensors.add(observation, innovation, sound, sigma, model.error)

    def see(self, sensor: str) -> None:
        """Put a sensor in view, whose range the state already holds."""
        self.view[self._take_slot(sensor)] = (
            *self.model.ranges.places[sensor] * self.model.stretch(self.filter.mean),
            1.0,
        )

    def expect(self, sensor: str) -> tuple[float, float]:
        """The mean and variance of this sensor's range, without its noise."""
        mean, P = self.moments()
        distance = self.model.ranges.distance(sensor, self.sensors.slots.get(sensor, -1), self.model.stretch(mean))
        H = distance.jacobian(mean)
        return float(distance.predict(mean)), max(float(H @ P @ H), 0.0) + distance.curvature(mean, P)

    @property
    def widening(self) -> float:
        """The share added to a position's variance, for real errors that look like a move and so escape every fit.

        It grows where no sensor is spare and where all lie in one direction, unless a driven motion checks them.
        """
        if not self.model.errors.slow:
            return 0.0
        return _WIDENING + (_NONE_SPARE * self._unchecked + _ONE_DIRECTION * self._aligned) * (
            _DRIVEN if self.model.drive else 1.0
        )

    @property
    def slow_error(self) -> float:
        """The size towards which the slow errors now tend."""
        return self.model.errors.slow * math.sqrt(1 + _SHADOWED * self._shadowed)

    def kinematics(self) -> tuple[Array, Array]:
        """Position and velocity in the site's frame, as six numbers, and their covariance."""
        model = self.model
        mean, P = self.filter.leading_moments(model.scale + 2)
        arc, widening = 0.0 if model.drive else self._aligned, self.widening
        state, covariance, origin = np.zeros(6), np.zeros((6, 6)), model.installation.origin
        in_site(mean, P, model.dimensions, model.nominal, origin, self.view, arc, widening, state, covariance)
        if (flat := self.flatness) and flat.is_exact and flat.thin == 1:
            # Near the sensors' plane the ranges give only the height's square, and its root magnifies an error.
            normal = flat.axes[0]
            height = abs(float((state[:3] - model.installation.origin - flat.centre) @ normal))
            blur = 2 * model.scales.size * model.errors.total(0.0)
            covariance[:3, :3] += (math.sqrt(height**2 + blur) - height) ** 2 * np.outer(normal, normal)
        if "height" in model.key:
            # The stated height is still the one reported.
            mean, P = self.filter.leading_moments(model.layout.through("height"))
            covariance[2, 2] = mean[-1] ** 2 + P[-1, -1]
        return state, covariance

    def remoteness(self, position: Array) -> float:
        return self._roaming.remoteness(self.model, position)

    def _start(self, model: TargetModel, mean: Array, covariance: Array) -> None:
        self.model = model
        self.sensors.faulty = frozenset(fault.sources[0] for fault in model.faults if len(fault.sources) == 1)
        self.filter: Filter = make_filter(model.site, model.motion, mean, covariance, self._rng, bool(model.drive))

    def _update_in_view(self, observation: Observation, noise: Noise, samples: bool) -> Innovation:
        model, d, source = self.model, self.model.dimensions, observation.source
        own: Any = self.filter  # Gaussians, unless the model is a cloud. A test of its type would take longer.
        if observation.reference is not None:
            self.see(observation.reference)
        slot, place, age = self._take_slot(source), model.ranges.places[source], self._since_range / model.view_time
        weights, means = (_ONE_MODE, own.mean[None]) if model.is_cloud else (own.weights, own.means)
        observable, aligned, dilution, self._unchecked, stretch = geometry.look(
            self.view, age, slot, place, weights, means, model.nominal, model.scale, d, model.unknowns
        )
        self._aligned, self._shadowed, self._since_range = aligned, aligned and aligned * self._share_out_of_view(), 0.0
        # The first ranges from a new direction correct the position. Learning from them would blame the calibration.
        self._observable = opened = self._observable + _OPENING * (observable - self._observable)
        held, is_weak = 1 - model.calibrating * (observable if observable < opened + 1e-9 else opened), dilution > _WEAK
        is_constrained = (held or is_weak or model.yaw >= 0) and not model.is_cloud
        if is_constrained:
            old_means, old = geometry.remember(means, own.covariances, model.scale)
        # Particles would find the same curvature along a wide axis each time, and take it for news.
        samples = samples and not is_weak
        if observation.reference is None and type(own) in COMPILED_FILTERS:
            distance = model.ranges.distance(source, slot, stretch)
            innovation = own.update_distance(distance, observation.evidence, noise.components, samples)
        else:
            innovation = self._update_filter(observation, noise, stretch, samples)
        if is_constrained:
            # Take out what only the linearization said.
            if held:
                geometry.unlearn(means, own.covariances, old_means, old, model.scale, held)
            if is_weak and (model.yaw < 0 or d == 3):
                geometry.transport(means, own.covariances, old_means, self.view, d, 0 if model.yaw < 0 else 2)
            if model.yaw >= 0:
                geometry.carry_yaw(means, own.covariances, old_means, model.yaw)
        return innovation

    def _update_filter(self, observation: Observation, noise: Noise, stretch: float, samples: bool) -> Innovation:
        model, own = self.model, self.filter
        measurement = model.ranges.measurement(observation, self.sensors.slots, stretch)
        if observation.reference is not None:
            spread = own.leading_moments(model.dimensions)[1].trace()
            measurement.is_nearly_linear = spread < model.errors.total(model.scales.noise) * model.scales.size
        return (own.update if samples else own.update_linearized)(measurement, _likelihood(observation, noise))

    def _share_out_of_view(self) -> float:
        return 1 - np.count_nonzero(self.view[:, 3] > IN_VIEW) / len(self.model.ranges.places)

    def _widen_slow_errors(self, dt: float) -> None:
        if len(self.model.slots) and isinstance(own := self.filter, TobitFilter):
            terms, errors = self.model.slots[:, 1], self.model.errors
            renewed = -math.expm1(-2 * dt / errors.slow_time)
            own.covariances[:, terms, terms] += renewed * (self.slow_error**2 - errors.slow**2)

    def _take_slot(self, sensor: str) -> int:
        slots = self.sensors.slots
        slot = slots.pop(sensor, len(slots))
        if slot == MOST_SLOTS:
            slot, errors = slots.pop(oldest := next(iter(slots))), self.model.errors
            if len(self.model.slots) and isinstance(own := self.filter, TobitFilter):
                bias, variance = self.sensors.shelved.pop(sensor, (0.0, errors.bias**2))
                fresh = np.array(((bias, 0.0), (variance, errors.slow**2)))
                self.sensors.shelved[oldest] = renew(
                    own.weights, own.means, own.covariances, self.model.slots[slot], fresh
                )
        slots[sensor] = slot
        return slot


def _likelihood(observation: Observation, noise: Noise) -> Likelihood:
    rounding = observation.step**2 / (6 if observation.dithered else 12)
    return Likelihood(observation.evidence, noise, observation.value, rounding)


def _move(estimator: Filter, model: TargetModel, dt: float, control: object) -> None:
    dt = dt if dt < model.longest_step else model.longest_step
    if control is None:
        estimator.predict(dt)
    else:
        estimator.drive(dt, control)
