"""One Gauss-Newton step on a whole recording, with time and memory in proportion to its length.

The normal equations are block-tridiagonal, so a Kalman filter and a disturbance smoother (de Jong, Koopman) solve them.
Constants such as the calibration are terms of the state. Going backwards, r and N are the gradient and the curvature
of the later data's log-likelihood, so that a smoothed mean is m + P r, and its covariance P − P N P.
"""

import math

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.filters.kernels.matrices import add_outer, dot
from secure_tracking.filters.kernels.prediction import propagate
from secure_tracking.jit import compiled
from secure_tracking.models.kinematics import fill_straight
from secure_tracking.tracking.odometry.motion import fill_driven
from secure_tracking.tracking.smoothing.problem import Motion, Rows, Solution, Terms


@compiled
def solve(terms: Terms, motion: Motion, seen: Rows, mean: Array, P: Array, solution: Solution) -> None:
    """Linearize the motion at the solution's states, and overwrite it. `mean` and `P` are the first knot's prior."""
    knots, n, k, c = len(motion.dt), len(mean), len(terms.rows), len(terms.core)
    F, shift, Q = np.zeros((1, k, c)), np.zeros((1, k)), np.zeros((1, k, k))
    step = F, shift, Q, np.ones(n), np.zeros(n), np.zeros((1, c))
    gains, rows = np.empty((len(seen.forces), n)), np.empty((knots, len(terms.shown), n))
    _filter(terms, motion, seen, mean, P, solution, step, gains, rows)
    gradients, first = np.empty((knots, c)), np.zeros(n)
    _smooth(terms, motion, seen, solution, step, gains, rows, gradients, first)
    for i in range(n):
        gains[0, i] = mean[i] + dot(P[i], first, n)
    _integrate(terms, motion, solution.states, step, gradients, gains[0])


@compiled
def _fill_step(terms: Terms, motion: Motion, states: Array, knot: int, step: tuple) -> None:
    F, shift, Q, decay, noise, at = step
    d, heading, dt = len(terms.rows) // 2, len(terms.rows) - 1, motion.dt[knot]
    densities, variances = motion.noises[knot, :1], motion.drift_variances
    fill_straight(F, Q, decay, noise, dt, d, densities, motion.shares, motion.damping, variances, motion.drift_rates)
    lost = 0.0
    for i in range(2 * d, len(decay)):
        if motion.paces[i]:
            if motion.paces[i] != motion.paces[i - 1]:
                lost = -math.expm1(-motion.paces[i] * motion.ageing[knot])
            decay[i], noise[i] = 1 - lost, variances[i - 2 * d] * lost * (2 - lost)
    for i in range(len(terms.rows)):
        shift[0, i] = 0.0
    if motion.is_driven[knot]:
        for i in range(len(terms.core)):
            at[0, i] = states[knot - 1, i]
        wander, yawing = motion.noises[knot, 1], motion.noises[knot, 2]
        fill_driven(F[0], shift[0], Q[0], at[0], motion.nominal, dt, motion.controls[knot], wander, yawing)
    for i in range(d):
        Q[0, i, i] += motion.leaps[knot, 0]
    if heading == 2 * d:
        Q[0, heading, heading] += motion.leaps[knot, 1]


@compiled
def _filter(
    terms: Terms,
    motion: Motion,
    seen: Rows,
    mean: Array,
    covariance: Array,
    solution: Solution,
    step: tuple,
    gains: Array,
    rows: Array,
) -> None:
    """Leave each observation's P Hᵀ, predicted mean and variance, and at each knot the shown rows of P."""
    n, d = len(mean), len(terms.rows) // 2
    means, covariances = mean.copy().reshape(1, n), covariance.copy().reshape(1, n, n)
    spare = np.empty((len(terms.rows), n))
    m, P, count = means[0], covariances[0], seen.terms.shape[1]
    for knot in range(len(motion.dt)):
        if knot:
            _fill_step(terms, motion, solution.states, knot, step)
            propagate(means, covariances, terms.rows, terms.core, step[0], step[1], step[2], step[3], step[4], spare)
        for j in range(seen.ends[knot - 1] if knot else 0, seen.ends[knot]):
            for entry in range(seen.is_fresh.shape[1]):
                if seen.is_fresh[j, entry]:
                    term = seen.terms[j, entry]
                    _forget(m, P, term)
                    P[term, term] = motion.drift_variances[term - 2 * d]
            at, H, h = seen.terms[j], seen.slopes[j], seen.constants[j]
            PH, s = gains[j], 0.0
            for i in range(n):
                PH[i] = 0.0
            for entry in range(count):
                h += H[entry] * m[at[entry]]
                for i in range(n):
                    PH[i] += H[entry] * P[at[entry], i]
            for entry in range(count):
                s += H[entry] * PH[at[entry]]
            solution.means[j], solution.variances[j], kept = h, s, 1 / (1 + seen.precisions[j] * s)
            for i in range(n):
                m[i] += PH[i] * (seen.forces[j] - seen.precisions[j] * h) * kept
            add_outer(P, PH, PH, -seen.precisions[j] * kept)
        for place in range(len(terms.shown)):
            for i in range(n):
                rows[knot, place, i] = P[terms.shown[place], i]


@compiled
def _smooth(
    terms: Terms,
    motion: Motion,
    seen: Rows,
    solution: Solution,
    step: tuple,
    gains: Array,
    rows: Array,
    gradients: Array,
    r: Array,
) -> None:
    """Leave each knot's r in `gradients`, as it is before that knot's observations, and the first one whole in `r`."""
    n, shown = len(r), terms.shown
    for i in range(n):
        solution.drifts[0, i] = solution.drifts[1, i] = 0.0
    N, pulled, spare = np.zeros((n, n)), np.empty(n), np.empty((len(terms.rows), n))
    count = seen.terms.shape[1]
    for knot in range(len(motion.dt) - 1, -1, -1):
        for a in range(len(shown)):
            for i in range(n):
                pulled[i] = dot(N[i], rows[knot, a], n)
            for b in range(a + 1):
                entry = rows[knot, a, shown[b]] - dot(pulled, rows[knot, b], n)
                solution.covariances[knot, a, b] = solution.covariances[knot, b, a] = entry
        for j in range(seen.ends[knot] - 1, (seen.ends[knot - 1] if knot else 0) - 1, -1):
            at, H = seen.terms[j], seen.slopes[j]
            PH, h, s, precision = gains[j], solution.means[j], solution.variances[j], seen.precisions[j]
            for i in range(n):
                pulled[i] = dot(N[i], PH, n)
            kept, later, sharpening = 1 / (1 + precision * s), dot(PH, r, n), dot(PH, pulled, n)
            push, weight = (seen.forces[j] - precision * (h + later)) * kept, precision * kept
            solution.means[j], solution.variances[j] = h + later + s * push, kept * (s - kept * sharpening)
            for a in range(count):
                r[at[a]] += H[a] * push
                for i in range(n):
                    N[at[a], i] -= weight * H[a] * pulled[i]
                for i in range(n):
                    N[i, at[a]] -= weight * H[a] * pulled[i]
                for b in range(count):
                    N[at[a], at[b]] += weight * (1 + weight * sharpening) * H[a] * H[b]
            for entry in range(seen.is_fresh.shape[1]):
                if seen.is_fresh[j, entry]:
                    _forget(r, N, seen.terms[j, entry])
        for i in range(len(terms.core)):
            gradients[knot, i] = r[terms.core[i]]
        if knot:
            _fill_step(terms, motion, solution.states, knot, step)
            _weigh_noises(terms, motion, knot, step, r, N, solution)
            _step_back(terms, step, r.reshape(n, 1), spare)
            for _ in range(2):
                _step_back(terms, step, N, spare)
                _transpose(N)


@compiled
def _weigh_noises(terms: Terms, motion: Motion, knot: int, step: tuple, r: Array, N: Array, solution: Solution) -> None:
    Q, noise, d, driven = step[2][0], step[4], len(terms.rows) // 2, motion.is_driven[knot]
    sizes, freedoms = solution.sizes[knot], solution.freedoms[knot]
    for source in range(3):
        sizes[source] = freedoms[source] = 0.0
    for i in range(2 * d):
        # Odometry with no height leaves that axis to the acceleration.
        if Q[i % d, d + i % d] > 0:
            for j in (i % d, d + i % d):
                entry = Q[i, j] - motion.leaps[knot, 0] * (i == j < d)
                sizes[0] += entry * r[i] * r[j]
                freedoms[0] += entry * N[i, j]
        elif driven and i < d:
            sizes[1] += motion.noises[knot, 1] * r[i] * r[i]
            freedoms[1] += motion.noises[knot, 1] * N[i, i]
    if driven:
        heading = terms.rows[-1]
        sizes[2], freedoms[2] = motion.noises[knot, 2] * r[heading] ** 2, motion.noises[knot, 2] * N[heading, heading]
    for i in range(len(r)):
        solution.drifts[0, i] += noise[i] * r[i] * r[i]
        solution.drifts[1, i] += noise[i] * N[i, i]


@compiled
def _step_back(terms: Terms, step: tuple, matrix: Array, spare: Array) -> None:
    """Multiply from the left by the transpose of the step's Jacobian."""
    F, decay, width = step[0][0], step[3], matrix.shape[1]
    for a in range(len(terms.rows)):
        for j in range(width):
            spare[a, j], matrix[terms.rows[a], j] = matrix[terms.rows[a], j], 0.0
    for i in range(len(matrix)):
        for j in range(width):
            matrix[i, j] *= decay[i]
    for a in range(len(terms.rows)):
        for b in range(len(terms.core)):
            if F[a, b] != 0:
                entry, column = F[a, b], terms.core[b]
                for j in range(width):
                    matrix[column, j] += entry * spare[a, j]


@compiled
def _integrate(terms: Terms, motion: Motion, states: Array, step: tuple, gradients: Array, first: Array) -> None:
    """Run the motion from the first smoothed state, with each step's smoothed disturbance, which is Q r."""
    F, shift, Q, decay, noise = step[0][0], step[1][0], step[2][0], step[3], step[4]
    k, c = len(terms.rows), len(terms.core)
    x, moved = np.empty(c), np.empty(c)
    for i in range(c):
        x[i] = first[terms.core[i]]
    for knot in range(1, len(states) + 1):
        if knot < len(states):
            _fill_step(terms, motion, states, knot, step)
            for i in range(c):
                if i < k:
                    moved[i] = shift[i] + dot(F[i], x, c) + dot(Q[i], gradients[knot], k)
                else:
                    moved[i] = decay[terms.core[i]] * x[i] + noise[terms.core[i]] * gradients[knot, i]
        for i in range(c):
            states[knot - 1, i], x[i] = x[i], moved[i]


@compiled
def _forget(vector: Array, matrix: Array, term: int) -> None:
    vector[term] = 0.0
    for i in range(len(vector)):
        matrix[term, i] = matrix[i, term] = 0.0


@compiled
def _transpose(matrix: Array) -> None:
    for i in range(len(matrix)):
        for j in range(i):
            matrix[i, j], matrix[j, i] = matrix[j, i], matrix[i, j]
