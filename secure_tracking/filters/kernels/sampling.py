"""The twin of the importance sampling in `GaussianParticleFilter`, for a `Distance`: `whiten`, `propose` and `correct`.

They follow the Tobit update, and work on each mode whose `notes` ask for particles. Those lie along the rows of `work`,
so that the loops over them become vector instructions.
"""

import math

from secure_tracking.arrays import Array
from secure_tracking.filters.gaussian_pf import DEFENSIVE_EVERY, JITTER, LEAST_EFFECTIVE
from secure_tracking.filters.kernels.matrices import add_outer, add_scaled, dot, factor, solve_lower, solve_upper
from secure_tracking.filters.kernels.update import CROSS, CURVATURE, PAIRS, PREDICTED, SHIFT, SHRINKAGE, VARIANCE
from secure_tracking.filters.tobit import LEAST_VARIANCE
from secure_tracking.jit import helper, kernel, scratch
from secure_tracking.link.moments import conditioned, exp, fill_sums, moments

# The rows of `work`: the true and the linearized measurement, prediction / proposal, the likelihood's three sums,
# and from the last on, ξ and r.
_TRUE, _CONTROL, _RATIO, _SUMS, COORDINATES = 0, 1, 2, 3, 6
_LEAST_PIECE = 1e-3


@kernel
def whiten(means: Array, P: Array, form: Array, notes: Array, bases: Array, shapes: Array) -> None:
    """Write the prediction as its mean + Bᵀ (ξ, r), where ξ and r are standard normal, and only ξ is seen bent.

    `bases` get B. With form · (x, 1) = L ξ + z, `shapes` get (L, z), and then the linearized measurement's slopes η.
    """
    n, d = means.shape[1], len(form) - 1
    for mode in range(len(means)):
        if not notes[mode, PAIRS]:
            continue
        B, L, eta, PH = bases[mode], shapes[mode], shapes[mode, d + 1], notes[mode, CROSS:]
        s2 = notes[mode, VARIANCE]
        for i in range(d + 1):
            # The terms in η undo the Tobit update.
            eta[i] = dot(PH, form[i], n)
            L[i, d] = dot(means[mode], form[i], n) + form[i, n] - eta[i] * notes[mode, SHIFT] / math.sqrt(s2)
            add_scaled(B[i], PH, eta[i] * (1 - notes[mode, SHRINKAGE]) / s2 if i < d else 1.0)
            for k in range(n if i < d else 0):
                if form[i, k] != 0:
                    add_scaled(B[i], P[mode, k], form[i, k])
            for j in range(min(i + 1, d)):
                L[i, j] = dot(B[j], form[i], n)
        if not factor(L, d):
            notes[mode, PAIRS] = 0.0
            continue
        solve_lower(L, L[d], d)
        solve_lower(L, eta, d)
        eta[d] = math.sqrt(max(s2 - notes[mode, CURVATURE] - dot(eta, eta, d), 0.0) + JITTER * s2 + LEAST_VARIANCE)
        for i in range(d + 1):
            slopes = shapes[mode, i + (i == d)]
            for k in range(i):
                add_scaled(B[i], B[k], -slopes[k])
            for j in range(n):
                B[i, j] /= slopes[i]


@kernel
def propose(notes: Array, shapes: Array, height: float, draws: Array, work: Array) -> None:
    """Antithetic particles with the proposal's exact moments, and the first three rows of `work` for each."""
    d = draws.shape[1]
    for mode in range(len(notes)):
        pairs = int(notes[mode, PAIRS])
        if not pairs:
            continue
        L, eta, count, xi = shapes[mode], shapes[mode, d + 1], 2 * pairs, work[mode, COORDINATES:]
        true, control, ratio, part = work[mode, _TRUE], work[mode, _CONTROL], work[mode, _RATIO], work[mode, _SUMS]
        norm = math.sqrt(dot(eta, eta, d)) + LEAST_VARIANCE
        for index in range(count):
            control[index] = 0.0
        for i in range(d):
            own = xi[i, :count]
            for pair in range(pairs):
                own[pair], own[pairs + pair] = draws[pair, i], -draws[pair, i]
            for k in range(i):
                add_scaled(own, xi[k], -dot(own, xi[k], count) / count)
            add_scaled(own, own, math.sqrt(count / dot(own, own, count)) - 1)
            add_scaled(control[:count], own, eta[i] / norm)
        # The proposal differs from the prediction along η alone.
        length = norm / math.sqrt(notes[mode, VARIANCE])
        centre, width = length * notes[mode, SHIFT], math.sqrt(1 - min(length, 1.0) ** 2 * (1 - notes[mode, SHRINKAGE]))
        share, h = ((pairs + DEFENSIVE_EVERY - 1) // DEFENSIVE_EVERY) / pairs, notes[mode, PREDICTED]
        for index in range(count):
            drawn, pair = control[index], index - pairs * (index >= pairs)
            along = drawn if pair % DEFENSIVE_EVERY == 0 else centre + width * drawn
            proposal = exp(min(max((along**2 - ((along - centre) / width) ** 2) / 2, -200.0), 200.0)) / width
            ratio[index] = 1 / (share + (1 - share) * proposal)
            true[index], control[index], part[index] = height * height, h + along * norm, along - drawn
        for i in range(d):
            add_scaled(xi[i, :count], part, eta[i] / norm)
        for i in range(d + 1):
            for index in range(count):
                part[index] = L[i, d]
            for k in range(min(i + 1, d)):
                add_scaled(part[:count], xi[k], L[i, k])
            for index in range(count):
                true[index] = true[index] + part[index] ** 2 if i < d else math.sqrt(true[index]) + part[index]


@kernel
def correct(
    weights: Array,
    means: Array,
    P: Array,
    notes: Array,
    bases: Array,
    shapes: Array,
    work: Array,
    pieces: Array,
    floor: float,
    components: Array,
) -> float:
    """Move each mode by what the particles say, less what they say of the linearized measurement.

    Return the factor by which the reading's probability changes.
    """
    _, size, n = bases.shape
    totals, centres, roots, change, changed = scratch(2), scratch(2, size), scratch(2, size, size), 0.0, scratch(n)
    pulled = scratch(size)
    for mode in range(len(weights)):
        count = 2 * int(notes[mode, PAIRS])
        if not count:
            continue
        eta, s2, own = shapes[mode, size], notes[mode, VARIANCE], work[mode]
        rest, shift, lost = eta[size - 1] ** 2, notes[mode, SHIFT] / math.sqrt(s2), (1 - notes[mode, SHRINKAGE]) / s2
        for row in range(2):
            variance = rest + notes[mode, CURVATURE] * (row == _CONTROL)
            fill_sums(pieces, components, own[row, :count], variance, own[_SUMS:])
            totals[row] = _estimate(own, count, floor, rest / variance, centres[row], roots[row])
        if totals[_TRUE] == 0 or totals[_CONTROL] == 0:
            continue
        weights[mode] *= totals[_TRUE] / totals[_CONTROL]
        # T maps the control's estimate to the true one. On the exact posterior, it takes out their shared error.
        T, B = roots[_TRUE], bases[mode]
        for i in range(size):
            solve_upper(roots[_CONTROL], T[i], size)
            pulled[i] = dot(T[i], eta, size)
        for i in range(size):
            step = centres[_TRUE, i] - dot(T[i], centres[_CONTROL], size) + (pulled[i] - eta[i]) * shift
            add_scaled(means[mode], B[i], step)
            for j in range(n):
                changed[j] = 0.0
            for k in range(size):
                step = dot(T[i], T[k], size) - (i == k) - (pulled[i] * pulled[k] - eta[i] * eta[k]) * lost
                add_scaled(changed, B[k], step)
            add_outer(P[mode], B[i], changed, 1.0)
    for mode in range(len(weights)):
        change += weights[mode]
    for mode in range(len(weights)):
        weights[mode] /= change
    return change


@helper
def _estimate(work: Array, count: int, floor: float, seen: float, mean: Array, root: Array) -> float:
    """Fill in the mean and the covariance's factor. Return the total weight, or 0 if too few particles carry it.

    `seen` is the share of r in the variance that the sums were taken with.
    """
    size, total, leftover = len(mean), 0.0, 0.0
    weights, first, second, points = work[_SUMS], work[_SUMS + 1], work[_SUMS + 2], work[COORDINATES:]
    ratio, last = work[_RATIO], points[size - 1]
    for index in range(count):
        probability, shift, shrinkage = conditioned(floor, weights[index], first[index], second[index])
        weights[index], last[index] = ratio[index] * probability, shift * math.sqrt(seen)
        total, leftover = total + weights[index], leftover + weights[index] * (1 - seen * (1 - shrinkage))
    for index in range(count):
        weights[index] /= total
    trace = leftover = leftover / total
    for i in range(size):
        mean[i], own = dot(weights, points[i], count), points[i]
        for index in range(count):
            first[index] = weights[index] * (own[index] - mean[i])
        for j in range(size):
            root[i, j] = dot(first, points[j], count) if j <= i else 0.0
        trace += root[i, i]
    for i in range(size):
        root[i, i] += JITTER * (1 + trace) + leftover * (i == size - 1)
    is_carried = dot(weights, weights, count) * LEAST_EFFECTIVE * (size - 1) <= 1
    return total if is_carried and factor(root, size) else 0.0


@kernel
def mark_weighty(notes: Array, pieces: Array, floor: float, components: Array, marks: Array) -> None:
    """The pieces that bear on a somewhat wider prediction. The rest would move the truth and the control alike."""
    for mode in range(len(notes)):
        mean, variance = notes[mode, PREDICTED], 2 * notes[mode, VARIANCE]
        if notes[mode, PAIRS]:
            least = _LEAST_PIECE * moments(pieces, floor, components, mean, variance)[0]
            for piece in range(len(pieces)):
                marks[piece] |= moments(pieces[piece : piece + 1], 0.0, components, mean, variance)[0] >= least
