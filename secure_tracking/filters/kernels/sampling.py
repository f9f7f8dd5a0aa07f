"""The twin of one mode's importance sampling in `GaussianParticleFilter`, for a `Distance`."""

import math

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.filters.gaussian_pf import DEFENSIVE_EVERY, JITTER, LEAST_EFFECTIVE
from secure_tracking.filters.kernels.matrices import add_outer, dot, factor, solve_lower
from secure_tracking.filters.tobit import LEAST_VARIANCE
from secure_tracking.jit import compiled
from secure_tracking.link.moments import moments

_LEAST_PIECE = 1e-3


@compiled
def sample_mode(
    m: Array,
    P: Array,
    form: Array,
    height: float,
    z: Array,
    rows: Array,
    PH: Array,
    linear: Array,
    pieces: Array,
    floor: float,
    components: Array,
    draws: Array,
) -> float:
    """Update m and P, and return the factor by which the reading's probability changes, or 0 if nothing was done.

    `z` is the form at the mean, `rows` is form · P, and `linear` holds h, s², the curvature, a and b.
    """
    pairs, d = draws.shape
    n, h, variance, curvature, a, b = len(m), linear[0], linear[1], linear[2], linear[3], linear[4]
    L, B, seen, eta = np.empty((d, d)), np.empty((d + 1, n)), np.empty(d), np.zeros(d + 1)
    for i in range(d):
        seen[i] = dot(rows[i], form[d], n)
        for j in range(i + 1):
            L[i, j] = dot(rows[i], form[j], n)
        eta[i] = dot(PH, form[i], n)
    if not factor(L, d):
        return 0.0
    solve_lower(L, seen, d)
    solve_lower(L, eta, d)
    rest = max(variance - curvature - dot(eta, eta, d), 0.0) + JITTER * variance + LEAST_VARIANCE
    eta[d] = math.sqrt(rest)
    for j in range(n):
        B[d, j] = PH[j]
        for i in range(d):
            B[i, j] = rows[i, j]
            for k in range(i):
                B[i, j] -= L[i, k] * B[k, j]
            B[i, j] /= L[i, i]
            B[d, j] -= B[i, j] * eta[i]
        B[d, j] /= eta[d]

    if len(pieces) > 2:
        pieces = _weighty(pieces, floor, components, h, variance)
    whitening = np.zeros((d, d))
    for pair in range(pairs):
        add_outer(whitening, draws[pair], draws[pair], 1 / pairs)
    if not factor(whitening, d):
        return 0.0
    norm = math.sqrt(dot(eta, eta, d)) + LEAST_VARIANCE
    length = norm / math.sqrt(variance)
    centre, width = length * a, math.sqrt(1 - min(length, 1.0) ** 2 * (1 - b))
    share = ((pairs + DEFENSIVE_EVERY - 1) // DEFENSIVE_EVERY) / pairs
    # Row 0 is the true measurement, and row 1 the control. Sums are about the exact mean, so that little cancels.
    exact = np.empty(d + 1)
    for i in range(d + 1):
        exact[i] = eta[i] / math.sqrt(variance) * a
    weights, points, leftover = np.empty((2, 2 * pairs)), np.empty((2, d + 1, 2 * pairs)), np.empty((2, 2 * pairs))
    white, xi = np.empty(d), np.empty(d)
    for index in range(2 * pairs):
        pair, sign = index // 2, 1 - 2 * (index % 2)
        for i in range(d):
            white[i] = sign * draws[pair, i]
        solve_lower(whitening, white, d)
        drawn = dot(white, eta, d) / norm
        along = drawn if pair % DEFENSIVE_EVERY == 0 else centre + width * drawn
        ratio = 1 / (
            share + (1 - share) * math.exp(min(0.5 * (along**2 - ((along - centre) / width) ** 2), 200)) / width
        )
        squared = height * height
        for i in range(d):
            xi[i] = white[i] + (along - drawn) * eta[i] / norm
            component = z[i]
            for k in range(i + 1):
                component += L[i, k] * xi[k]
            squared += component * component
        for row in range(2):
            predicted = float(h + along * norm if row else math.sqrt(squared) + z[d] + dot(seen, xi, d))
            total = rest + row * curvature
            probability, shift, shrinkage = moments(pieces, floor, components, predicted, total)
            weights[row, index], leftover[row, index] = ratio * probability, 1 - rest / total * (1 - shrinkage)
            for i in range(d):
                points[row, i, index] = xi[i] - exact[i]
            points[row, d, index] = shift * math.sqrt(rest / total) - exact[d]

    true_mean, true_factor, control_mean, control_factor = (
        np.empty(d + 1),
        np.empty((d + 1, d + 1)),
        np.empty(d + 1),
        np.empty((d + 1, d + 1)),
    )
    true_total = _estimate(weights[0], points[0], leftover[0], true_mean, true_factor)
    control_total = _estimate(weights[1], points[1], leftover[1], control_mean, control_factor)
    if true_total == 0 or control_total == 0:
        return 0.0
    T, unit, pulled = np.zeros((d + 1, d + 1)), np.empty(d + 1), np.empty(d + 1)
    for j in range(d + 1):
        for i in range(d + 1):
            unit[i] = i == j
        solve_lower(control_factor, unit, d + 1)
        for i in range(d + 1):
            T[i, j] = dot(true_factor[i], unit, i + 1)
    for i in range(d + 1):
        pulled[i] = dot(T[i], eta, d + 1)
    combined = np.empty(n)
    for i in range(d + 1):
        shift = exact[i] + true_mean[i] - dot(T[i], control_mean, d + 1)
        for j in range(n):
            m[j] += shift * B[i, j]
            combined[j] = 0.0
        for k in range(d + 1):
            change = dot(T[i], T[k], d + 1) - pulled[i] * pulled[k] * (1 - b) / variance - (i == k)
            for j in range(n):
                combined[j] += change * B[k, j]
        add_outer(P, B[i], combined, 1.0)
    for i in range(n):
        for j in range(i):
            P[j, i] = P[i, j]
    return true_total / control_total


@compiled
def _weighty(pieces: Array, floor: float, components: Array, mean: float, variance: float) -> Array:
    """The pieces that bear on a somewhat wider prediction. The rest would move the truth and the control alike."""
    least = _LEAST_PIECE * moments(pieces, floor, components, mean, 2 * variance)[0]
    kept, count = np.empty(pieces.shape), 0
    for piece in range(len(pieces)):
        if moments(pieces[piece : piece + 1], 0.0, components, mean, 2 * variance)[0] >= least:
            for column in range(4):
                kept[count, column] = pieces[piece, column]
            count += 1
    return kept[:count]


@compiled
def _estimate(weights: Array, points: Array, leftover: Array, mean: Array, root: Array) -> float:
    """Fill in the mean and the covariance's factor. Return the total weight, or 0 if too few particles carry it."""
    size, count = points.shape
    total = 0.0
    for index in range(count):
        total += weights[index]
    for index in range(count):
        weights[index] /= total
    if not 1 / dot(weights, weights, count) >= LEAST_EFFECTIVE * (size - 1):
        return 0.0
    trace = extra = dot(weights, leftover, count)
    for i in range(size):
        mean[i] = dot(weights, points[i], count)
        for j in range(i + 1):
            entry = 0.0
            for index in range(count):
                entry += weights[index] * (points[i, index] - mean[i]) * (points[j, index] - mean[j])
            root[i, j] = entry
        trace += root[i, i]
    root[size - 1, size - 1] += extra
    for i in range(size):
        root[i, i] += JITTER * (1 + trace)
    return total if factor(root, size) else 0.0
