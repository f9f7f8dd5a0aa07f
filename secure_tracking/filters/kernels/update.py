"""The update of `TobitFilter` and `GaussianParticleFilter`, from the matrices of a measurement."""

import math

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.filters.gaussian_pf import LEAST_PAIRS, LEAST_SAMPLED_WEIGHT, NEGLIGIBLE_CURVATURE
from secure_tracking.filters.kernels.matrices import dot
from secure_tracking.filters.kernels.prediction import LEAST_WEIGHT
from secure_tracking.filters.kernels.sampling import sample_mode
from secure_tracking.filters.tobit import LEAST_VARIANCE
from secure_tracking.jit import compiled, inlined
from secure_tracking.link.moments import moments
from secure_tracking.models.measurement import LEAST_DISTANCE


@inlined
def _linearize(means: Array, P: Array, form: Array, height: float, z: Array, PH: Array, linear: Array) -> None:
    """For each mode, fill in z = form · (m, 1), P Hᵀ, and h, s² and the curvature. The form is mostly zeros."""
    (modes, n), d, count = means.shape, len(form) - 1, 0
    places = np.empty((2, (d + 1) * n), np.uint32)
    for i in range(d + 1):
        for k in range(n):
            if form[i, k] != 0:
                places[0, count], places[1, count] = i, k
                count += 1
    for mode in range(modes):
        for i in range(d + 1):
            z[mode, i] = form[i, n]
        for at in range(count):
            row, term = places[0, at], places[1, at]
            z[mode, row] += form[row, term] * means[mode, term]
        squared = height * height
        for i in range(d):
            squared += z[mode, i] ** 2
        length = max(math.sqrt(squared), LEAST_DISTANCE)
        variance = across = 0.0
        for at in range(count):
            row, term = places[0, at], places[1, at]
            slope = form[row, term] * (z[mode, row] / length if row < d else 1.0)
            for j in range(n):
                PH[mode, j] += slope * P[mode, term, j]
            for other in range(count if row < d else 0):
                its_row, its_term = places[0, other], places[1, other]
                if its_row < d:
                    bend = (row == its_row) - z[mode, row] * z[mode, its_row] / length**2
                    across += bend * form[row, term] * form[its_row, its_term] * P[mode, term, its_term]
        for at in range(count):
            row, term = places[0, at], places[1, at]
            variance += form[row, term] * (z[mode, row] / length if row < d else 1.0) * PH[mode, term]
        linear[mode, 2] = 2 * (math.sqrt(length * length + max(across, 0.0)) - length) ** 2
        linear[mode, 0] = math.sqrt(squared) + z[mode, d]
        linear[mode, 1] = max(variance, LEAST_VARIANCE) + linear[mode, 2]


@compiled
def _rows(form: Array, P: Array) -> Array:
    """form · P, without the form's last column."""
    rows = np.zeros((len(form), len(P)))
    for i in range(len(form)):
        for k in range(len(P)):
            if form[i, k] != 0:
                for j in range(len(P)):
                    rows[i, j] += form[i, k] * P[k, j]
    return rows


@compiled
def update(
    weights: Array,
    means: Array,
    covariances: Array,
    form: Array,
    height: float,
    pieces: Array,
    floor: float,
    components: Array,
    draws: Array,
) -> tuple[float, float, float, bool]:
    """Return the innovation, and whether the draws were used. With no draws, this is the Tobit update."""
    modes, n = means.shape
    d = len(form) - 1
    z, PH = np.empty((modes, d + 1)), np.zeros((modes, n))
    linear, probabilities = np.empty((modes, 5)), np.empty(modes)
    predicted = variance = 0.0
    _linearize(means, covariances, form, height, z, PH, linear)
    for mode in range(modes):
        probabilities[mode], linear[mode, 3], linear[mode, 4] = moments(
            pieces, floor, components, linear[mode, 0], linear[mode, 1]
        )
        predicted += weights[mode] * linear[mode, 0]
    sharpest = math.inf
    for k in range(len(components)):
        sharpest = min(sharpest, components[k, 2])
    total, used = dot(weights, probabilities, modes), False
    for mode in range(modes):
        s2 = linear[mode, 1]
        variance += weights[mode] * (s2 + (linear[mode, 0] - predicted) ** 2)
        share = weights[mode] * probabilities[mode] / total
        if len(draws) and share >= LEAST_SAMPLED_WEIGHT and linear[mode, 2] > (NEGLIGIBLE_CURVATURE * sharpest) ** 2:
            used, own = True, draws[: max(int(len(draws) * share), LEAST_PAIRS)]
            m, P = means[mode], covariances[mode]
            change = sample_mode(
                m, P, form, height, z[mode], _rows(form, P), PH[mode], linear[mode], pieces, floor, components, own
            )
            if change > 0:
                probabilities[mode] *= change
                continue
        _condition(means, covariances, PH, mode, s2, linear[mode, 3], linear[mode, 4])
    return _reweigh(weights, probabilities), predicted, variance, used


@compiled
def update_linear(
    weights: Array, means: Array, covariances: Array, h: Array, H: Array, pieces: Array, floor: float, components: Array
) -> tuple[float, float, float]:
    """The Tobit update for a measurement that is h[mode] + H[mode] · (x − means[mode]). Return the innovation."""
    modes, n = means.shape
    PH, probabilities = np.empty((modes, n)), np.empty(modes)
    predicted, variance = dot(weights, h, modes), 0.0
    for mode in range(modes):
        for i in range(n):
            PH[mode, i] = dot(covariances[mode, i], H[mode], n)
        s2 = max(dot(PH[mode], H[mode], n), LEAST_VARIANCE)
        variance += weights[mode] * (s2 + (h[mode] - predicted) ** 2)
        probabilities[mode], shift, shrinkage = moments(pieces, floor, components, h[mode], s2)
        _condition(means, covariances, PH, mode, s2, shift, shrinkage)
    return _reweigh(weights, probabilities), predicted, variance


@inlined
def _condition(means: Array, P: Array, PH: Array, mode: int, variance: float, shift: float, shrinkage: float) -> None:
    step, weight = shift / math.sqrt(variance), (shrinkage - 1) / variance
    for i in range(means.shape[1]):
        means[mode, i] += step * PH[mode, i]
        scaled = weight * PH[mode, i]
        for j in range(means.shape[1]):
            P[mode, i, j] += scaled * PH[mode, j]


@inlined
def _reweigh(weights: Array, probabilities: Array) -> float:
    total = dot(weights, probabilities, len(weights))
    for mode in range(len(weights)):
        weights[mode] = weights[mode] * probabilities[mode] / total + LEAST_WEIGHT
    return total
