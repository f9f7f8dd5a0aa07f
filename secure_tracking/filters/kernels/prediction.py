"""The prediction of a mixture of Gaussians, from the matrices of any motion model."""

from secure_tracking.arrays import Array
from secure_tracking.filters.kernels.matrices import add_scaled
from secure_tracking.jit import helper, kernel, scratch

# A mode that is ruled out now must be able to come back.
LEAST_WEIGHT = 1e-30


@helper
def _centre(weights: Array, means: Array, mean: Array, apart: Array) -> None:
    for i in range(len(mean)):
        total = 0.0
        for mode in range(len(weights)):
            total += weights[mode] * means[mode, i]
        mean[i] = total
        for mode in range(len(weights)):
            apart[mode, i] = means[mode, i] - total


@helper
def _blend(weights: Array, apart: Array, covariances: Array, i: int, row: Array) -> None:
    """Fill in a row of the mixture's covariance."""
    for mode in range(len(weights)):
        weight, own = weights[mode], apart[mode, i]
        for j in range(len(row)):
            row[j] = (row[j] if mode else 0.0) + weight * (covariances[mode, i, j] + own * apart[mode, j])


@kernel
def collapse(weights: Array, means: Array, covariances: Array, mean: Array, covariance: Array) -> None:
    """Fill in the mixture's mean and covariance, for as many leading terms of the state as those hold."""
    apart = scratch(len(weights), len(mean))
    _centre(weights, means, mean, apart)
    for i in range(len(mean)):
        _blend(weights, apart, covariances, i, covariance[i])


@kernel
def mix(weights: Array, means: Array, P: Array, switch: float, priors: Array) -> None:
    """With the probability `switch`, the mode is drawn anew from `priors`."""
    modes, n = means.shape
    apart, row, before, shares = scratch(modes, n), scratch(n), scratch(modes), scratch(modes)
    _centre(weights, means, row, apart)
    for mode in range(modes):
        before[mode], weights[mode] = weights[mode], (1 - switch) * weights[mode] + switch * priors[mode] + LEAST_WEIGHT
        shares[mode] = switch * priors[mode] / weights[mode]
    for i in range(n):
        _blend(before, apart, P, i, row)
        for mode in range(modes):
            share, own = shares[mode], (1 - shares[mode]) * apart[mode, i]
            means[mode, i] -= share * apart[mode, i]
            for j in range(n):
                P[mode, i, j] += share * (row[j] - P[mode, i, j] + own * apart[mode, j])


@kernel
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
    product: Array,
) -> None:
    """Apply a `Transition` to each mode. `product` is room for as many rows of a covariance as it has `rows`."""
    (modes, n), k, c = means.shape, len(rows), len(columns)
    moved = scratch(k)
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
                    add_scaled(product[i], P[column], entry)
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
