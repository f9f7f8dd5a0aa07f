"""The Gaussian filters with compiled updates, for a `Distance` and for any measurement that is nearly linear."""

from functools import cached_property

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.copying import make
from secure_tracking.filters.base import Innovation
from secure_tracking.filters.gaussian_pf import GaussianParticleFilter
from secure_tracking.filters.kernels import sampling
from secure_tracking.filters.kernels.update import CROSS, condition, linearize_distance, linearize_rows
from secure_tracking.filters.tobit import TobitFilter
from secure_tracking.link.likelihood import Likelihood
from secure_tracking.models.measurement import Distance, MeasurementModel

# The kernels check no index.
_OTHER_SIZE = "The measurement and the filter have states of different sizes."


class CompiledTobitFilter(TobitFilter):
    @cached_property
    def _notes(self) -> Array:
        return np.zeros((len(self.weights), CROSS + self.means.shape[1]))

    def update_linearized(self, measurement: MeasurementModel, likelihood: Likelihood) -> Innovation:
        if type(likelihood) is Likelihood and type(measurement) is Distance:
            return self._update_distance(measurement, likelihood, 0)[0]
        if type(likelihood) is not Likelihood or not measurement.is_nearly_linear:
            return super().update_linearized(measurement, likelihood)
        h, H = measurement.linearize(self.means)
        h, H = np.ascontiguousarray(h, float), np.ascontiguousarray(H, float)
        if h.shape != self.weights.shape or H.shape != self.means.shape:
            raise ValueError(_OTHER_SIZE)
        linearize_rows(self.covariances, h, H, self._notes)
        reading = *likelihood.evidence, likelihood.noise.components
        return Innovation(*condition(self.weights, self.means, self.covariances, self._notes, *reading, 0)[:3])

    def _update_distance(self, distance: Distance, likelihood: Likelihood, pairs: int) -> tuple[Innovation, bool]:
        means, P, notes, form = self.means, self.covariances, self._notes, distance.form
        if form.shape[1] != means.shape[1] + 1:
            raise ValueError(_OTHER_SIZE)
        linearize_distance(means, P, form, float(distance.height), notes)
        pieces, floor = likelihood.evidence
        found = condition(self.weights, means, P, notes, pieces, floor, likelihood.noise.components, pairs)
        return make(Innovation, found[:3]), found[3]


class CompiledGaussianParticleFilter(CompiledTobitFilter, GaussianParticleFilter):
    def update(self, measurement: MeasurementModel, likelihood: Likelihood) -> Innovation:
        if measurement.is_nearly_linear:
            return self.update_linearized(measurement, likelihood)
        if type(measurement) is not Distance or type(likelihood) is not Likelihood:
            return super().update(measurement, likelihood)
        innovation, is_bent = self._update_distance(measurement, likelihood, self._pairs)
        return self._corrected(innovation, measurement, likelihood) if is_bent else innovation

    def _corrected(self, innovation: Innovation, distance: Distance, likelihood: Likelihood) -> Innovation:
        (pieces, floor), components, notes = likelihood.evidence, likelihood.noise.components, self._notes
        (modes, n), size = self.means.shape, len(distance.form)
        if len(pieces) > 2:
            sampling.mark_weighty(notes, pieces, floor, components, marks := np.zeros(len(pieces), bool))
            pieces = pieces[marks]
        bases, shapes = np.zeros((modes, size, n)), np.zeros((modes, size + 1, size))
        work = np.zeros((modes, sampling.COORDINATES + size, 2 * self._pairs))
        sampling.whiten(self.means, self.covariances, distance.form, notes, bases, shapes)
        sampling.propose(notes, shapes, float(distance.height), self._draws(size - 1), work)
        change = sampling.correct(
            self.weights, self.means, self.covariances, notes, bases, shapes, work, pieces, floor, components
        )
        return make(Innovation, (innovation.probability * change, *innovation[1:]))
