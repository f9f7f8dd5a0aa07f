"""Robust least squares on ranges, from many starts. A fleet that starts together makes all its fixes at once."""

import math

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.filters.kernels.matrices import add_outer, dot, factor, solve_factored
from secure_tracking.jit import compiled, inlined

ITERATIONS = 20
# A range further off than this many sigmas is an outlier.
GATE = 3.0
# A fix is ambiguous if solutions elsewhere have this share of the probability.
AMBIGUOUS = 0.2
# Beside a sharp range from kilometres away, rounding would swallow the prior, and leave a singular matrix.
RIDGE = 1e-12


@compiled
def count_explained(state: Array, centres: Array, ranges: Array) -> int:
    slope, count = np.empty(len(state)), 0
    for j in range(len(centres)):
        count += abs(_residual(state, centres, ranges, j, slope)) < GATE
    return count


@compiled
def solve(
    centres: Array,
    ranges: Array,
    prior: Array,
    precision: Array,
    directions: Array,
    side: int,
    states: Array,
    covariance: Array,
) -> tuple[int, bool]:
    """Fill in each start's solution and the fix's covariance. Return the best start, and whether it has rivals.

    The rows of `ranges` are the shortest and the longest distances, the sigmas, and the radii to start from.
    """
    (starts, d), m, n = directions.shape, len(centres), len(prior)
    factors, costs, slope, step = np.empty((starts, n, n)), np.zeros(starts), np.empty(n), np.empty(n)
    longest_step, best = 0.0, 0
    for j in range(m):
        longest_step = max(longest_step, ranges[3, j] / 2)
    for start in range(starts):
        state, information = states[start], factors[start]
        for i in range(n):
            state[i] = centres[start % m, i] + directions[start, i] * ranges[3, start % m] if i < d else prior[i]
        # Most starts settle without one sensor, so that one of them has never seen the outlier.
        left_out = start % (m + 1) if m > d + 1 else m
        for iteration in range(ITERATIONS):
            # The loss hardens as the states settle, so that far starts are not taken for outliers.
            softness = GATE * max(1.0, 3.0 ** (ITERATIONS // 2 - iteration))
            for i in range(n):
                step[i] = precision[i] * (prior[i] - state[i])
                for k in range(n):
                    information[i, k] = precision[i] * (i == k)
            for j in range(m):
                if j != left_out or iteration >= 0.6 * ITERATIONS:
                    residual = _residual(state, centres, ranges, j, slope)
                    weight = 1 / (1 + (residual / softness) ** 2) ** 2
                    add_outer(information, slope, slope, weight)
                    for i in range(n):
                        step[i] += weight * residual * slope[i]
            # Far from a solution, the calibration would take the blame.
            for i in range(n):
                information[i, i] *= 1 + (1e6 if i >= d and iteration < 0.25 * ITERATIONS else RIDGE)
            if factor(information, n):
                solve_factored(information, step, n)
                share = 1 / max(1.0, math.sqrt(dot(step, step, n)) / longest_step)
                for i in range(n):
                    state[i] += share * step[i]
            if side:
                state[2] = side * abs(state[2])
        for j in range(m):
            costs[start] += min(_residual(state, centres, ranges, j, slope) ** 2, GATE**2)
        for i in range(n):
            costs[start] += precision[i] * (state[i] - prior[i]) ** 2
        if costs[start] < costs[best]:
            best = start
    return best, _cover_rivals(states, costs, best, factors[best], covariance)


@inlined
def _residual(state: Array, centres: Array, ranges: Array, j: int, slope: Array) -> float:
    """How far range `j` lies from the state's prediction. `slope` gets the prediction's gradient. Both in sigmas."""
    d = len(state) - 2
    squared, by_scale = 1e-18, 0.0
    for i in range(3):
        apart = (state[i] if i < d else 0.0) - (1 + state[d]) * centres[j, i]
        squared += apart * apart
        by_scale -= apart * centres[j, i]
        if i < d:
            slope[i] = apart
    distance, shortest, longest, sigma = math.sqrt(squared), ranges[0, j], ranges[1, j], ranges[2, j]
    predicted = distance + state[d + 1]
    slope[d], slope[d + 1] = by_scale, distance
    binding = not shortest <= predicted <= longest or shortest == longest
    for i in range(d + 2):
        slope[i] *= binding / (distance * sigma)
    return (min(max(predicted, shortest), longest) - predicted) / sigma


@compiled
def _cover_rivals(states: Array, costs: Array, best: int, lower: Array, covariance: Array) -> bool:
    """Fill in the best solution's own covariance, plus the spread of the others. Return whether it is ambiguous."""
    n = len(covariance)
    own = total = elsewhere = 0.0
    for i in range(n):
        covariance[i, i] = 1.0
        solve_factored(lower, covariance[i], n)
        own += covariance[i, i] * (i < n - 2)
    for start in range(len(costs)):
        total += math.exp((costs[best] - costs[start]) / 2)
    apart = np.empty(n)
    for start in range(len(costs)):
        share = math.exp((costs[best] - costs[start]) / 2) / total
        for i in range(n):
            apart[i] = states[start, i] - states[best, i]
        add_outer(covariance, apart, apart, share)
        elsewhere += share * (dot(apart, apart, n - 2) > GATE**2 * own)
    return elsewhere > AMBIGUOUS
