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
        self._learns, self._variance = settings.learn, 1.0
        self._least, self._most = min(settings.least_sigma, settings.sigma), settings.sigma * _MOST_GROWTH
        self.sigma = self._built_for = settings.sigma
        self.noise = noise_of(settings, settings.sigma)

    def learn(self, likelihood: Likelihood, innovation: Innovation) -> None:
        if not self._learns:
            return
        score, information = likelihood.scale_evidence(innovation.predicted, innovation.variance)
        # This runs for each range, where `min` and `max` would take half its time.
        variance, least, most = self._variance + _WANDER, self._least, self._most
        self._variance = variance = 1 / ((1 / variance if variance < 1 else 1.0) + information)
        step = variance * score
        sigma = self.sigma * math.exp(step if abs(step) < _LARGEST_STEP else math.copysign(_LARGEST_STEP, step))
        self.sigma = least if sigma < least else most if sigma > most else sigma
        if abs(self.sigma / self._built_for - 1) > 0.01:
            self.noise, self._built_for = self.noise.scaled(self.sigma / self._built_for), self.sigma
