"""From a filter's state to a position and velocity in the site's frame."""

import math

from secure_tracking.arrays import Array
from secure_tracking.jit import kernel, scratch

# Particles can collapse to one point, and whoever fuses the output must still be able to invert it.
_LEAST_VARIANCE, _ROUNDING = 1e-8, 1e-5


@kernel
def in_site(
    mean: Array,
    P: Array,
    d: int,
    nominal: float,
    origin: Array,
    view: Array,
    aligned: float,
    widening: float,
    state: Array,
    covariance: Array,
) -> None:
    """Undo the stretch, into a `state` and a `covariance` that are 0. Scale and offset end `mean`.

    As far as the sensors in `view` are `aligned`, the Gaussian stands for an arc around them, whose depth is added.
    The position's covariance given the calibration counts `widening` times more.
    """
    scale = len(mean) - 2
    out, stretch = scratch(d), max(nominal + mean[scale], 0.1)
    for i in range(d):
        state[i], state[3 + i] = mean[i] / stretch, mean[d + i] / stretch
    a, b, c = P[scale, scale] * 1.001 + 1e-20, P[scale, scale + 1], P[scale + 1, scale + 1] * 1.001 + 1e-20
    total, squared, across = 1e-18, 1e-18, 0.0
    for row in range(len(view) if aligned else 0):
        total += view[row, 3]
        for i in range(d):
            out[i] += view[row, 3] * (mean[i] - view[row, i])
    for i in range(d):
        out[i] /= total
        squared += out[i] ** 2
    for i in range(d):
        for j in range(d):
            across += ((i == j) - out[i] * out[j] / squared) * P[i, j]
    along = 3 * aligned * (math.sqrt(squared + max(across, 0.0)) - math.sqrt(squared)) ** 2 / squared
    for i in range(2 * d):
        row = i if i < d else i - d + 3
        for j in range(i + 1):
            column = j if j < d else j - d + 3
            entry = P[i, j] - state[row] * P[j, scale] - state[column] * P[i, scale]
            entry += state[row] * state[column] * P[scale, scale]
            if i < d:
                given = P[i, scale] * (c * P[j, scale] - b * P[j, scale + 1]) + P[i, scale + 1] * (
                    a * P[j, scale + 1] - b * P[j, scale]
                )
                entry += along * out[i] * out[j] + widening * (P[i, j] - given / (a * c - b * b))
            covariance[row, column] = covariance[column, row] = entry / stretch**2
        covariance[row, row] += _LEAST_VARIANCE + _ROUNDING * covariance[row, row]
    for i in range(3):
        state[i] += origin[i]
