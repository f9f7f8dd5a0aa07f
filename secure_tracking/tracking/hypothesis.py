"""One account of where a target is: a filter under a model, and its weight beside the other accounts."""

import math

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.copying import shallow
from secure_tracking.filters.base import Filter, Innovation
from secure_tracking.filters.tobit import TobitFilter
from secure_tracking.link.likelihood import Likelihood
from secure_tracking.models.measurement import Linear
from secure_tracking.models.noise import GaussianNoise
from secure_tracking.tracking.filter_choice import make_filter
from secure_tracking.tracking.noise_level import NoiseLevel
from secure_tracking.tracking.observation import Observation
from secure_tracking.tracking.priors import change_prior, renew
from secure_tracking.tracking.ranging import geometry
from secure_tracking.tracking.ranging.flatness import Flatness
from secure_tracking.tracking.sensor_states import SensorStates
from secure_tracking.tracking.site_frame import in_site
from secure_tracking.tracking.target_model import LONGEST_STEP, MOST_SLOTS, TargetModel

# Where ranges are far apart, the last few still count, for this many times as long.
_SPARSE_KEPT, _SPARSE_TIME = 0.7, 10.0
_OPENING = 0.1
_IN_SPACE = 0.2  # the share of the news about scale and offset that counts in 3-D, where a wrong height mimics both
_WEAK = 16.0  # the dilution of precision's square, beyond which one axis stays wide however many ranges come
_PULLS, _HOME_MEMORY = 10, 100  # in each home time, and in all
_MOST_STEPS = 20
# Along an axis that is known no better than this share of the size, the velocity is damped: once in a home time it is
# taken to be 0, with this share of the usual speed's square as its variance.
VAGUE, DAMPED = 0.1, 0.05
# For `widening`: always, with no spare sensor, from one direction, and the share of the last two that a drive leaves.
_WIDENING, _NONE_SPARE, _ONE_DIRECTION, _DRIVEN = 0.28, 3.0, 7.0, 0.25
# A target that hears only one direction, on a site with sensors in others, is shadowed by a body or by its antenna.
# That bends the paths which it does hear, so the slow errors' variance grows by up to this factor.
_SHADOWED = 10.0
IN_VIEW = 0.05  # a sensor's least weight


class Hypothesis:
    """The logarithm of its weight is `prior` plus `evidence`. `fixes` counts the searches that it descends from.

    Mirror images of each other share a `family`. `images` keeps `exposure`, and the `flatness` of the sensors in view.
    """

    model: TargetModel

    def __init__(self, model: TargetModel, mean: Array, covariance: Array, rng: np.random.Generator) -> None:
        self._rng, self.sensors = rng, SensorStates()
        self.prior = self.evidence = 0.0
        self.fixes, self.family, self.exposure = 0, object(), 0.0
        self.flatness: Flatness | None = None
        self.view, self._aligned, self._observable = np.zeros((MOST_SLOTS, 4)), 0.0, 1.0
        self._since_range = self._since_home = self._roaming = self._unchecked = self._shadowed = 0.0
        self._pulls = 0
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
        interval = self.model.home_time / _PULLS or math.inf
        steps = 1 if dt < interval or control is not None else min(math.ceil(dt / interval), _MOST_STEPS)
        for _ in range(steps):
            _move(self.filter, self.model, dt / steps, control)
            if self._shadowed:
                self._widen_slow_errors(dt / steps)
            self._since_home += dt / steps
            if self._since_home >= interval:
                self._pull_home(control is None)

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
        if other := model.others.get(source):
            sound = other.sensor.noise
            sigma = error = model.error_of(source)
        else:
            sound, sigma, error = level.noise, level.sigma, model.error
        is_doubted = source in sensors.blocked or observation.reference in sensors.blocked
        noise = sensors.noise(observation, sound, error) if other or is_doubted else sound
        rounding = observation.step**2 / (6 if observation.dithered else 12)
        likelihood = Likelihood(observation.evidence, noise, observation.value, rounding)
        if other:
            innovation = self.filter.update(other.measurement(observation, {}, self.filter.mean), likelihood)
        else:
            innovation = self._update_in_view(observation, likelihood, samples)
            if learns and (not is_doubted or all(sensors.blocked.get(end, 0.0) < 0.5 for end, _ in observation.ends)):
                level.learn(likelihood, innovation)
        probability = sensors.add(observation, innovation, sound, sigma, error)
        return innovation if probability == innovation.probability else innovation._replace(probability=probability)

    def see(self, sensor: str) -> None:
        """Put a sensor in view, whose range the state already holds."""
        self.view[self._take_slot(sensor)] = (
            *self.model.ranges.places[sensor] * self.model.stretch(self.filter.mean),
            1.0,
        )

    def expect(self, sensor: str) -> tuple[float, float]:
        """The mean and variance of this sensor's range, without its noise."""
        mean, P = self.moments()
        distance = self.model.ranges.distance(sensor, self.sensors.slots.get(sensor, -1), mean)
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
        """Minus the logarithm of the prior on a position in the site's frame, but for a constant."""
        installation, least = self.model.installation, max(self._roaming, self.model.scales.size**2 / 4)
        apart = (position - installation.origin)[: self.model.dimensions] - installation.home
        return float(apart**2 @ (1 / np.maximum(installation.home_variances, least))) / 2

    def _start(self, model: TargetModel, mean: Array, covariance: Array) -> None:
        self.model = model
        self.sensors.faulty = frozenset(fault.sources[0] for fault in model.faults if len(fault.sources) == 1)
        self.filter: Filter = make_filter(model.site, model.motion, mean, covariance, self._rng, bool(model.drive))

    def _update_in_view(self, observation: Observation, likelihood: Likelihood, samples: bool) -> Innovation:
        model, estimator, d = self.model, self.filter, self.model.dimensions
        if observation.reference is not None:
            self.see(observation.reference)
        slot, mean = self._take_slot(observation.source), estimator.mean
        age, self._since_range = self._since_range / model.view_time, 0.0
        kept = max(math.exp(-age), _SPARSE_KEPT * math.exp(-age / _SPARSE_TIME))
        observable, self._aligned, dilution, self._unchecked = geometry.look(
            self.view, kept, slot, model.ranges.places[observation.source], model.stretch(mean), mean, d, model.unknowns
        )
        self._shadowed = self._aligned and self._aligned * self._share_out_of_view()
        # The first ranges from a new direction correct the position. Learning from them would blame the calibration.
        self._observable += _OPENING * (observable - self._observable)
        # With no sensor to spare, a move explains any scale and offset. Only a driven motion can tell them apart.
        # In space four are too few as well: at a rectangle's corners they fit any scale, at some height.
        has_spare = len(model.ranges.places) > 2 * (d - 1) or model.yaw >= 0
        share = has_spare * (1.0 if d == 2 else _IN_SPACE)
        held = 1 - share * (observable if observable < self._observable + 1e-9 else self._observable)
        measurement, is_weak = model.ranges.measurement(observation, self.sensors.slots, mean), dilution > _WEAK
        if observation.reference is not None:
            spread = estimator.leading_moments(d)[1].trace()
            measurement.is_nearly_linear = spread < model.errors.total(model.scales.noise) * model.scales.size
        # Particles would find the same curvature along a wide axis each time, and take it for news.
        update = estimator.update if samples and not is_weak else estimator.update_linearized
        if not (held or is_weak or model.yaw >= 0) or not isinstance(estimator, TobitFilter):
            return update(measurement, likelihood)
        means, P = estimator.means, estimator.covariances
        old_means, old = geometry.remember(means, P, model.scale)
        innovation = update(measurement, likelihood)
        # Take out what only the linearization said.
        if held:
            geometry.unlearn(means, P, old_means, old, model.scale, held)
        if is_weak and (model.yaw < 0 or d == 3):
            geometry.transport(means, P, old_means, self.view, d, 0 if model.yaw < 0 else 2)
        if model.yaw >= 0:
            geometry.carry_yaw(means, P, old_means, model.yaw)
        return innovation

    def _share_out_of_view(self) -> float:
        return 1 - np.count_nonzero(self.view[:, 3] > IN_VIEW) / len(self.model.ranges.places)

    def _widen_slow_errors(self, dt: float) -> None:
        if len(self.model.slots) and isinstance(own := self.filter, TobitFilter):
            terms, errors = self.model.slots[:, 1], self.model.errors
            renewed = -math.expm1(-2 * dt / errors.slow_time)
            own.covariances[:, terms, terms] += renewed * (self.slow_error**2 - errors.slow**2)

    def _take_slot(self, sensor: str) -> int:
        slots, errors = self.sensors.slots, self.model.errors
        slot = slots.pop(sensor, len(slots))
        if slot == MOST_SLOTS:
            slot = slots.pop(oldest := next(iter(slots)))
            if len(self.model.slots) and isinstance(own := self.filter, TobitFilter):
                bias, variance = self.sensors.shelved.pop(sensor, (0.0, errors.bias**2))
                fresh = np.array(((bias, 0.0), (variance, errors.slow**2)))
                self.sensors.shelved[oldest] = renew(
                    own.weights, own.means, own.covariances, self.model.slots[slot], fresh
                )
        slots[sensor] = slot
        return slot

    def _pull_home(self, sideways: bool) -> None:
        """Tell the filter, weakly, that the target stays about as near its home, and as slow, as it has been."""
        model, installation, d = self.model, self.model.installation, self.model.dimensions
        mean, covariance = self.filter.leading_moments(2 * d)
        variances = covariance.diagonal().tolist()
        if sum(variances[:d]) < (VAGUE * model.scales.size) ** 2:
            self._pulls = min(self._pulls + 1, _HOME_MEMORY)
            self._roaming += (
                math.dist(mean[:d].tolist(), installation.home.tolist()) ** 2 - self._roaming
            ) / self._pulls
        weakness, self._since_home = max(1.0, model.home_time / self._since_home), 0.0
        for axis in range(0 if sideways else 2, d):
            variance = max(installation.home_variances.item(axis), self._roaming, (model.scales.size / 4) ** 2)
            centre = installation.home.item(axis)
            if axis == 2 and installation.usual_side and not (installation.area or ())[4:]:
                # At the height of level sensors no range depends on z, so only a pull can lead the track from there.
                centre, variance = (
                    math.copysign(max(model.scales.size / 4, abs(mean[2])), mean[2]),
                    (model.scales.size / 2) ** 2,
                )
            if variances[axis] > 0.01 * variance:
                self._pull(axis, centre, variance * weakness)
            if (
                variances[axis] > (VAGUE * model.scales.size) ** 2
                and variances[d + axis] > DAMPED * model.scales.speed**2
            ):
                self._pull(d + axis, 0.0, DAMPED * model.scales.speed**2 * weakness)

    def _pull(self, term: int, centre: float, variance: float) -> None:
        row = np.zeros(self.model.layout.size)
        row[term] = 1.0
        own, scale = self.filter, self.model.scale
        likelihood = Likelihood.of_value(centre, GaussianNoise(math.sqrt(variance)))
        if not isinstance(own, TobitFilter):
            own.update(Linear(row), likelihood)
            return
        # A larger scale would bring the target nearer home too, but a habit is no evidence about the radios.
        before = geometry.remember(own.means, own.covariances, scale)
        own.update(Linear(row), likelihood)
        geometry.unlearn(own.means, own.covariances, *before, scale, 1.0)


def _move(estimator: Filter, model: TargetModel, dt: float, control: object) -> None:
    dt = min(dt, LONGEST_STEP * model.scales.crossing)
    if control is None:
        estimator.predict(dt)
    else:
        estimator.drive(dt, control)
