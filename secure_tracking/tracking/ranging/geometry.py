"""The sensors in view, and the observability constraints that their directions put on a Gaussian update.

A `view` has a row for each slot: its sensor's x, y and z, and a weight that fades from 1 once it has been heard.
"""

import math

from secure_tracking.arrays import Array
from secure_tracking.filters.kernels.matrices import add_scaled, dot, factor, solve_lower, solve_upper
from secure_tracking.jit import helper, kernel, scratch

# On the mean of u uᵀ over the lines of sight u. A direction below the first cannot stand in for an offset, and below
# the second the ranges are no better coordinates than the position is.
_RIDGE, _TRANSPORT_RIDGE = 0.02, 1e-3
# Where ranges are far apart, the last few still count, for this many times as long.
_SPARSE_KEPT, _SPARSE_TIME = 0.7, 10.0
_HEARD = 0.3  # the weight from which a sensor counts as a whole one


@kernel
def look(
    view: Array,
    age: float,
    slot: int,
    place: Array,
    weights: Array,
    means: Array,
    nominal: float,
    scale: int,
    d: int,
    unknowns: int,
) -> tuple[float, float, float, float, float]:
    """Fade the view by this many view times, and put a sensor in it. Return what the directions can observe.

    That is how well an offset can be told from a move, how nearly the sensors lie in one direction, the square of the
    dilution of precision, and how far they lack two to spare, which would check the others. All but the third go to 1.
    Last comes the stretch of the modes' mean, from which they are seen.
    """
    normal, centre, sight, mean, total, count = scratch(d, d), scratch(d), scratch(d), scratch(d), 0.0, 0.0
    stretch, kept = nominal, max(math.exp(-age), _SPARSE_KEPT * math.exp(-age / _SPARSE_TIME))
    for mode in range(len(weights)):
        stretch += weights[mode] * means[mode, scale]
        for i in range(d):
            mean[i] += weights[mode] * means[mode, i]
    stretch = max(stretch, 0.1)
    for i in range(3):
        view[slot, i] = stretch * place[i]
    for row in range(len(view)):
        view[row, 3] = weight = 1.0 if row == slot else kept * view[row, 3] * (view[row, 3] > 1e-3)
        if weight:
            _sight(view, row, mean, sight)
            total, count = total + weight, count + min(weight / _HEARD, 1.0)
            for i in range(d):
                centre[i] += weight * sight[i]
                for j in range(i + 1):
                    normal[i, j] += weight * (sight[i] * sight[j] + _RIDGE * (i == j))
    factor(normal, d)
    alignment, dilution = dot(centre, centre, d) / total**2, 0.0
    solve_lower(normal, centre, d)
    # The share of a common lengthening of all ranges that no move of the target explains.
    unexplained = 1 - dot(centre, centre, d) / total
    for i in range(d):
        for j in range(d):
            sight[j] = i == j
        solve_lower(normal, sight, d)
        dilution += total * dot(sight, sight, d)
    observable, aligned = min(max((unexplained - 0.2) / 0.3, 0.0), 1.0), min(max((alignment - 0.7) / 0.25, 0.0), 1.0)
    return observable, aligned, dilution, min(max(1 - (count - unknowns) / 2, 0.0), 1.0) ** 2, stretch


@helper
def _sight(view: Array, row: int, mean: Array, sight: Array) -> None:
    squared = 1e-18
    for i in range(3):
        apart = (mean[i] if i < len(sight) else 0.0) - view[row, i]
        squared += apart * apart
        if i < len(sight):
            sight[i] = apart
    for i in range(len(sight)):
        sight[i] /= math.sqrt(squared)


def remember(means: Array, covariances: Array, scale: int) -> tuple[Array, Array]:
    """For the constraints after an update: each mode's mean, and its covariance of the scale and the offset."""
    return means.copy(), covariances[:, scale : scale + 2, scale : scale + 2].copy()


@kernel
def unlearn(means: Array, P: Array, old_means: Array, old: Array, first: int, share: float) -> None:
    """Take back a share of what an update said of two terms, and keep what it said of the rest given those.

    Where the geometry cannot observe scale and offset, all that a Gaussian filter learns of them is the error of its
    own linearization, and that adds up.
    """
    (modes, n), second = means.shape, first + 1
    left, right = scratch(n), scratch(n)
    for mode in range(modes):
        # A term that is fixed has no variance.
        a, b, c = P[mode, first, first], P[mode, first, second], P[mode, second, second]
        aa, ab, bb = share * (old[mode, 0, 0] - a), share * (old[mode, 0, 1] - b), share * (old[mode, 1, 1] - c)
        a, c = a + 1e-20, c + 1e-20
        to_first, to_second = old_means[mode, first] - means[mode, first], old_means[mode, second] - means[mode, second]
        for i in range(n):
            left[i] = (c * P[mode, first, i] - b * P[mode, second, i]) / (a * c - b * b)
            right[i] = (a * P[mode, second, i] - b * P[mode, first, i]) / (a * c - b * b)
            means[mode, i] += share * (to_first * left[i] + to_second * right[i])
        for i in range(n):
            by_left, by_right = aa * left[i] + ab * right[i], ab * left[i] + bb * right[i]
            for j in range(n):
                P[mode, i, j] += by_left * left[j] + by_right * right[j]


@kernel
def transport(means: Array, covariances: Array, old_means: Array, view: Array, d: int, first: int) -> None:
    """Move the covariance with the mean as if the ranges were the coordinates, on the axes from `first` on.

    With the lines of sight U before the update and V after it, the map is A = I + V⁺ (U − V). Seen from one direction
    it turns the covariance along an arc, and near a plane of sensors it works in the height's square. Without it, each
    new slope cuts the old ellipse at an angle, and the filter learns what no range said.
    """
    modes, n = means.shape
    normals, changes, u, v = scratch(modes, d, d), scratch(modes, d, d), scratch(d), scratch(d)
    for mode in range(modes):
        m, P, old, normal, change = means[mode], covariances[mode], old_means[mode], normals[mode], changes[mode]
        for row in range(len(view)):
            weight = view[row, 3]
            if weight > 0:
                _sight(view, row, old, u)
                _sight(view, row, m, v)
                for i in range(d):
                    for j in range(d):
                        normal[i, j] += weight * (v[i] * v[j] + _TRANSPORT_RIDGE * (i == j))
                        change[j, i] += weight * v[i] * (u[j] - v[j])
        factor(normal, d)
        size = 0.0
        for j in range(d):
            solve_lower(normal, change[j], d)
            solve_upper(normal, change[j], d)
            size, u[j] = size + dot(change[j], change[j], d), m[j] - old[j]
        for j in range(d):
            v[j] = m[d + j]
        for j in range(d):
            for i in range(d):
                # A is of the first order, so a long step must not fold the covariance.
                change[j, i] *= (i >= first and j >= first) / max(1.0, 2 * math.sqrt(size))
                m[i], m[d + i] = m[i] + change[j, i] * u[j] / 2, m[d + i] + change[j, i] * v[j]
        # The rows of position and of velocity, and then their columns.
        for turn in range(4):
            start, matrix = d * (turn % 2), P if turn < 2 else P.T
            for k in range(n):
                for j in range(d):
                    u[j] = matrix[start + j, k]
                for j in range(d):
                    for i in range(d):
                        matrix[start + i, k] += change[j, i] * u[j]


@kernel
def carry_yaw(means: Array, P: Array, old_means: Array, yaw: int) -> None:
    """A wrong yaw turns the whole path. Move that part of the position's error along with the position.

    This is the covariance of an invariant EKF. Without it, ranges to one sensor would seem to tell the yaw.
    """
    for mode in range(len(means)):
        x, y = old_means[mode, 1] - means[mode, 1], means[mode, 0] - old_means[mode, 0]
        add_scaled(P[mode, 0], P[mode, yaw], x)
        add_scaled(P[mode, 1], P[mode, yaw], y)
        for j in range(means.shape[1]):
            P[mode, j, 0] += x * P[mode, j, yaw]
            P[mode, j, 1] += y * P[mode, j, yaw]
