"""The update of `TobitFilter` and `GaussianParticleFilter`, from the matrices of a measurement."""

import math

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.filters.gaussian_pf import LEAST_PAIRS, LEAST_SAMPLED_WEIGHT, NEGLIGIBLE_CURVATURE
from secure_tracking.filters.kernels.matrices import add_outer, dot
from secure_tracking.filters.kernels.prediction import LEAST_WEIGHT
from secure_tracking.filters.kernels.sampling import sample_mode
from secure_tracking.filters.tobit import LEAST_VARIANCE
from secure_tracking.jit import compiled, inlined
from secure_tracking.link.moments import moments
from secure_tracking.models.measurement import LEAST_DISTANCE


@compiled
def _linearize(m: Array, P: Array, form: Array, height: float, z: Array, rows: Array, PH: Array, linear: Array) -> None:
    """Fill in z = form · (m, 1), rows = form · P, P Hᵀ, and h, s² and the curvature."""
    n, d = len(m), len(form) - 1
    for i in range(d + 1):
        z[i] = form[i, n]
        for k in range(n):
            entry = form[i, k]
            if entry != 0:
                z[i] += entry * m[k]
                for j in range(n):
                    rows[i, j] += entry * P[k, j]
    true_length = math.sqrt(dot(z, z, d) + height * height)
    length = max(true_length, LEAST_DISTANCE)
    variance = across = 0.0
    for i in range(d + 1):
        weight = z[i] / length if i < d else 1.0
        for j in range(n):
            PH[j] += weight * rows[i, j]
    for i in range(d + 1):
        variance += (z[i] / length if i < d else 1.0) * dot(PH, form[i], n)
    for i in range(d):
        for k in range(d):
            across += ((i == k) - z[i] * z[k] / length**2) * dot(rows[i], form[k], n)
    linear[2] = 2 * (math.sqrt(length * length + max(across, 0.0)) - length) ** 2
    linear[0], linear[1] = true_length + z[d], max(variance, LEAST_VARIANCE) + linear[2]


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
    z, rows, PH = np.empty((modes, d + 1)), np.zeros((modes, d + 1, n)), np.zeros((modes, n))
    linear, probabilities = np.empty((modes, 5)), np.empty(modes)
    predicted = variance = 0.0
    for mode in range(modes):
        _linearize(means[mode], covariances[mode], form, height, z[mode], rows[mode], PH[mode], linear[mode])
        probabilities[mode], linear[mode, 3], linear[mode, 4] = moments(
            pieces, floor, components, linear[mode, 0], linear[mode, 1]
        )
        predicted += weights[mode] * linear[mode, 0]
    sharpest = math.inf
    for k in range(len(components)):
        sharpest = min(sharpest, components[k, 2])
    total, used = dot(weights, probabilities, modes), False
    for mode in range(modes):
        m, P, gain, s2 = means[mode], covariances[mode], PH[mode], linear[mode, 1]
        variance += weights[mode] * (s2 + (linear[mode, 0] - predicted) ** 2)
        share = weights[mode] * probabilities[mode] / total
        if len(draws) and share >= LEAST_SAMPLED_WEIGHT and linear[mode, 2] > (NEGLIGIBLE_CURVATURE * sharpest) ** 2:
            used, own = True, draws[: max(int(len(draws) * share), LEAST_PAIRS)]
            change = sample_mode(
                m, P, form, height, z[mode], rows[mode], gain, linear[mode], pieces, floor, components, own
            )
            if change > 0:
                probabilities[mode] *= change
                continue
        _condition(m, P, gain, s2, linear[mode, 3], linear[mode, 4])
    return _reweigh(weights, probabilities), predicted, variance, used


@compiled
def update_linear(
    weights: Array, means: Array, covariances: Array, h: Array, H: Array, pieces: Array, floor: float, components: Array
) -> tuple[float, float, float]:
    """The Tobit update for a measurement that is h[mode] + H[mode] · (x − means[mode]). Return the innovation."""
    modes, n = means.shape
    PH, probabilities = np.empty(n), np.empty(modes)
    predicted, variance = dot(weights, h, modes), 0.0
    for mode in range(modes):
        for i in range(n):
            PH[i] = dot(covariances[mode, i], H[mode], n)
        s2 = max(dot(PH, H[mode], n), LEAST_VARIANCE)
        variance += weights[mode] * (s2 + (h[mode] - predicted) ** 2)
        probabilities[mode], shift, shrinkage = moments(pieces, floor, components, h[mode], s2)
        _condition(means[mode], covariances[mode], PH, s2, shift, shrinkage)
    return _reweigh(weights, probabilities), predicted, variance


@inlined
def _condition(m: Array, P: Array, PH: Array, variance: float, shift: float, shrinkage: float) -> None:
    step = shift / math.sqrt(variance)
    for j in range(len(m)):
        m[j] += step * PH[j]
    add_outer(P, PH, PH, (shrinkage - 1) / variance)


@inlined
def _reweigh(weights: Array, probabilities: Array) -> float:
    total = dot(weights, probabilities, len(weights))
    for mode in range(len(weights)):
        weights[mode] = weights[mode] * probabilities[mode] / total + LEAST_WEIGHT
    return total
