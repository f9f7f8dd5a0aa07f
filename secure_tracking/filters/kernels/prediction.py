"""The prediction of a mixture of Gaussians, from the matrices of any motion model."""

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.jit import compiled

# A mode that is ruled out now must be able to come back.
LEAST_WEIGHT = 1e-30


@compiled
def collapse(weights: Array, means: Array, covariances: Array, size: int) -> tuple[Array, Array]:
    """The mixture's mean and covariance, for the leading `size` terms of the state."""
    mean, covariance, apart = np.zeros(size), np.zeros((size, size)), np.empty(size)
    for mode in range(len(weights)):
        for i in range(size):
            mean[i] += weights[mode] * means[mode, i]
    for mode in range(len(weights)):
        weight, P = weights[mode], covariances[mode]
        for i in range(size):
            apart[i] = means[mode, i] - mean[i]
        for i in range(size):
            own = apart[i]
            for j in range(size):
                covariance[i, j] += weight * (P[i, j] + own * apart[j])
    return mean, covariance


@compiled
def mix(weights: Array, means: Array, covariances: Array, switch: float, priors: Array) -> None:
    """With the probability `switch`, the mode is drawn anew from `priors`."""
    modes, n = means.shape
    mean, covariance = collapse(weights, means, covariances, n)
    apart = np.empty(n)
    for mode in range(modes):
        weights[mode] = (1 - switch) * weights[mode] + switch * priors[mode] + LEAST_WEIGHT
        share, P = switch * priors[mode] / weights[mode], covariances[mode]
        for i in range(n):
            apart[i] = means[mode, i] - mean[i]
            means[mode, i] -= share * apart[i]
        for i in range(n):
            own = (1 - share) * apart[i]
            for j in range(n):
                P[i, j] += share * (covariance[i, j] - P[i, j] + own * apart[j])


@compiled
def propagate(
    means: Array,
    covariances: Array,
    rows: Array,
    columns: Array,
    F: Array,
    shifts: Array,
    Q: Array,
    decay: Array,
    noise: Array,
) -> None:
    """Apply a `Transition` to each mode."""
    (modes, n), k, c = means.shape, len(rows), len(columns)
    moved, product = np.empty(k), np.empty((k, n))
    for mode in range(modes):
        m, P = means[mode], covariances[mode]
        for i in range(k):
            moved[i] = shifts[mode, i]
            for j in range(n):
                product[i, j] = 0.0
            for place in range(c):
                entry, column = F[mode, i, place], columns[place]
                if entry != 0:
                    moved[i] += entry * m[column]
                    for j in range(n):
                        product[i, j] += entry * P[column, j]
        for i in range(n):
            kept = decay[i]
            m[i] *= kept
            for j in range(n):
                P[i, j] *= kept * decay[j]
            P[i, i] += noise[i]
        for i in range(k):
            row = rows[i]
            m[row] = moved[i]
            for j in range(n):
                P[row, j] = P[j, row] = product[i, j] * decay[j]
        for i in range(k):
            for j in range(i + 1):
                entry = Q[mode, i, j]
                for place in range(c):
                    entry += product[i, columns[place]] * F[mode, j, place]
                P[rows[i], rows[j]] = P[rows[j], rows[i]] = entry
