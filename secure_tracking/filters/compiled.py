"""The Gaussian filters on compiled kernels. For any other model than ours, they take the NumPy path."""

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.filters.base import Innovation
from secure_tracking.filters.gaussian_pf import GaussianParticleFilter
from secure_tracking.filters.kernels import prediction, update
from secure_tracking.filters.tobit import TobitFilter
from secure_tracking.link.likelihood import Likelihood
from secure_tracking.models.kinematics import is_kinematic
from secure_tracking.models.measurement import Distance, MeasurementModel

_NO_DRAWS = np.empty((0, 2))


class CompiledTobitFilter(TobitFilter):
    def leading_moments(self, size: int) -> tuple[Array, Array]:
        return prediction.collapse(self.weights, self.means, self.covariances, size)

    def predict(self, dt: float) -> None:
        motion = self.motion
        if not is_kinematic(motion):
            return super().predict(dt)
        return prediction.predict(
            self.weights,
            self.means,
            self.covariances,
            float(dt),
            motion.switch_probability(dt),
            motion.dimensions,
            motion.densities,
            motion.shares,
            motion.damping,
            float(motion.turn_rate) if motion.turns else None,
            motion.drift_variances,
            motion.drift_rates,
        )

    def update_linearized(self, measurement: MeasurementModel, likelihood: Likelihood) -> Innovation:
        if type(measurement) is not Distance or type(likelihood) is not Likelihood:
            return super().update_linearized(measurement, likelihood)
        return Innovation(*self._run_kernel(measurement, likelihood, _NO_DRAWS)[:3])

    def _run_kernel(self, distance: Distance, likelihood: Likelihood, draws: Array) -> tuple[float, float, float, bool]:
        # The kernel checks no index.
        if distance.form.shape[1] != self.means.shape[1] + 1:
            raise ValueError("The measurement and the filter have states of different sizes.")
        (pieces, floor), noise = likelihood.evidence, likelihood.noise.components
        form, height = distance.form, float(distance.height)
        return update.update(self.weights, self.means, self.covariances, form, height, pieces, floor, noise, draws)


class CompiledGaussianParticleFilter(CompiledTobitFilter, GaussianParticleFilter):
    def update(self, measurement: MeasurementModel, likelihood: Likelihood) -> Innovation:
        if type(measurement) is not Distance or type(likelihood) is not Likelihood:
            return super().update(measurement, likelihood)
        draws = self._unused_draws(len(measurement.form) - 1)
        probability, predicted, variance, used = self._run_kernel(measurement, likelihood, draws)
        if used:
            self._draws = None
        return Innovation(probability, predicted, variance)
