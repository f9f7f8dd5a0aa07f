"""One target's filter, fed with calibrated ranges."""

import copy

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.filters.base import Filter, Innovation
from secure_tracking.filters.bootstrap_pf import BootstrapParticleFilter
from secure_tracking.filters.compiled_bootstrap import CompiledBootstrapFilter
from secure_tracking.filters.tobit import TobitFilter
from secure_tracking.jit import compiled
from secure_tracking.link.likelihood import Likelihood
from secure_tracking.models.measurement import Distance, Linear
from secure_tracking.models.noise import GaussianNoise
from secure_tracking.tracking.filter_choice import make_filter
from secure_tracking.tracking.layout import Layout
from secure_tracking.tracking.ranging.fix import Fix
from secure_tracking.tracking.ranging.geometry import View, swing, unlearn
from secure_tracking.tracking.site_frame import in_site

_FIRST_SPEED = 1.0  # m/s
_HOME_EVERY = 1.0  # s
_HOME_MEMORY = 100  # pulls


class Belief:
    def __init__(self, layout: Layout, fix: Fix, rng: np.random.Generator) -> None:
        self._layout, d = layout, layout.dimensions
        mean, P = layout.prior()
        self._slots: dict[str, int] = {}  # from least to most recently heard
        self._shelved: dict[str, tuple[float, float]] = {}  # the bias of each sensor that gave up its slot
        mean[layout.fixed], P[np.ix_(layout.fixed, layout.fixed)] = fix.state, fix.covariance
        P[d : 2 * d, d : 2 * d] = _FIRST_SPEED**2 * np.eye(d)
        self.filter: Filter = make_filter(layout.site, layout.motion, mean, P, rng)
        self._view = View(d)
        self._since_look = self._since_home = self._roaming = 0.0
        self._pulls = 0

    def copy(self) -> "Belief":
        twin = copy.copy(self)
        twin.filter, twin._view = self.filter.copy(), self._view.copy()
        twin._slots, twin._shelved = dict(self._slots), dict(self._shelved)
        return twin

    def warm_up(self) -> None:
        """Load or compile the kernels that the first ranges do not reach."""
        self.filter.warm_up()
        if 0 < self._layout.slots < len(self._layout.sensors):
            _renew(np.ones(1), np.zeros((1, 1)), np.zeros((1, 1, 1)), 0, 0, 0.0, 0.0, 0.0)

    def predict(self, dt: float) -> None:
        self.filter.predict(dt)
        self._since_look += dt
        self._since_home += dt
        if self._since_home >= _HOME_EVERY and self._layout.site.motion.home_time:
            self._pull_home()

    def update(self, sensor: str, likelihood: Likelihood) -> Innovation:
        layout, estimator, view = self._layout, self.filter, self._view
        if layout.slots:
            self._take_slot(sensor)
        mean, place = estimator.mean, layout.sensors[sensor]
        stretch = layout.stretch(mean)
        view.add(mean, place, stretch, self._since_look)
        self._since_look = 0.0
        distance = self._distance(sensor, stretch)
        if isinstance(estimator, TobitFilter) and (view.aligned or view.observable < 1 or layout.side):
            innovation = self._update_in_poor_view(estimator, distance, likelihood, stretch)
        else:
            innovation = estimator.update(distance, likelihood)
        if layout.side:
            self._fold()
        return innovation

    def expect(self, sensor: str) -> tuple[float, float]:
        """The mean and variance of this sensor's range, without its noise."""
        mean, P = self.filter.leading_moments(self._layout.size)
        distance = self._distance(sensor, self._layout.stretch(mean))
        H = distance.jacobian(mean)
        return float(distance.predict(mean)), max(float(H @ P @ H), 0.0) + distance.curvature(mean, P)

    def kinematics(self) -> tuple[Array, Array]:
        """Position and velocity in the site's frame, as six numbers, and their covariance."""
        layout = self._layout
        mean, covariance = self.filter.leading_moments(layout.biases)
        view = self._view
        return in_site(mean, covariance, layout.stretch(mean), layout.origin, view.sums, view.aligned)

    def positions(self, rng: np.random.Generator, count: int) -> Array:
        layout, states = self._layout, self.filter.sample(rng, count)
        stretches = 1 + layout.site.calibration.scale + states[:, [layout.scale]]
        positions = np.tile(layout.origin, (count, 1))
        positions[:, : layout.dimensions] += states[:, : layout.dimensions] / stretches
        return positions

    def _update_in_poor_view(
        self, estimator: TobitFilter, distance: Distance, likelihood: Likelihood, stretch: float
    ) -> Innovation:
        view, scale = self._view, self._layout.scale
        means, spreads = estimator.means.copy(), estimator.covariances[:, scale : scale + 2, scale : scale + 2].copy()
        # From one direction, or under level sensors, one axis stays wide however many ranges come. Particles would
        # find the same curvature there each time, and take it for news.
        stays_wide = view.aligned or self._layout.side
        innovation = (estimator.update_linearized if stays_wide else estimator.update)(distance, likelihood)
        if view.observable < 1:
            unlearn(estimator.means, estimator.covariances, means, spreads, scale, 1 - view.observable)
        if view.aligned:
            _rotate(estimator.covariances, swing(means, estimator.means, stretch * view.centre, view.aligned))
        return innovation

    def _distance(self, sensor: str, stretch: float) -> Distance:
        layout, slot = self._layout, self._slots.get(sensor, -1)
        form = layout.form(sensor, slot)
        return Distance(form, stretch * layout.sensors[sensor][2] if layout.dimensions == 2 else 0.0)

    def _take_slot(self, sensor: str) -> None:
        slot = self._slots.pop(sensor, len(self._slots))
        if slot == self._layout.slots:
            estimator, layout, oldest = self.filter, self._layout, next(iter(self._slots))
            assert isinstance(estimator, TobitFilter)
            slot, calibration = self._slots.pop(oldest), layout.site.calibration
            bias, variance = self._shelved.pop(sensor, (0.0, float(calibration.bias_sigma**2)))
            terms = layout.biases + slot, layout.slow + slot, bias, variance, float(calibration.slow_sigma**2)
            self._shelved[oldest] = _renew(estimator.weights, estimator.means, estimator.covariances, *terms)
        self._slots[sensor] = slot

    def _pull_home(self) -> None:
        """Tell the filter, weakly, that the target stays about as near the sensors as it has been."""
        layout = self._layout
        mean, covariance = self.filter.leading_moments(3)
        self._pulls = min(self._pulls + 1, _HOME_MEMORY)
        self._roaming += (float(mean[:2] @ mean[:2]) - self._roaming) / self._pulls
        weakness, self._since_home = max(1.0, layout.site.motion.home_time / self._since_home), 0.0
        homes = [(axis, 0.0, max(layout.spread / 2, self._roaming, 1.0)) for axis in (0, 1)]
        if layout.side:
            # At the sensors' own height no range depends on z, so only a pull can lead the estimate away from there.
            depth = min(max(abs(layout.origin[2]), 1.0), 10.0)
            homes.append((2, layout.side * depth / 2, max(depth, abs(mean[2])) ** 2))
        for axis, centre, variance in homes:
            if covariance[axis, axis] > 0.01 * variance:
                noise = GaussianNoise((variance * weakness) ** 0.5)
                self.filter.update(Linear(np.eye(layout.size)[axis]), Likelihood.of_value(centre, noise))

    def _fold(self) -> None:
        """Mirror whatever has crossed the sensors' plane. The ranges are the same on both sides."""
        estimator = self.filter
        if isinstance(estimator, CompiledBootstrapFilter):
            estimator.fold(2, self._layout.side)
            return
        assert isinstance(estimator, TobitFilter | BootstrapParticleFilter)
        states = estimator.means if isinstance(estimator, TobitFilter) else estimator.states
        crossed = states[:, 2] * self._layout.side < 0
        if crossed.any():
            signs = np.ones(self._layout.size)
            signs[[2, 5]] = -1
            states[crossed] *= signs
            if isinstance(estimator, TobitFilter):
                estimator.covariances[crossed] *= np.outer(signs, signs)


@compiled
def _renew(
    weights: Array, means: Array, P: Array, bias: int, slow: int, mean: float, variance: float, slow_variance: float
) -> tuple[float, float]:
    """Start a slot's two terms afresh, independent of the rest. Return the mean and the variance that its bias had."""
    old_mean = old_variance = 0.0
    for mode in range(len(weights)):
        old_mean += weights[mode] * means[mode, bias]
        old_variance += weights[mode] * P[mode, bias, bias]
        for other in range(means.shape[1]):
            P[mode, bias, other] = P[mode, other, bias] = P[mode, slow, other] = P[mode, other, slow] = 0.0
        means[mode, bias], P[mode, bias, bias] = mean, variance
        means[mode, slow], P[mode, slow, slow] = 0.0, slow_variance
    return old_mean, old_variance


def _rotate(covariances: Array, rotations: Array) -> None:
    k = rotations.shape[1]
    covariances[:, :k] = rotations @ covariances[:, :k]
    covariances[:, :, :k] = covariances[:, :, :k] @ rotations.transpose(0, 2, 1)
