"""The Gaussian-proposal particle filter."""

import math

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.errors import InputError
from secure_tracking.filters.base import Innovation, weighted_moments
from secure_tracking.filters.tobit import LEAST_VARIANCE, Linearized, TobitFilter
from secure_tracking.link.likelihood import Likelihood, Moments
from secure_tracking.models.measurement import MeasurementModel
from secure_tracking.models.motion import MotionModel

# Where the error of linearizing is below this share of the noise, the weights would change nothing.
NEGLIGIBLE_CURVATURE = 0.1
LEAST_SAMPLED_WEIGHT = 0.02
LEAST_PAIRS = 8
# Every fourth pair is drawn from the prediction, which bounds the weights where the proposal misses the posterior.
DEFENSIVE_EVERY = 4
# With fewer effective particles for each dimension, their covariance is worse than the proposal's.
LEAST_EFFECTIVE = 2.0
JITTER = 1e-12


class GaussianParticleFilter(TobitFilter):
    """Takes the Tobit update as its proposal, draws from it, and weights by likelihood · prediction / proposal.

    Only the part of the state that the measurement bends is drawn; the rest follows in closed form. The same
    particles also estimate the linearized posterior, which is known exactly, and the error that they make there is
    taken out of the result. So sampling adds no noise unless the measurement is nonlinear.
    """

    def __init__(
        self,
        motion: MotionModel,
        mean: Array,
        covariance: Array,
        particles: int = 200,
        rng: np.random.Generator | None = None,
    ) -> None:
        if particles < 1:
            raise InputError(f"A particle filter needs particles, not {particles} of them.")
        super().__init__(motion, mean, covariance)
        self._pairs, self._rng = max(particles // 2, LEAST_PAIRS), rng or np.random.default_rng()
        self._draws: Array | None = None

    def update(self, measurement: MeasurementModel, likelihood: Likelihood) -> Innovation:
        if measurement.is_nearly_linear:
            return self.update_linearized(measurement, likelihood)
        linearized = self._linearize(measurement)
        moments = likelihood.moments(linearized.predicted, linearized.variances)
        means, covariances, probabilities = self.means.copy(), self.covariances.copy(), moments.probability.copy()
        self._condition(linearized.gains, moments)
        negligible = (NEGLIGIBLE_CURVATURE * likelihood.noise.components[:, 2].min()) ** 2
        shares = self.weights * probabilities / (self.weights @ probabilities)
        used = False
        for mode, curvature in enumerate(linearized.curvatures):
            if shares[mode] < LEAST_SAMPLED_WEIGHT or (curvature is not None and curvature <= negligible):
                continue
            used, pairs = True, max(int(self._pairs * shares[mode]), LEAST_PAIRS)
            basis = _whitening_basis(measurement, covariances[mode])
            draws = self._unused_draws(len(measurement.projection(len(basis))))[:pairs, : basis.shape[1]]
            step = _Step(measurement, likelihood, means[mode], covariances[mode], basis, linearized, moments, mode)
            if (result := step.posterior(draws)) is not None:
                probabilities[mode], self.means[mode], self.covariances[mode] = result
        if used:
            self._draws = None
        return self._reweigh(linearized, probabilities)

    def _unused_draws(self, dimensions: int) -> Array:
        if self._draws is None or self._draws.shape[1] != dimensions:
            self._draws = self._rng.standard_normal((self._pairs, dimensions))
        return self._draws


def _whitening_basis(measurement: MeasurementModel, P: Array) -> Array:
    """B such that x = m + B ξ + a remainder that the measurement sees only linearly, with ξ ~ N(0, I)."""
    A = measurement.projection(len(P))
    spread = A @ P @ A.T
    try:
        return np.linalg.solve(np.linalg.cholesky(spread), A @ P).T
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(spread)
        kept = values > JITTER * values[-1]
        return P @ A.T @ vectors[:, kept] / np.sqrt(values[kept])


class _Step:
    """One mode's importance sampling. It works on ξ, and on one more coordinate for the linear remainder."""

    def __init__(
        self,
        measurement: MeasurementModel,
        likelihood: Likelihood,
        mean: Array,
        covariance: Array,
        basis: Array,
        linearized: Linearized,
        moments: Moments,
        mode: int,
    ) -> None:
        self._measurement, self._likelihood, self._m, self._P, self._B = (
            measurement,
            likelihood,
            mean,
            covariance,
            basis,
        )
        self._h, self._H = linearized.predicted[mode], linearized.jacobians[mode]
        self._variance, self._curvature = linearized.variances[mode], linearized.curvatures[mode] or 0.0
        self._probability, self._a, self._b = (float(column[mode]) for column in moments)

    def posterior(self, draws: Array) -> tuple[float, Array, Array] | None:
        """The probability of the reading and the state's moments, or None if too few particles carry weight."""
        m, P, B, H = self._m, self._P, self._B, self._H
        if not 0 < 2 * B.shape[1] <= len(draws):
            return None
        eta = H @ B
        rest = max(H @ P @ H - eta @ eta, 0.0) + JITTER * self._variance + LEAST_VARIANCE
        direction = np.append(eta, math.sqrt(rest)) / math.sqrt(self._variance)
        xi, ratio = self._propose(draws, direction[:-1])
        true = self._estimate(xi, ratio, self._measurement.predict(m + xi @ B.T), rest, 0.0)
        control = self._estimate(xi, ratio, self._h + xi @ eta, rest, self._curvature)
        if true is None or control is None:
            return None
        identity = np.eye(len(direction))
        exact_mean, exact_covariance = direction * self._a, identity - np.outer(direction, direction) * (1 - self._b)
        # Undoing the control's error as a factor, not a difference, keeps the covariance positive definite.
        T = true[2] @ np.linalg.inv(control[2])
        mean, covariance = true[1] + T @ (exact_mean - control[1]), T @ exact_covariance @ T.T
        B = np.column_stack([B, (P @ H - B @ eta) / math.sqrt(rest)])
        change = B @ (covariance - identity) @ B.T
        return self._probability * (true[0] / control[0]), m + B @ mean, P + (change + change.T) / 2

    def _propose(self, draws: Array, e: Array) -> tuple[Array, Array]:
        """Antithetic particles with the proposal's exact moments, and prediction / proposal for each."""
        z = draws @ np.linalg.inv(np.linalg.cholesky(draws.T @ draws / len(draws))).T
        defensive = np.tile(np.arange(len(z)) % DEFENSIVE_EVERY == 0, 2)
        z, length = np.vstack([z, -z]), math.sqrt(e @ e) + LEAST_VARIANCE
        # The proposal differs from the prediction along e alone.
        axis, centre, width = e / length, length * self._a, math.sqrt(1 - min(length, 1.0) ** 2 * (1 - self._b))
        along = np.where(defensive, z @ axis, centre + width * (z @ axis))
        proposal = np.exp(np.minimum(0.5 * (along**2 - ((along - centre) / width) ** 2), 200)) / width
        share = defensive.mean()
        return z + np.outer(along - z @ axis, axis), 1 / (share + (1 - share) * proposal)

    def _estimate(
        self, xi: Array, ratio: Array, predicted: Array, rest: float, extra: float
    ) -> tuple[float, Array, Array] | None:
        """The total weight, the mean and the Cholesky factor of the covariance."""
        probability, shift, shrinkage = self._likelihood.moments(predicted, np.array(rest + extra))
        weights, seen = ratio * probability, rest / (rest + extra)
        total = weights.sum()
        weights /= total
        if 1 / (weights @ weights) < LEAST_EFFECTIVE * xi.shape[1]:
            return None
        mean, covariance = weighted_moments(weights, np.column_stack([xi, shift * math.sqrt(seen)]))
        covariance[-1, -1] += 1 - seen * (1 - weights @ shrinkage)
        return total, mean, np.linalg.cholesky(covariance + JITTER * (1 + np.trace(covariance)) * np.eye(len(mean)))
