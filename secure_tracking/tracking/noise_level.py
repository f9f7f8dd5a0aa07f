"""Learns the scale of the ranges' white noise as they come."""

import math

from secure_tracking.filters.base import Innovation
from secure_tracking.link.evidence import Evidence
from secure_tracking.link.moments import scale_evidence
from secure_tracking.models.noise import GaussianNoise, MixtureNoise, Noise, StudentNoise, TruncatedNoise
from secure_tracking.site.filter_settings import NoiseSettings
from secure_tracking.site.setting import is_stated
from secure_tracking.tracking.scales import Scales

# The variance that log sigma gains with each range: it can follow a change within some hundreds of them.
_WANDER = 1e-5
_LARGEST_STEP = 0.3
# A track that is wrong or lost would drive sigma far from what the ranges' own differences show.
_LEEWAY = 3.0
_LEAST = 1.2  # times the default least sigma at these scales


def noise_of(settings: NoiseSettings, sigma: float = 1.0) -> Noise:
    if settings.model == "gaussian":
        return GaussianNoise(sigma)
    if settings.model == "student-t":
        return StudentNoise(sigma, settings.degrees_of_freedom)
    if settings.model == "truncated":
        return TruncatedNoise(sigma, sigma * settings.limit)
    means = [settings.blocked_bias * (index == 1) for index in range(len(settings.weights))]
    return MixtureNoise(settings.weights, settings.widths, means).scaled(sigma)


class NoiseLevel:
    """A scalar Kalman filter on log sigma, fed with each range's score and information."""

    __slots__ = ("_built_for", "_least", "_most", "_settings", "_variance", "noise", "sigma")

    def __init__(self, settings: NoiseSettings) -> None:
        self._settings, self._variance = settings, 1.0
        self.sigma = self._built_for = self._least = self._most = float(settings.sigma)
        self.noise = noise_of(settings, self.sigma)

    def rescale(self, scales: Scales, is_first: bool = False) -> None:
        settings = self._settings
        if settings.learn:
            least = scales.length(settings.least_sigma)
            least = least if is_stated(settings.least_sigma) else max(_LEAST * least, scales.noise / _LEEWAY)
            self._least = min(least, settings.sigma) if is_stated(settings.sigma) else least
            self._most = _LEEWAY * max(scales.noise, least)
            self._set(scales.noise * (2 - is_stated(settings.sigma)) if is_first else self.sigma)

    def learn(self, evidence: Evidence, noise: Noise, innovation: Innovation) -> None:
        if self._settings.learn:
            (pieces, floor), (_, predicted, spread) = evidence, innovation
            score, information = scale_evidence(pieces, floor, noise.components, predicted, spread)
            # This runs for each range, where `min` and `max` would take half its time.
            variance = self._variance + _WANDER
            self._variance = variance = 1 / ((1 / variance if variance < 1 else 1.0) + information)
            step = variance * score
            step = step if -_LARGEST_STEP < step < _LARGEST_STEP else math.copysign(_LARGEST_STEP, step)
            self._set(self.sigma * math.exp(step))

    def _set(self, sigma: float) -> None:
        self.sigma = sigma = self._least if sigma < self._least else self._most if sigma > self._most else sigma
        if not 0.99 <= sigma / self._built_for <= 1.01:
            self.noise, self._built_for = self.noise.scaled(sigma / self._built_for), sigma
