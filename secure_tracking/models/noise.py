"""Scalar measurement noise.

A likelihood needs two integrals of the density over an interval, which each model has in closed form. A Gaussian
update also needs the density convolved with a Gaussian, so each model offers itself as a Gaussian mixture too.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import special

from secure_tracking.arrays import Array
from secure_tracking.copying import shallow
from secure_tracking.errors import InputError


def normal_density(z: Array) -> Array:
    return np.exp(-0.5 * z * z) / np.sqrt(2 * np.pi)


def normal_mass(low: Array, high: Array) -> Array:
    # Mirror intervals in the upper tail, where both CDFs round to 1.
    upper = low > 0
    return special.ndtr(np.where(upper, -low, high)) - special.ndtr(np.where(upper, -high, low))


class Noise(ABC):
    @abstractmethod
    def sample(self, rng: np.random.Generator, size: int) -> Array:
        """Draw `size` values."""

    @abstractmethod
    def integrals(self, low: Array, high: Array) -> tuple[Array, Array]:
        """Return ∫ f(v) dv and ∫ v f(v) dv from `low` to `high`, for the density f."""

    @abstractmethod
    def scaled(self, factor: float) -> "Noise":
        """Return the noise of `factor` times this one's values."""

    @property
    @abstractmethod
    def components(self) -> Array:
        """Rows of weight, mean and standard deviation: a Gaussian mixture equal or close to this noise."""

    @property
    def variance(self) -> float:
        weights, means, sigmas = self.components.T
        return float(weights @ (means**2 + sigmas**2) - (weights @ means) ** 2)


class MixtureNoise(Noise):
    """A mixture of Gaussians. The weights are normalized."""

    def __init__(self, weights: Sequence[float], sigmas: Sequence[float], means: Sequence[float] | None = None) -> None:
        means = [0.0] * len(weights) if means is None else means
        if not 0 < len(weights) == len(sigmas) == len(means) or min(*weights, *sigmas) <= 0:
            raise InputError("A noise mixture needs one positive weight and one positive sigma for each component.")
        total = sum(weights)
        rows = zip(weights, means, sigmas, strict=True)
        self._components = np.array([(weight / total, mean, sigma) for weight, mean, sigma in rows], float)

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        weights, means, sigmas = self._components.T
        chosen = rng.choice(len(weights), size, p=weights)
        return rng.normal(means[chosen], sigmas[chosen])

    def integrals(self, low: Array, high: Array) -> tuple[Array, Array]:
        weights, means, sigmas = self._components.T
        low, high = (low[..., None] - means) / sigmas, (high[..., None] - means) / sigmas
        mass = normal_mass(low, high)
        return mass @ weights, (means * mass + sigmas * (normal_density(low) - normal_density(high))) @ weights

    def scaled(self, factor: float) -> "MixtureNoise":
        twin = shallow(self)
        twin._components = self._components * np.array((1.0, factor, factor))
        return twin

    @property
    def components(self) -> Array:
        return self._components


class GaussianNoise(MixtureNoise):
    def __init__(self, sigma: float) -> None:
        if not sigma > 0:
            raise InputError(f"Gaussian noise needs a positive sigma, not {sigma}.")
        self._components = np.array((1.0, 0.0, sigma), ndmin=2)


class StudentNoise(Noise):
    """Student's t with scale `sigma`."""

    def __init__(self, sigma: float, degrees_of_freedom: float) -> None:
        if sigma <= 0 or degrees_of_freedom <= 1:
            raise InputError("Student's t noise needs a positive sigma and more than 1 degree of freedom.")
        self._sigma, self._nu = sigma, degrees_of_freedom

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return self._sigma * rng.standard_t(self._nu, size)

    def integrals(self, low: Array, high: Array) -> tuple[Array, Array]:
        nu, low, high = self._nu, low / self._sigma, high / self._sigma
        upper = low > 0
        mass = special.stdtr(nu, np.where(upper, -low, high)) - special.stdtr(nu, np.where(upper, -high, low))
        at_low, at_high = ((1 + t * t / nu) ** ((1 - nu) / 2) for t in (low, high))
        return mass, self._sigma * np.sqrt(nu) / ((nu - 1) * special.beta(0.5, nu / 2)) * (at_low - at_high)

    def scaled(self, factor: float) -> "StudentNoise":
        return StudentNoise(factor * self._sigma, self._nu)

    @cached_property
    def components(self) -> Array:
        # A t is a Gaussian whose precision is Gamma(ν/2, ν/2); this is the trapezoid rule in log precision.
        shape = self._nu / 2
        ends = np.log(special.gammaincinv(shape, [1e-6, 1 - 1e-6]) / shape)
        log_precision = np.linspace(ends[1], ends[0], 24)
        weights = special.softmax(shape * (log_precision - np.exp(log_precision)))
        return np.column_stack([weights, np.zeros_like(weights), self._sigma * np.exp(-log_precision / 2)])


class TruncatedNoise(Noise):
    """A Gaussian of standard deviation `sigma`, cut off at ± `limit`."""

    def __init__(self, sigma: float, limit: float) -> None:
        if sigma <= 0 or limit <= 0:
            raise InputError("Truncated noise needs a positive sigma and a positive limit.")
        self._sigma, self._edge = sigma, limit / sigma
        self._kept = special.erf(self._edge / np.sqrt(2))

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return self._sigma * special.ndtri(0.5 + self._kept * rng.uniform(-0.5, 0.5, size))

    def integrals(self, low: Array, high: Array) -> tuple[Array, Array]:
        low, high = (np.clip(end / self._sigma, -self._edge, self._edge) for end in (low, high))
        first = self._sigma * (normal_density(low) - normal_density(high))
        return normal_mass(low, high) / self._kept, first / self._kept

    def scaled(self, factor: float) -> "TruncatedNoise":
        return TruncatedNoise(factor * self._sigma, factor * self._sigma * self._edge)

    @cached_property
    def components(self) -> Array:
        # Kernels half a slice wide are the narrowest that sum to a density without ripples.
        edges = self._sigma * min(self._edge, 6.0) * np.linspace(-1, 1, 33)
        mass, first = self.integrals(edges[:-1], edges[1:])
        return np.column_stack([mass / mass.sum(), first / mass, np.diff(edges) / 2])
