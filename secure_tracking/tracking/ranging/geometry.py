"""The directions from which a target has lately been heard, and what those can and cannot observe."""

import copy
import math

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.filters.kernels.matrices import dot, factor, solve_lower
from secure_tracking.jit import compiled

_MEMORY = 1.0  # s
# Where ranges are seconds apart, the last few still count.
_SPARSE_KEPT, _SPARSE_MEMORY = 0.7, 10.0
# A direction in which the sensors hardly constrain the position cannot stand in for an offset.
_RIDGE = 0.02
_OPENING, _NEGLIGIBLE = 0.1, 1e-9


class View:
    """`observable` says, from 0 to 1, how well an offset can be told from a move of the target.
    `aligned` says, from 0 to 1, how nearly the sensors all lie in one direction.
    """

    def __init__(self, dimensions: int) -> None:
        self.sums = np.zeros((dimensions + 2, dimensions + 1))
        self.observable, self.aligned = 1.0, 0.0
        self._usual: float | None = None

    def copy(self) -> "View":
        twin = copy.copy(self)
        twin.sums = self.sums.copy()
        return twin

    @property
    def centre(self) -> Array:
        """The middle of the sensors in view."""
        return self.sums[-1, :-1] / self.sums[-2, -1]

    def add(self, position: Array, sensor: Array, stretch: float, dt: float) -> None:
        observable, self.aligned = _look(self.sums, position, sensor, stretch, dt)
        # The first ranges from a new direction correct the position. Learning from them would blame the calibration.
        self._usual = observable if self._usual is None else self._usual + _OPENING * (observable - self._usual)
        # The average only ever nears 1, and anything less costs an `unlearn`.
        self.observable = observable if observable < self._usual + _NEGLIGIBLE else self._usual


@compiled
def _look(sums: Array, position: Array, sensor: Array, stretch: float, dt: float) -> tuple[float, float]:
    """With u the line of sight, the rows of `sums` are Σ u (u, 1)ᵀ, Σ (u, 1), and Σ sensor."""
    d = len(sums) - 2
    kept = max(math.exp(-dt / _MEMORY), _SPARSE_KEPT * math.exp(-dt / _SPARSE_MEMORY))
    sight, squared = np.ones(d + 1), 1e-18
    for i in range(3):
        apart = (position[i] if i < d else 0.0) - stretch * sensor[i]
        squared += apart * apart
        if i < d:
            sight[i] = apart
    for i in range(d):
        sight[i] /= math.sqrt(squared)
        sums[d + 1, i] = kept * sums[d + 1, i] + sensor[i]
    for i in range(d + 1):
        for j in range(d + 1):
            sums[i, j] = kept * sums[i, j] + sight[i] * sight[j]
    normal = np.empty((d, d))
    for i in range(d):
        sight[i] = sums[d, i] / sums[d, d]
        for j in range(d):
            normal[i, j] = sums[i, j] / sums[d, d] + _RIDGE * (i == j)
    alignment = dot(sight, sight, d)
    factor(normal, d)
    solve_lower(normal, sight, d)
    # The share of a common lengthening of all ranges that no move of the target explains.
    unexplained = 1 - dot(sight, sight, d)
    return min(max((unexplained - 0.2) / 0.3, 0.0), 1.0), min(max((alignment - 0.7) / 0.25, 0.0), 1.0)


@compiled
def unlearn(means: Array, covariances: Array, old_means: Array, old_spreads: Array, first: int, share: float) -> None:
    """Take back a share of what an update said of two terms, and keep what it said of the rest given those.

    Where the geometry cannot observe scale and offset, all that a Gaussian filter learns of them is the error of its
    own linearization, and that adds up.
    """
    n, second = means.shape[1], first + 1
    left, right = np.empty(n), np.empty(n)
    for mode in range(len(means)):
        m, P, old = means[mode], covariances[mode], old_spreads[mode]
        # A term that is fixed has no variance.
        a, b, c = P[first, first] + 1e-20, P[first, second], P[second, second] + 1e-20
        aa, ab = share * (old[0, 0] - P[first, first]), share * (old[0, 1] - b)
        bb = share * (old[1, 1] - P[second, second])
        to_first, to_second = old_means[mode, first] - m[first], old_means[mode, second] - m[second]
        for i in range(n):
            left[i] = (c * P[first, i] - b * P[second, i]) / (a * c - b * b)
            right[i] = (a * P[second, i] - b * P[first, i]) / (a * c - b * b)
            m[i] += share * (to_first * left[i] + to_second * right[i])
        for i in range(n):
            by_left, by_right = aa * left[i] + ab * right[i], ab * left[i] + bb * right[i]
            for j in range(n):
                P[i, j] += by_left * left[j] + by_right * right[j]


@compiled
def swing(before: Array, means: Array, centre: Array, strength: float) -> Array:
    """Bend each mode's step around `centre`, and return the rotations of position and velocity that go with it.

    Seen from one direction, the uncertainty is a thin arc around the sensors. An update slides the mean along the
    arc's tangent. Unless the covariance turns with it, the next range cuts the old ellipse at an angle, and the filter
    learns a bearing that no range gave.
    """
    d = len(centre)
    rotations, out, along = np.zeros((len(means), 2 * d, 2 * d)), np.empty(d), np.empty(d)
    for mode in range(len(means)):
        for i in range(d):
            out[i], along[i] = before[mode, i] - centre[i], means[mode, i] - centre[i]
        length = math.sqrt(dot(out, out, d)) + 1e-9
        radius = dot(along, out, d) / length
        for i in range(d):
            out[i] /= length
            along[i] -= radius * out[i]
        slid = math.sqrt(dot(along, along, d)) + 1e-12
        angle = strength * math.atan2(slid, max(radius, length / 2))
        cosine, sine = math.cos(angle), math.sin(angle)
        for i in range(d):
            if radius > length / 2:
                means[mode, i] -= strength * (means[mode, i] - centre[i]) * (1 - radius / math.hypot(radius, slid))
            for j in range(d):
                entry = (i == j) + (cosine - 1) * (out[i] * out[j] + along[i] * along[j] / slid**2)
                entry += sine * (along[i] * out[j] - out[i] * along[j]) / slid
                rotations[mode, i, j] = rotations[mode, d + i, d + j] = entry
        for i in range(d):
            along[i] = means[mode, d + i]
        for i in range(d):
            means[mode, d + i] = dot(rotations[mode, i], along, d)
    return rotations
