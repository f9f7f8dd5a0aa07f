"""One target's filter, fed with calibrated ranges."""

import copy

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.filters.base import Filter, Innovation
from secure_tracking.filters.bootstrap_pf import BootstrapParticleFilter
from secure_tracking.filters.tobit import TobitFilter
from secure_tracking.jit import compiled
from secure_tracking.link.likelihood import Likelihood
from secure_tracking.models.measurement import Distance, Linear
from secure_tracking.models.noise import GaussianNoise
from secure_tracking.tracking.filter_choice import make_filter
from secure_tracking.tracking.layout import Layout
from secure_tracking.tracking.site_frame import in_site
from secure_tracking.tracking.view import View, swing

_FIRST_SPEED = 1.0  # m/s
_HOME_EVERY = 1.0  # s
_HOME_MEMORY = 100  # pulls


class Belief:
    """Starts at a position in the state's coordinates. The calibration carries over from an earlier belief."""

    def __init__(
        self,
        layout: Layout,
        position: Array,
        covariance: Array,
        rng: np.random.Generator,
        earlier: "Belief | None" = None,
    ) -> None:
        self._layout, d = layout, layout.dimensions
        mean, P = layout.prior()
        self._slots: dict[str, int] = {}  # from least to most recently heard
        self._shelved: dict[str, tuple[float, float]] = {}  # the bias of each sensor that gave up its slot
        if earlier is not None:
            kept = slice(layout.scale, layout.slow)
            mean[kept], P[kept, kept] = earlier.filter.mean[kept], earlier.filter.covariance[kept, kept]
            self._slots, self._shelved = dict(earlier._slots), dict(earlier._shelved)
        mean[:d], P[:d, :d], P[d : 2 * d, d : 2 * d] = position, covariance, _FIRST_SPEED**2 * np.eye(d)
        self.filter: Filter = make_filter(layout.site, layout.motion, mean, P, rng)
        self._view = View(d)
        self._since_look = self._since_home = self._roaming = 0.0
        self._pulls = 0

    def copy(self) -> "Belief":
        twin = copy.copy(self)
        twin.filter, twin._view = self.filter.copy(), self._view.copy()
        twin._slots, twin._shelved = dict(self._slots), dict(self._shelved)
        return twin

    def predict(self, dt: float) -> None:
        self.filter.predict(dt)
        self._since_look += dt
        self._since_home += dt
        if self._since_home >= _HOME_EVERY and self._layout.site.motion.home_time:
            self._pull_home()

    def update(self, sensor: str, likelihood: Likelihood) -> Innovation:
        layout, estimator, view = self._layout, self.filter, self._view
        slot = self._take_slot(sensor) if layout.slots else -1
        mean, place = estimator.mean, layout.sensors[sensor]
        stretch = layout.stretch(mean)
        view.add(mean, place, stretch, self._since_look)
        self._since_look = 0.0
        distance = self._distance(mean, place, slot)
        if view.aligned and isinstance(estimator, TobitFilter):
            # Here the Gaussian stands for an arc, along which a range is linear. Particles would take it as straight.
            before = estimator.means.copy()
            innovation = estimator.update_linearized(distance, likelihood)
            _rotate(estimator.covariances, swing(before, estimator.means, stretch * view.centre, view.aligned))
        else:
            innovation = estimator.update(distance, likelihood)
        if layout.side:
            self._fold()
        return innovation

    def expect(self, sensor: str) -> tuple[float, float]:
        """The mean and variance of this sensor's range, without its noise."""
        mean, P = self.filter.leading_moments(self._layout.size)
        distance = self._distance(mean, self._layout.sensors[sensor], self._slots.get(sensor, -1))
        H = distance.jacobian(mean)
        return float(distance.predict(mean)), max(float(H @ P @ H), 0.0) + distance.curvature(mean, P)

    def bias(self, sensor: str, mean: Array) -> float:
        if sensor in self._slots:
            return float(mean[self._layout.biases + self._slots[sensor]])
        return self._shelved.get(sensor, (0.0, 0.0))[0]

    def kinematics(self) -> tuple[Array, Array]:
        """Position and velocity in the site's frame, as six numbers, and their covariance."""
        layout = self._layout
        mean, covariance = self.filter.leading_moments(layout.biases)
        view = self._view
        return in_site(mean, covariance, layout.stretch(mean), layout.origin, view.sums, view.observable, view.aligned)

    def positions(self, rng: np.random.Generator, count: int) -> Array:
        layout, states = self._layout, self.filter.sample(rng, count)
        stretches = 1 + layout.site.calibration.scale + states[:, [layout.scale]]
        positions = np.tile(layout.origin, (count, 1))
        positions[:, : layout.dimensions] += states[:, : layout.dimensions] / stretches
        return positions

    def _distance(self, mean: Array, place: Array, slot: int) -> Distance:
        layout = self._layout
        stretch, offset, d = layout.stretch(mean), layout.site.calibration.offset, layout.dimensions
        form = _form(mean, place, d, layout.scale, layout.slots, slot, stretch, offset, self._view.observable)
        return Distance(form, stretch * place[2] if d == 2 else 0.0)

    def _take_slot(self, sensor: str) -> int:
        slot = self._slots.pop(sensor, len(self._slots))
        if slot == self._layout.slots:
            assert isinstance(self.filter, TobitFilter)
            oldest, calibration = next(iter(self._slots)), self._layout.site.calibration
            slot, weights = self._slots.pop(oldest), self.filter.weights
            means, P = self.filter.means, self.filter.covariances
            bias, slow = self._layout.biases + slot, self._layout.slow + slot
            self._shelved[oldest] = float(weights @ means[:, bias]), float(weights @ P[:, bias, bias])
            arriving = self._shelved.pop(sensor, (0.0, calibration.bias_sigma**2))
            for index, (mean, variance) in ((bias, arriving), (slow, (0.0, calibration.slow_sigma**2))):
                P[:, index] = P[:, :, index] = 0
                means[:, index], P[:, index, index] = mean, variance
        self._slots[sensor] = slot
        return slot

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
        assert isinstance(estimator, TobitFilter | BootstrapParticleFilter)
        states = estimator.means if isinstance(estimator, TobitFilter) else estimator.states
        crossed = states[:, 2] * self._layout.side < 0
        if crossed.any():
            signs = np.ones(self._layout.size)
            signs[[2, 5]] = -1
            states[crossed] *= signs
            if isinstance(estimator, TobitFilter):
                estimator.covariances[crossed] *= np.outer(signs, signs)


def _rotate(covariances: Array, rotations: Array) -> None:
    k = rotations.shape[1]
    covariances[:, :k] = rotations @ covariances[:, :k]
    covariances[:, :, :k] = covariances[:, :, :k] @ rotations.transpose(0, 2, 1)


@compiled
def _form(
    mean: Array, place: Array, d: int, scale: int, slots: int, slot: int, stretch: float, offset: float, learning: float
) -> Array:
    """A range as a `Distance`. As far as scale and offset cannot be observed, they are held at their means."""
    n = len(mean)
    form = np.zeros((d + 1, n + 1))
    for i in range(d):
        form[i, i], form[i, scale], form[i, n] = (
            1.0,
            -learning * place[i],
            (learning * mean[scale] - stretch) * place[i],
        )
    form[d, scale + 1], form[d, n] = learning, offset + (1 - learning) * mean[scale + 1]
    if slot >= 0:
        form[d, scale + 2 + slot] = form[d, scale + 2 + slots + slot] = 1.0
    return form
