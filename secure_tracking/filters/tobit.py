"""The Tobit filter: a Gaussian update that conditions on whatever the link delivered."""

from typing import NamedTuple

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.errors import InputError
from secure_tracking.filters.base import Filter, Innovation, square_root, weighted_moments
from secure_tracking.link.likelihood import Likelihood, Moments
from secure_tracking.models.measurement import MeasurementModel
from secure_tracking.models.motion import MotionModel

# A mode that is ruled out now must be able to come back.
LEAST_WEIGHT = 1e-30
LEAST_VARIANCE = 1e-30


class Linearized(NamedTuple):
    """The measurement, linearized at each mode's mean."""

    predicted: Array  # h(m)
    jacobians: Array  # H
    gains: Array  # g = P Hᵀ / s
    variances: Array  # s², which includes the curvature
    curvatures: list[float | None]


class TobitFilter(Filter):
    """Keeps one Gaussian for each mode of the motion, and mixes them as an IMM filter does.

    With a and b from `Likelihood.moments`, the update is m ← m + g·a and P ← P − g gᵀ (1 − b).
    A plain reading makes that the Kalman update, and a censored one the Tobit update.
    """

    def __init__(self, motion: MotionModel, mean: Array, covariance: Array) -> None:
        mean, covariance = np.asarray(mean, dtype=float), np.asarray(covariance, dtype=float)
        if covariance.shape != (len(mean), len(mean)):
            raise InputError(f"The mean has {len(mean)} entries, but the covariance has the shape {covariance.shape}.")
        self.motion = motion
        self.weights = np.maximum(motion.mode_probabilities, LEAST_WEIGHT)
        self.means = np.tile(mean, (len(self.weights), 1))
        self.covariances = np.tile(covariance, (len(self.weights), 1, 1))

    @property
    def mean(self) -> Array:
        return self.weights.dot(self.means)

    @property
    def covariance(self) -> Array:
        return weighted_moments(self.weights, self.means)[1] + np.tensordot(self.weights, self.covariances, 1)

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        counts = rng.multinomial(count, self.weights / self.weights.sum())
        return np.vstack(
            [
                mean + rng.standard_normal((size, len(mean))) @ square_root(covariance).T
                for size, mean, covariance in zip(counts, self.means, self.covariances, strict=True)
            ]
        )

    def predict(self, dt: float) -> None:
        if len(self.weights) > 1:
            self._mix(self.motion.switch_probability(dt))
        for mode, mean in enumerate(self.means):
            F = self.motion.jacobian(mean, dt, mode)
            self.means[mode] = self.motion.move(mean[None], dt, mode)[0]
            P = F @ self.covariances[mode] @ F.T + self.motion.noise(dt, mode)
            self.covariances[mode] = (P + P.T) / 2

    def update(self, measurement: MeasurementModel, likelihood: Likelihood) -> Innovation:
        return self.update_linearized(measurement, likelihood)

    def update_linearized(self, measurement: MeasurementModel, likelihood: Likelihood) -> Innovation:
        """The Gaussian update, also in a subclass that samples."""
        linearized = self._linearize(measurement)
        moments = likelihood.moments(linearized.predicted, linearized.variances)
        self._condition(linearized.gains, moments)
        return self._reweigh(linearized, moments.probability)

    def _mix(self, switch: float) -> None:
        mean, covariance = self.mean, self.covariance
        arriving = switch * self.motion.mode_probabilities
        self.weights = (1 - switch) * self.weights + arriving + LEAST_WEIGHT
        share, apart = (arriving / self.weights)[:, None], self.means - mean
        self.means -= share * apart
        self.covariances += share[..., None] * (
            covariance - self.covariances + ((1 - share) * apart)[:, :, None] * apart[:, None, :]
        )

    def _linearize(self, measurement: MeasurementModel) -> Linearized:
        H = np.array([measurement.jacobian(mean) for mean in self.means])
        curvatures = [measurement.curvature(m, P) for m, P in zip(self.means, self.covariances, strict=True)]
        PH = (self.covariances @ H[:, :, None])[..., 0]
        variances = np.maximum((H * PH).sum(1), LEAST_VARIANCE) + [curvature or 0.0 for curvature in curvatures]
        return Linearized(measurement.predict(self.means), H, PH / np.sqrt(variances)[:, None], variances, curvatures)

    def _condition(self, gains: Array, moments: Moments) -> None:
        self.means += gains * moments.shift[:, None]
        self.covariances -= gains[:, :, None] * gains[:, None, :] * (1 - moments.shrinkage)[:, None, None]

    def _reweigh(self, linearized: Linearized, probabilities: Array) -> Innovation:
        predicted = float(self.weights @ linearized.predicted)
        variance = float(self.weights @ (linearized.variances + (linearized.predicted - predicted) ** 2))
        probability = float(self.weights @ probabilities)
        self.weights = self.weights * probabilities / probability + LEAST_WEIGHT
        return Innovation(probability, predicted, variance)
