"""The Gaussian filters with compiled updates, for a `Distance` and for any measurement that is nearly linear."""

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.filters.base import Innovation
from secure_tracking.filters.gaussian_pf import GaussianParticleFilter
from secure_tracking.filters.kernels import update
from secure_tracking.filters.tobit import TobitFilter
from secure_tracking.link.likelihood import Likelihood
from secure_tracking.models.measurement import Distance, MeasurementModel

_NO_DRAWS = np.empty((0, 2))


class CompiledTobitFilter(TobitFilter):
    def update_linearized(self, measurement: MeasurementModel, likelihood: Likelihood) -> Innovation:
        if type(likelihood) is Likelihood and type(measurement) is Distance:
            return Innovation(*self._run_kernel(measurement, likelihood, _NO_DRAWS)[:3])
        if type(likelihood) is not Likelihood or not measurement.is_nearly_linear:
            return super().update_linearized(measurement, likelihood)
        h, H = (np.ascontiguousarray(part, dtype=float) for part in measurement.linearize(self.means))
        if (h.shape, H.shape) != (self.weights.shape, self.means.shape):
            raise ValueError("The measurement and the filter have states of different sizes.")
        reading = *likelihood.evidence, likelihood.noise.components
        return Innovation(*update.update_linear(self.weights, self.means, self.covariances, h, H, *reading))

    def _run_kernel(self, distance: Distance, likelihood: Likelihood, draws: Array) -> tuple[float, float, float, bool]:
        # The kernel checks no index.
        if distance.form.shape[1] != self.means.shape[1] + 1:
            raise ValueError("The measurement and the filter have states of different sizes.")
        (pieces, floor), noise = likelihood.evidence, likelihood.noise.components
        form, height = distance.form, float(distance.height)
        return update.update(self.weights, self.means, self.covariances, form, height, pieces, floor, noise, draws)


class CompiledGaussianParticleFilter(CompiledTobitFilter, GaussianParticleFilter):
    def update(self, measurement: MeasurementModel, likelihood: Likelihood) -> Innovation:
        if measurement.is_nearly_linear:
            return self.update_linearized(measurement, likelihood)
        if type(measurement) is not Distance or type(likelihood) is not Likelihood:
            return super().update(measurement, likelihood)
        draws = self._unused_draws(len(measurement.form) - 1)
        probability, predicted, variance, used = self._run_kernel(measurement, likelihood, draws)
        if used:
            self._draws = None
        return Innovation(probability, predicted, variance)
