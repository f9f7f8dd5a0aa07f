"""From the filter's state to a position and velocity in the site's frame, with a covariance that can be relied on."""

import math

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.jit import compiled

# Particles can collapse to one point, and whoever fuses the output must still be able to invert it.
_LEAST_VARIANCE, _ROUNDING = 1e-8, 1e-5


@compiled
def in_site(
    mean: Array, P: Array, stretch: float, origin: Array, sums: Array, aligned: float, widening: float
) -> tuple[Array, Array]:
    """Undo the stretch, and add what the filter leaves out. Scale and offset end `mean`; the rest is the `Geometry`."""
    d, scale = len(sums) - 2, len(mean) - 2
    state, covariance = np.zeros(6), np.zeros((6, 6))
    for i in range(2 * d):
        state[i % d + 3 * (i // d)] = mean[i] / stretch
    count = max(sums[d, d], 1e-9)
    squared, across = 1e-18, 0.0
    for i in range(d):
        squared += (mean[i] - stretch * sums[d + 1, i] / count) ** 2
        for j in range(d):
            across += ((i == j) - sums[d, i] * sums[d, j] / count**2) * P[i, j] * (1 + widening)
    # Along the line of sight: the depth of the arc that the Gaussian stands for.
    along = 3 * aligned * (math.sqrt(squared + max(across, 0.0)) - math.sqrt(squared)) ** 2
    for i in range(2 * d):
        row = i % d + 3 * (i // d)
        for j in range(i + 1):
            column = j % d + 3 * (j // d)
            entry = P[i, j] - state[row] * P[j, scale] - state[column] * P[i, scale]
            entry += state[row] * state[column] * P[scale, scale]
            if i < d:
                entry += widening * P[i, j] + along * sums[d, i] * sums[d, j] / count**2
            covariance[row, column] = covariance[column, row] = entry / stretch**2
        covariance[row, row] += _LEAST_VARIANCE + _ROUNDING * covariance[row, row]
    for i in range(3):
        state[i] += origin[i]
    return state, covariance
