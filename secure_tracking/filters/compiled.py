"""The Gaussian filters with compiled updates, for a `Distance` and for any measurement that is nearly linear."""

from typing import Any

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.copying import make
from secure_tracking.filters.base import Innovation
from secure_tracking.filters.gaussian_pf import GaussianParticleFilter
from secure_tracking.filters.kernels import sampling
from secure_tracking.filters.kernels.update import CROSS, condition, linearize_distance, linearize_rows
from secure_tracking.filters.tobit import TobitFilter
from secure_tracking.link.evidence import Evidence
from secure_tracking.link.likelihood import Likelihood
from secure_tracking.models.measurement import Distance, MeasurementModel

_OTHER_SIZE = "The measurement and the filter have states of different sizes."


class CompiledTobitFilter(TobitFilter):
    __slots__ = ("_notes",)

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._notes = np.zeros((len(self.weights), CROSS + self.means.shape[1]))

    def update_linearized(self, measurement: MeasurementModel, likelihood: Likelihood) -> Innovation:
        if type(likelihood) is Likelihood and type(measurement) is Distance:
            return self.update_distance(measurement, likelihood.evidence, likelihood.noise.components, False)
        if type(likelihood) is not Likelihood or not measurement.is_nearly_linear:
            return super().update_linearized(measurement, likelihood)
        h, H = measurement.linearize(self.means)
        h, H = np.ascontiguousarray(h, float), np.ascontiguousarray(H, float)
        if h.shape != self.weights.shape or H.shape != self.means.shape:
            raise ValueError(_OTHER_SIZE)
        linearize_rows(self.covariances, h, H, self._notes)
        reading = *likelihood.evidence, likelihood.noise.components
        return Innovation(*condition(self.weights, self.means, self.covariances, self._notes, *reading, 0)[:3])

    def update_distance(self, distance: Distance, evidence: Evidence, components: Array, samples: bool) -> Innovation:
        """`update`, or unless it `samples`, `update_linearized`, with the parts of a plain `Likelihood`."""
        return make(Innovation, self._condition_on(distance, evidence, components, 0)[:3])

    def _condition_on(
        self, distance: Distance, evidence: Evidence, components: Array, pairs: int
    ) -> tuple[float, float, float, bool]:
        means, P, notes, (pieces, floor) = self.means, self.covariances, self._notes, evidence
        if not linearize_distance(means, P, distance.form, float(distance.height), notes):
            raise ValueError(_OTHER_SIZE)
        return condition(self.weights, means, P, notes, pieces, floor, components, pairs)


class CompiledGaussianParticleFilter(CompiledTobitFilter, GaussianParticleFilter):
    def update(self, measurement: MeasurementModel, likelihood: Likelihood) -> Innovation:
        if type(measurement) is Distance and type(likelihood) is Likelihood and not measurement.is_nearly_linear:
            return self.update_distance(measurement, likelihood.evidence, likelihood.noise.components, True)
        return super().update(measurement, likelihood)

    def update_distance(self, distance: Distance, evidence: Evidence, components: Array, samples: bool) -> Innovation:
        draws = self._unused_draws(len(distance.form) - 1) if samples else ()
        probability, predicted, variance, is_bent = self._condition_on(distance, evidence, components, len(draws))
        if is_bent:
            probability *= self._correct(distance, evidence, components)
        return make(Innovation, (probability, predicted, variance))

    def _correct(self, distance: Distance, evidence: Evidence, components: Array) -> float:
        (pieces, floor), notes, (modes, n), size = evidence, self._notes, self.means.shape, len(distance.form)
        if len(pieces) > 2:
            sampling.mark_weighty(notes, pieces, floor, components, marks := np.zeros(len(pieces), bool))
            pieces = pieces[marks]
        bases, shapes = np.zeros((modes, size, n)), np.zeros((modes, size + 1, size))
        work = np.empty((modes, sampling.COORDINATES + size, 2 * self._pairs))
        sampling.whiten(self.means, self.covariances, distance.form, notes, bases, shapes)
        sampling.propose(notes, shapes, float(distance.height), self._unused_draws(size - 1), work)
        self._draws = None
        return sampling.correct(
            self.weights, self.means, self.covariances, notes, bases, shapes, work, pieces, floor, components
        )

    def warm_up(self) -> None:
        """A sound track may go long without sampling."""
        twin, distance, noise = self.copy(), Distance.to((1.0,), self.means.shape[1]), np.ones((1, 3))
        twin._rng, evidence = np.random.default_rng(0), Evidence(np.tile((0.0, 1.0, 1.0, 1.0), (3, 1)))
        twin._condition_on(distance, evidence, noise, 0)
        twin._correct(distance, evidence, noise)


COMPILED_FILTERS = CompiledTobitFilter, CompiledGaussianParticleFilter
