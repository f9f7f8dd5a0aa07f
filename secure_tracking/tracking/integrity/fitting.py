"""Robust least squares on rounds of ranges: a position for each round, and the terms that all rounds share.

The terms are the scale, the offset, a bias for each sensor, and a move (x, y, z) of one sensor or of all.
"""

import math
from typing import NamedTuple

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.filters.kernels.matrices import factor, solve_factored
from secure_tracking.jit import compiled, inlined

NOBODY, EVERYONE = -1, -2
_TAIL = 4.0  # Student's degrees of freedom
# The prior on a noise that is s times the expected one falls as this power of s, or of 1 / s.
_NOISE_PRIOR, _LEAST_NOISE = 4.0, 0.5
_MOST_STEPS, _PLACING_STEPS, _SETTLED = 25, 6, 5e-3
_SETTLED_COST = 0.15


class Problem(NamedTuple):
    ranges: Array  # (rounds, sensors), less the stated offsets; NaN where there is none
    sigmas: Array
    places: Array  # (sensors, 3); in 2-D, z is the height above the target
    stretch: float  # 1 + the stated scale
    dimensions: int
    side: int  # the sign of z, if it is known
    reach: float  # m: the width of a weak prior on each position
    mover: int  # the sensor that the move applies to
    priors: Array  # the standard deviation of each term


@inlined
def _residual(problem: Problem, terms: Array, x: Array, k: int, j: int, sight: Array) -> tuple[float, float]:
    """Also the distance. `sight` gets the range's slope in the position."""
    squared, moves = 1e-12, problem.mover == j or problem.mover == EVERYONE
    for i in range(3):
        sight[i] = x[k, i] - problem.places[j, i] - moves * terms[len(terms) - 3 + i]
        squared += sight[i] * sight[i]
    distance, stretch = math.sqrt(squared), problem.stretch + terms[0]
    for i in range(3):
        sight[i] *= stretch / distance
    return problem.ranges[k, j] - stretch * distance - terms[1] - terms[2 + j], distance


@compiled
def place(problem: Problem, terms: Array, x: Array, k: int, noise: float, damping: float) -> float:
    """Move row `k` of `x` to the nearest position that fits that round, and return its cost."""
    d, normal, step, sight = problem.dimensions, np.empty((3, 3)), np.empty(3), np.empty(3)
    cost = 0.0
    for number in range(_PLACING_STEPS + 1):
        cost = farthest = 0.0
        for i in range(d):
            step[i] = 0.0
            for c in range(d):
                normal[i, c] = damping * (i == c)
        for j in range(len(problem.sigmas)):
            if not math.isnan(problem.ranges[k, j]):
                miss, distance = _residual(problem, terms, x, k, j, sight)
                variance, farthest = (noise * problem.sigmas[j]) ** 2, max(farthest, distance)
                cost += (_TAIL + 1) / 2 * math.log1p(miss * miss / (_TAIL * variance))
                # The first steps are those of plain least squares, so that a far start is not taken for outliers.
                weight = (_TAIL + 1) / (_TAIL * variance + miss * miss * (number > 2))
                for i in range(d):
                    step[i] += weight * miss * sight[i]
                    for c in range(d):
                        normal[i, c] += weight * sight[i] * sight[c]
        if number < _PLACING_STEPS and factor(normal, d):
            solve_factored(normal, step, d)
            _move(x, k, step, d, farthest / 2, problem.side)
    return cost


@inlined
def _move(x: Array, k: int, step: Array, d: int, longest: float, side: int) -> float:
    length = 0.0
    for i in range(d):
        length += step[i] * step[i]
    length = math.sqrt(length)
    for i in range(d):
        x[k, i] += step[i] * min(1.0, longest / (length + 1e-12))
    if side:
        x[k, 2] = side * abs(x[k, 2])
    return length


@compiled
def _place_all(problem: Problem, terms: Array, x: Array, noise: float) -> None:
    """Each round starts from where it is, from the one before it, and from two opposite points."""
    best, own, damping = np.empty(3), np.empty(3), 1 / problem.reach**2
    for k in range(len(x)):
        least = math.inf
        for i in range(3):
            own[i] = x[k, i]
        for start in range(4):
            for i in range(problem.dimensions):
                x[k, i] = (own[i], x[max(k - 1, 0), i], -own[i], problem.reach / 8 * (1 - 2 * (k % 2)))[start]
            # A mirror image that fits no better leaves the round on its own side.
            cost = place(problem, terms, x, k, noise, damping) + 0.5 * (start > 0)
            if start == 0 or cost < least:
                least = cost
                for i in range(3):
                    best[i] = x[k, i]
        for i in range(3):
            x[k, i] = best[i]


@compiled
def fit(problem: Problem, terms: Array, x: Array, noise: float, search: bool, spreads: Array) -> tuple[float, float]:
    """Refine `terms` and the positions `x`. Return minus the log of the evidence, and the noise over the expected one.

    `spreads` gets a position's covariance from the terms' uncertainty, and that from the expected noise.
    """
    (rounds, m), d, p = problem.ranges.shape, problem.dimensions, len(terms)
    shared, pull, sight, slopes = np.empty((p, p)), np.empty(p), np.empty(3), np.empty(6)
    links, own, normals = np.empty((rounds, p + 1, 3)), np.empty((p + 1, 3)), np.empty((rounds, 3, 3))
    columns, step = np.array([0, 1, 0, p - 3, p - 2, p - 1]), np.empty(3)
    noise, cost, freedom, weak = 4.0 if search else noise, 0.0, 0.0, 1 / problem.reach**2
    last_cost = math.inf
    for number in range(_MOST_STEPS):
        if search and number % 8 == 0 and number < 16:
            _place_all(problem, terms, x, noise)
        cost = squares = freedom = 0.0
        for a in range(p):
            pull[a] = -terms[a] / problem.priors[a] ** 2
            cost += (terms[a] / problem.priors[a]) ** 2 / 2
            for b in range(p):
                shared[a, b] = (a == b) / problem.priors[a] ** 2
        for k in range(rounds):
            normal, count = normals[k], 0
            for i in range(d):
                for a in range(p + 1):
                    own[a, i] = 0.0
                for c in range(d):
                    normal[i, c] = weak * (i == c)
            for j in range(m):
                if math.isnan(problem.ranges[k, j]):
                    continue
                miss, slopes[0] = _residual(problem, terms, x, k, j, sight)
                variance, count = (noise * problem.sigmas[j]) ** 2, count + 1
                weight = (_TAIL + 1) / (_TAIL * variance + miss * miss)
                cost += (_TAIL + 1) / 2 * math.log1p(miss * miss / (_TAIL * variance)) + math.log(problem.sigmas[j])
                squares += weight * miss * miss * noise * noise
                slopes[1], slopes[2], columns[2] = 1.0, 1.0, 2 + j
                used = 6 if problem.mover == j or problem.mover == EVERYONE else 3
                for i in range(3):
                    slopes[3 + i] = -sight[i]
                for a in range(used):
                    pull[columns[a]] += weight * miss * slopes[a]
                    for b in range(used):
                        shared[columns[a], columns[b]] += weight * slopes[a] * slopes[b]
                    for i in range(d):
                        own[columns[a], i] += weight * slopes[a] * sight[i]
                for i in range(d):
                    own[p, i] += weight * miss * sight[i]
                    # The range's curvature, which alone holds a position in the sensors' own plane.
                    normal[i, i] += weight * abs(miss) / slopes[0]
                    for c in range(d):
                        normal[i, c] += weight * sight[i] * sight[c]
            freedom += max(count - d, 0)
            if not factor(normal, d):
                return math.inf, 1.0
            # Eliminate the position. The last row of `links` is its own step.
            for a in range(p + 1):
                for i in range(d):
                    step[i] = own[a, i]
                solve_factored(normal, step, d)
                for i in range(d):
                    links[k, a, i] = step[i]
                for b in range(min(a + 1, p)):
                    product = 0.0
                    for i in range(d):
                        product += own[b, i] * step[i]
                    if a < p:
                        shared[a, b] -= product
                    else:
                        pull[b] -= product
        cost += freedom * math.log(noise) + _NOISE_PRIOR * abs(math.log(noise))
        if not factor(shared, p):
            return math.inf, 1.0
        solve_factored(shared, pull, p)
        largest = 0.0
        for a in range(p):
            largest = max(largest, abs(pull[a]))
        share = min(1.0, problem.reach / 8 / (largest + 1e-12))
        for a in range(p):
            terms[a] += share * pull[a]
        terms[0] = min(max(terms[0], -0.4), 0.4)
        for k in range(rounds):
            for i in range(d):
                step[i] = links[k, p, i]
                for a in range(p):
                    step[i] -= links[k, a, i] * share * pull[a]
            largest = max(largest, _move(x, k, step, d, problem.reach / 4, problem.side) / 10)
        before, noise = (
            noise,
            max(
                math.sqrt(squares / (freedom + _NOISE_PRIOR)),
                min(math.sqrt(squares / max(freedom - p, 1e-9)), 1.0) if freedom > 2 * p else 1.0,
                _LEAST_NOISE,
            ),
        )
        is_settled, last_cost = largest < _SETTLED or abs(last_cost - cost) < _SETTLED_COST, cost
        if is_settled and abs(noise - before) < 0.02 * noise and (number > 8 or not search):
            break
    for a in range(p):
        cost += math.log(shared[a, a] * problem.priors[a])
    _spread(shared, links, normals, d, noise, spreads)
    return cost, noise


@compiled
def _spread(shared: Array, links: Array, normals: Array, d: int, noise: float, spreads: Array) -> None:
    """Means over the newest rounds."""
    p, first = len(shared), max(len(links) - 8, 0)
    column, unit, share = np.empty(p), np.empty(3), 1 / (len(links) - first)
    for k in range(first, len(links)):
        for i in range(d):
            for a in range(p):
                column[a] = links[k, a, i]
            solve_factored(shared, column, p)
            for c in range(d):
                unit[c] = c == i
            solve_factored(normals[k], unit, d)
            for c in range(d):
                spreads[1, i, c] += share * unit[c] / noise**2
                for a in range(p):
                    spreads[0, i, c] += share * column[a] * links[k, a, c]


def warm_up_fitting() -> None:
    """Load or compile the kernels."""
    problem = Problem(np.ones((1, 3)), np.ones(3), np.eye(3), 1.0, 2, 0, 1.0, NOBODY, np.ones(8))
    fit(problem, np.zeros(8), np.zeros((1, 3)), 1.0, True, np.zeros((2, 3, 3)))
    place(problem, np.zeros(8), np.zeros((1, 3)), 0, 1.0, 1.0)
