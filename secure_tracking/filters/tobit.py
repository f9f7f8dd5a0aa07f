"""The Tobit filter: a Gaussian update that conditions on whatever the link delivered."""

from typing import Any, NamedTuple

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.errors import InputError
from secure_tracking.filters.base import Filter, Innovation, square_root
from secure_tracking.filters.kernels.prediction import LEAST_WEIGHT, collapse, mix, propagate
from secure_tracking.link.likelihood import Likelihood, Moments
from secure_tracking.models.kinematics import is_kinematic
from secure_tracking.models.measurement import MeasurementModel
from secure_tracking.models.motion import MotionModel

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

    __slots__ = ("_priors", "covariances", "means", "motion", "weights")

    def __init__(self, motion: MotionModel, mean: Array, covariance: Array) -> None:
        mean, covariance = np.asarray(mean, dtype=float), np.asarray(covariance, dtype=float)
        if covariance.shape != (len(mean), len(mean)):
            raise InputError(f"The mean has {len(mean)} entries, but the covariance has the shape {covariance.shape}.")
        # The kernels check no index.
        if is_kinematic(motion) and len(mean) != motion.size:
            raise InputError(f"The mean has {len(mean)} entries, but the motion has {motion.size} terms.")
        self.motion, self._priors = motion, np.array(motion.mode_probabilities, dtype=float)
        self.weights = np.maximum(self._priors, LEAST_WEIGHT)
        self.means = np.tile(mean, (len(self.weights), 1))
        self.covariances = np.tile(covariance, (len(self.weights), 1, 1))

    @property
    def mean(self) -> Array:
        return self.weights.dot(self.means)

    @property
    def covariance(self) -> Array:
        return self.leading_moments(self.means.shape[1])[1]

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        counts = rng.multinomial(count, self.weights / self.weights.sum())
        return np.vstack(
            [
                mean + rng.standard_normal((size, len(mean))) @ square_root(covariance).T
                for size, mean, covariance in zip(counts, self.means, self.covariances, strict=True)
            ]
        )

    def leading_moments(self, size: int) -> tuple[Array, Array]:
        size = size if size < self.means.shape[1] else self.means.shape[1]
        mean, covariance = np.empty(size), np.empty((size, size))
        collapse(self.weights, self.means, self.covariances, mean, covariance)
        return mean, covariance

    def predict(self, dt: float) -> None:
        self.drive(dt, None)

    def drive(self, dt: float, control: Any) -> None:
        self._mix(dt)
        means = self.means
        rows, columns, F, shifts, Q, decay, noise = self.motion.transition(means, dt, control)
        room = np.empty((len(rows), means.shape[1]))
        propagate(means, self.covariances, rows, columns, F, shifts, Q, decay, noise, room)

    def update(self, measurement: MeasurementModel, likelihood: Likelihood) -> Innovation:
        return self.update_linearized(measurement, likelihood)

    def update_linearized(self, measurement: MeasurementModel, likelihood: Likelihood) -> Innovation:
        """The Gaussian update, also in a subclass that samples."""
        linearized = self._linearize(measurement)
        moments = likelihood.moments(linearized.predicted, linearized.variances)
        self._condition(linearized.gains, moments)
        return self._reweigh(linearized, moments.probability)

    def _mix(self, dt: float) -> None:
        if len(self.weights) > 1:
            mix(self.weights, self.means, self.covariances, float(self.motion.switch_probability(dt)), self._priors)

    def _linearize(self, measurement: MeasurementModel) -> Linearized:
        predicted, H = measurement.linearize(self.means)
        curvatures = [measurement.curvature(m, P) for m, P in zip(self.means, self.covariances, strict=True)]
        PH = (self.covariances @ H[:, :, None])[..., 0]
        variances = np.maximum((H * PH).sum(1), LEAST_VARIANCE) + [curvature or 0.0 for curvature in curvatures]
        return Linearized(predicted, H, PH / np.sqrt(variances)[:, None], variances, curvatures)

    def _condition(self, gains: Array, moments: Moments) -> None:
        self.means += gains * moments.shift[:, None]
        self.covariances -= gains[:, :, None] * gains[:, None, :] * (1 - moments.shrinkage)[:, None, None]

    def _reweigh(self, linearized: Linearized, probabilities: Array) -> Innovation:
        predicted = float(self.weights @ linearized.predicted)
        variance = float(self.weights @ (linearized.variances + (linearized.predicted - predicted) ** 2))
        probability = float(self.weights @ probabilities)
        self.weights = self.weights * probabilities / probability + LEAST_WEIGHT
        return Innovation(probability, predicted, variance)
