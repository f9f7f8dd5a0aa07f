"""The one likelihood of a link: L(h) = E[P(received | h + noise)] for a predicted measurement h."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.link.evidence import Evidence
from secure_tracking.link.moments import LEAST_LIKELIHOOD, LEAST_SHRINKAGE, scale_evidence
from secure_tracking.models.noise import GaussianNoise, MixtureNoise, Noise, normal_density, normal_mass


class Moments(NamedTuple):
    """Of u under N(u; 0, 1) · L(mean + u·√variance)."""

    probability: Array  # the integral: the probability of what was received
    shift: Array  # a, the mean of u
    shrinkage: Array  # b, the variance of u


@dataclass(frozen=True, init=False)
class Likelihood:
    """`value` and `rounding` are for filters that take a reading at face value: what the code stands for, and the
    variance that quantizing adds. The link's own filters use the evidence alone.
    """

    evidence: Evidence
    noise: Noise
    value: float = math.nan
    rounding: float = 0.0

    def __init__(self, evidence: Evidence, noise: Noise, value: float = math.nan, rounding: float = 0.0) -> None:
        # One is made for each range, and a frozen dataclass's own way of setting fields takes three times as long.
        fields = self.__dict__
        fields["evidence"], fields["noise"], fields["value"], fields["rounding"] = evidence, noise, value, rounding

    @classmethod
    def of_value(cls, value: float, noise: Noise) -> "Likelihood":
        """The likelihood of a reading that arrived at full precision: the noise's density."""
        components = noise.components
        half = 1e-4 * (components.item(2) if len(components) == 1 else min(components[:, 2].tolist()))
        return cls(Evidence(np.array((value - half, value + half, 0.5 / half, 0.5 / half), ndmin=2)), noise, value)

    def __call__(self, predicted: Array) -> Array:
        pieces = self.evidence.pieces
        if len(pieces) == 1 and pieces[0, 2] == pieces[0, 3] and type(self.noise) in (GaussianNoise, MixtureNoise):
            return self._of_cell(np.asarray(predicted), *pieces[0, :3].tolist())
        low, high, at_low, at_high = pieces.T
        start = low - np.asarray(predicted)[..., None]
        mass, first = self.noise.integrals(start, high - np.asarray(predicted)[..., None])
        total = (at_low * mass + (at_high - at_low) / (high - low) * (first - start * mass)).sum(-1)
        return np.maximum(total, 0.0) + self.evidence.floor + LEAST_LIKELIHOOD

    def moments(self, mean: Array, variance: Array) -> Moments:
        """Condition Gaussian predictions of the measurement on what was received."""
        weights, _, sigmas = self.noise.components.T
        m0, m1, m2 = self._standardized(mean, variance)
        # Within one component, u and the standardized reading z have the correlation ρ.
        rho2 = np.asarray(variance)[..., None] / (np.asarray(variance)[..., None] + sigmas**2)
        probability = m0 @ weights + self.evidence.floor + LEAST_LIKELIHOOD
        shift = (np.sqrt(rho2) * m1) @ weights / probability
        shrinkage = 1 + (rho2 * (m2 - m0)) @ weights / probability - shift**2
        return Moments(probability, shift, np.maximum(shrinkage, LEAST_SHRINKAGE))

    def scale_evidence(self, mean: float, variance: float) -> tuple[float, float]:
        """What the reading says of the logarithm of the noise's scale: the score, and roughly the information."""
        return scale_evidence(*self.evidence, self.noise.components, mean, variance)

    def _of_cell(self, predicted: Array, low: float, high: float, height: float) -> Array:
        """The commonest case, one flat piece under Gaussians, which needs no first moment."""
        total: Any = self.evidence.floor + LEAST_LIKELIHOOD
        for weight, mean, sigma in self.noise.components.tolist():
            mass = normal_mass((low - mean - predicted) / sigma, (high - mean - predicted) / sigma)
            total = total + height * weight * mass
        return total

    def _standardized(self, mean: Array, variance: Array) -> tuple[Array, Array, Array]:
        """For each noise component (the last axis), E[zᵏ · pieces] for k = 0, 1, 2; z is the standardized reading."""
        _, means, sigmas = self.noise.components.T
        low, high, at_low, at_high = self.evidence.pieces.T
        centre = (np.asarray(mean)[..., None] + means)[..., None]
        spread = np.sqrt(np.asarray(variance)[..., None] + sigmas**2)[..., None]
        slope = (at_high - at_low) / (high - low)
        alpha, beta = at_low + slope * (centre - low), slope * spread
        a, b = np.clip((low - centre) / spread, -40, 40), np.clip((high - centre) / spread, -40, 40)
        fa, fb = normal_density(a), normal_density(b)
        i0, i1 = normal_mass(a, b), fa - fb
        i2, i3 = i0 + a * fa - b * fb, 2 * i1 + a * a * fa - b * b * fb
        m0, m1, m2 = ((alpha * i + beta * j).sum(-1) for i, j in ((i0, i1), (i1, i2), (i2, i3)))
        return np.maximum(m0, 0.0), m1, m2
