"""The twin of `TobitFilter.predict`, for `ConstantVelocity` and `ConstantTurn`."""

import math

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.filters.kernels.matrices import dot
from secure_tracking.filters.tobit import LEAST_WEIGHT
from secure_tracking.jit import compiled
from secure_tracking.models.kinematics import add_turn, axis_terms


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
def _mix(weights: Array, means: Array, covariances: Array, switch: float, decay: Array, first: int) -> None:
    """Mix the modes. In the same pass, the covariances' rows from `first` on decay, which is all their motion."""
    modes, n = means.shape
    mean, covariance = collapse(weights, means, covariances, n)
    apart = np.empty(n)
    for mode in range(modes):
        share, P = 0.0, covariances[mode]
        if modes > 1:
            weights[mode] = (1 - switch) * weights[mode] + switch / modes + LEAST_WEIGHT
            share = switch / modes / weights[mode]
        for i in range(n):
            apart[i] = means[mode, i] - mean[i]
            means[mode, i] -= share * apart[i]
        for i in range(first):
            own = (1 - share) * apart[i]
            for j in range(n):
                P[i, j] += share * (covariance[i, j] - P[i, j] + own * apart[j])
        for i in range(first, n):
            own, kept = (1 - share) * apart[i], decay[i]
            for j in range(n):
                P[i, j] = kept * decay[j] * (P[i, j] + share * (covariance[i, j] - P[i, j] + own * apart[j]))


@compiled
def predict(
    weights: Array,
    means: Array,
    covariances: Array,
    dt: float,
    switch: float,
    d: int,
    densities: Array,
    shares: Array,
    damping: float,
    turn_rate: float | None,
    drift_variances: Array,
    drift_rates: Array,
) -> None:
    """A `turn_rate` of None is straight motion, for which numba compiles no turn."""
    modes, n = means.shape
    reach, kept, pp, pv, vv = axis_terms(dt, damping)
    # The Jacobian is diagonal below its first k rows, and those reach only its first c columns.
    k, c = 2 * d, 2 * d + (turn_rate is not None)
    F, rows, decay, moved = np.zeros((k, c)), np.empty((k, n)), np.ones(n), np.empty(k)
    for i in range(d):
        F[i, i], F[i, d + i], F[d + i, d + i] = 1.0, reach, kept
    for i in range(k, n):
        same = i > k and drift_rates[i - k] == drift_rates[i - k - 1]
        decay[i] = decay[i - 1] if same else math.exp(-dt * drift_rates[i - k])
    _mix(weights, means, covariances, switch, decay, c)
    for mode in range(modes):
        m, P = means[mode], covariances[mode]
        if turn_rate is not None:
            add_turn(F, m, d, dt, damping, turn_rate)
        for i in range(k):
            moved[i] = dot(F[i], m, k)
            for j in range(n):
                rows[i, j] = 0.0
            for column in range(c):
                entry = F[i, column]
                if entry != 0:
                    for j in range(n):
                        rows[i, j] += entry * P[column, j]
        for i in range(k):
            m[i] = moved[i]
            for j in range(i + 1):
                P[i, j] = P[j, i] = dot(rows[i], F[j], c)
            for j in range(k, n):
                P[i, j] = P[j, i] = rows[i, j] * decay[j]
        for i in range(k, c):
            for j in range(k, n):
                P[i, j] *= decay[i] * decay[j]
        for i in range(k, n):
            m[i] *= decay[i]
            P[i, i] += drift_variances[i - k] * (1 - decay[i] * decay[i])
        for i in range(d):
            density = densities[mode] * shares[i]
            P[i, i] += density * pp
            P[d + i, d + i] += density * vv
            P[i, d + i] += density * pv
            P[d + i, i] += density * pv
