"""Learns the scale of the range noise as the ranges come."""

import math

from secure_tracking.filters.base import Innovation
from secure_tracking.link.likelihood import Likelihood
from secure_tracking.site.filter_settings import NoiseSettings
from secure_tracking.tracking.ranging.model import noise_of

# The variance that log sigma gains with each range: it can follow a change within some hundreds of them.
_WANDER = 1e-5
_LARGEST_STEP = 0.3
# A lost track would drive sigma up without end.
_MOST_GROWTH = 100.0


class NoiseLevel:
    """A scalar Kalman filter on log sigma, fed with each range's score and information."""

    def __init__(self, settings: NoiseSettings) -> None:
        self._settings, self._variance = settings, 1.0
        self._least = min(settings.least_sigma, settings.sigma)
        self.sigma = self._built_for = settings.sigma
        self.noise = noise_of(settings, settings.sigma)

    def learn(self, likelihood: Likelihood, innovation: Innovation) -> None:
        if not self._settings.learn:
            return
        score, information = likelihood.scale_evidence(innovation.predicted, innovation.variance)
        self._variance = 1 / (1 / min(self._variance + _WANDER, 1.0) + information)
        sigma = self.sigma * math.exp(min(max(self._variance * score, -_LARGEST_STEP), _LARGEST_STEP))
        self.sigma = min(max(sigma, self._least), self._settings.sigma * _MOST_GROWTH)
        if abs(self.sigma / self._built_for - 1) > 0.01:
            self.noise, self._built_for = self.noise.scaled(self.sigma / self._built_for), self.sigma
