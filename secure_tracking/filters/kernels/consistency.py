"""Keeps a mixture of Gaussians from learning what only its own linearization says."""

import math

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.filters.kernels.matrices import dot
from secure_tracking.jit import compiled, inlined

# Within about this distance of level sensors, in m, the square of the depth is no better a coordinate than the depth.
_SHALLOW = 0.2


@compiled
def remember(means: Array, covariances: Array, held: int) -> Array:
    """For `restore`: each mode's mean, and the three entries of the covariance of two terms."""
    modes, n = means.shape
    before = np.empty((modes, n + 3))
    for mode in range(modes):
        for i in range(n):
            before[mode, i] = means[mode, i]
        for i in range(3):
            before[mode, n + i] = covariances[mode, held + i // 2, held + (i > 0)]
    return before


@compiled
def restore(
    means: Array,
    covariances: Array,
    before: Array,
    held: int,
    share: float,
    pivot: Array,
    arc: float,
    heading: int,
    depth: int,
) -> None:
    """Apply a `Caution` after an update."""
    if share > 0:
        _unlearn(means, covariances, before, held, share)
    if depth >= 0 and arc == 0:
        _carry_depth(means, covariances, before, depth)
    if heading >= 0:
        _carry_heading(means, covariances, before, heading)
    elif arc > 0:
        _bend(means, covariances, before, pivot, arc)


@compiled
def renew(weights: Array, means: Array, P: Array, terms: Array, fresh: Array, variances: Array) -> tuple[float, float]:
    old_mean = old_variance = 0.0
    for mode in range(len(weights)):
        old_mean += weights[mode] * means[mode, terms[0]]
        old_variance += weights[mode] * P[mode, terms[0], terms[0]]
        for place in range(len(terms)):
            term = terms[place]
            for other in range(means.shape[1]):
                P[mode, term, other] = P[mode, other, term] = 0.0
            means[mode, term], P[mode, term, term] = fresh[place], variances[place]
    return old_mean, old_variance


@compiled
def _unlearn(means: Array, covariances: Array, before: Array, first: int, share: float) -> None:
    """Take back a share of what an update said of two terms, and keep what it said of the rest given those.

    Where the geometry cannot observe scale and offset, all that a Gaussian filter learns of them is the error of its
    own linearization, and that adds up.
    """
    n, second = means.shape[1], first + 1
    left, right = np.empty(n), np.empty(n)
    for mode in range(len(means)):
        m, P, old = means[mode], covariances[mode], before[mode]
        # A term that is fixed has no variance.
        a, b, c = P[first, first] + 1e-20, P[first, second], P[second, second] + 1e-20
        aa, ab = share * (old[n] - P[first, first]), share * (old[n + 1] - b)
        bb = share * (old[n + 2] - P[second, second])
        to_first, to_second = old[first] - m[first], old[second] - m[second]
        for i in range(n):
            left[i] = (c * P[first, i] - b * P[second, i]) / (a * c - b * b)
            right[i] = (a * P[second, i] - b * P[first, i]) / (a * c - b * b)
            m[i] += share * (to_first * left[i] + to_second * right[i])
        for i in range(n):
            by_left, by_right = aa * left[i] + ab * right[i], ab * left[i] + bb * right[i]
            for j in range(n):
                P[i, j] += by_left * left[j] + by_right * right[j]


@compiled
def _bend(means: Array, covariances: Array, before: Array, centre: Array, strength: float) -> None:
    """Bend each mode's step around `centre`, and turn position and velocity with it.

    Seen from one direction, the uncertainty is a thin arc around the sensors. An update slides the mean along the
    arc's tangent. Unless the covariance turns with it, the next range cuts the old ellipse at an angle, and the filter
    learns a bearing that no range gave.
    """
    d = len(centre)
    rotation, out, along = np.empty((d, d)), np.empty(d), np.empty(d)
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
                rotation[i, j] = entry
        P = covariances[mode]
        _rotate(means[mode], d, rotation, along)
        for first in (0, d):
            for j in range(len(P)):
                _rotate(P[j], first, rotation, along)
            for j in range(len(P)):
                _rotate(P[:, j], first, rotation, along)


@inlined
def _rotate(vector: Array, first: int, rotation: Array, spare: Array) -> None:
    for i in range(len(rotation)):
        spare[i] = vector[first + i]
    for i in range(len(rotation)):
        vector[first + i] = dot(rotation[i], spare, len(rotation))


@compiled
def _carry_heading(means: Array, covariances: Array, before: Array, heading: int) -> None:
    """A wrong heading turns the whole path. Move that part of the position's error along with the position.

    This is the covariance of an invariant EKF. Without it, ranges to one sensor would seem to tell the heading.
    """
    for mode in range(len(means)):
        P, x, y = covariances[mode], before[mode, 1] - means[mode, 1], means[mode, 0] - before[mode, 0]
        for j in range(len(P)):
            P[0, j] += x * P[heading, j]
            P[1, j] += y * P[heading, j]
        for j in range(len(P)):
            P[j, 0] += x * P[j, heading]
            P[j, 1] += y * P[j, heading]


@compiled
def _carry_depth(means: Array, covariances: Array, before: Array, depth: int) -> None:
    """Under level sensors a range is nearly linear in the depth's square, so take the step and the error in that.

    Otherwise each new slope would seem to tell the depth from the calibration, and the target would drift upwards.
    """
    for mode in range(len(means)):
        P, old, new = covariances[mode], before[mode, depth], means[mode, depth]
        ratio = math.sqrt((old * old + _SHALLOW**2) / (new * new + _SHALLOW**2))
        means[mode, depth] = new = old + (new - old) * 2 * ratio / (1 + ratio)
        ratio = math.sqrt((old * old + _SHALLOW**2) / (new * new + _SHALLOW**2))
        for j in range(len(P)):
            P[depth, j] *= ratio
        for j in range(len(P)):
            P[j, depth] *= ratio
