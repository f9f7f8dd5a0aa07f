"""The extended Kalman filter, a baseline that takes each reading at face value."""

import math

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.errors import InputError
from secure_tracking.filters.base import Innovation
from secure_tracking.filters.tobit import LEAST_VARIANCE, Linearized, TobitFilter
from secure_tracking.link.likelihood import LEAST_LIKELIHOOD, Likelihood, Moments
from secure_tracking.models.measurement import MeasurementModel
from secure_tracking.models.motion import MotionModel
from secure_tracking.models.noise import normal_density

# Under a gate, a component this many times as wide as the likeliest one stands for outliers.
_OUTLIER_WIDTH = 10.0


class ExtendedKalmanFilter(TobitFilter):
    """Knows the noise's mean and variance and the variance of rounding, but nothing of censoring or flips.

    It mixes the modes of the motion as the Tobit filter does. With a `gate`, it skips a reading that lies more than
    that many standard deviations from the prediction, and leaves the noise's outlier components out of the variance.
    """

    def __init__(self, motion: MotionModel, mean: Array, covariance: Array, gate: float = math.inf) -> None:
        if not gate > 0:
            raise InputError(f"The filter's gate is {gate}. Give a positive number of standard deviations.")
        super().__init__(motion, mean, covariance)
        self.gate = gate

    def update_linearized(self, measurement: MeasurementModel, likelihood: Likelihood) -> Innovation:
        H = np.array([measurement.jacobian(mean) for mean in self.means])
        PH = (self.covariances @ H[:, :, None])[..., 0]
        return self._kalman_update(measurement.predict(self.means), (H * PH).sum(1), PH, likelihood)

    def _kalman_update(self, predicted: Array, variances: Array, cross: Array, likelihood: Likelihood) -> Innovation:
        """Each argument has a row for each mode. `cross` is the covariance of the state with the measurement."""
        variances = np.maximum(variances, LEAST_VARIANCE)
        value, R = self._face_value(likelihood)
        R += likelihood.rounding
        S = variances + R
        z = (value - predicted) / np.sqrt(S)
        inside = np.abs(z) <= self.gate
        probability = self._density(z, S)
        gains = cross / np.sqrt(variances)[:, None]
        self._condition(gains, Moments(probability, inside * z * np.sqrt(variances / S), np.where(inside, R / S, 1.0)))
        return self._reweigh(Linearized(predicted, cross, gains, variances, []), probability)

    def _face_value(self, likelihood: Likelihood) -> tuple[float, float]:
        """The reading less the noise's mean, and the noise's variance."""
        if math.isnan(likelihood.value):
            raise InputError("This filter needs the value that a reading stands for. Set the likelihood's `value`.")
        components = likelihood.noise.components
        if math.isfinite(self.gate):
            components = components[components[:, 2] <= _OUTLIER_WIDTH * components[components[:, 0].argmax(), 2]]
        weights, means, sigmas = components.T
        weights = weights / weights.sum()
        mean = float(weights @ means)
        return likelihood.value - mean, float(weights @ ((means - mean) ** 2 + sigmas**2))

    def _density(self, z: Array, S: Array) -> Array:
        # An outlier counts as lying on the gate, or it alone would choose the mode.
        return normal_density(np.minimum(np.abs(z), self.gate)) / np.sqrt(S) + LEAST_LIKELIHOOD
