"""The twin of `BootstrapParticleFilter.update` for a `Distance`, on the rows that `cloud` describes."""

import math

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.filters.kernels.cloud import weighted_sum
from secure_tracking.filters.kernels.vector_maths import exp2, f32
from secure_tracking.jit import compiled

# A product of any two of these floors is still a normal float32. Subnormal numbers are slow.
LEAST_WEIGHT = 2.0**-62
_LEAST_EXPONENT = -60.0
# Where the particles average less than this share of the likelihood's peak, the floors would show.
_LEAST_TOTAL = 1e-10
_NARROW = 0.5  # sigmas


@compiled
def weigh(
    cloud: Array, origin: Array, work: Array, form: Array, height: float, pieces: Array, floor: float, components: Array
) -> tuple[float, float, float, float]:
    """Return the innovation, and the measurement at the origin. Each particle's, less that, is left in `work[0]`.

    Only a narrow cell under these Gaussian components is weighed here. Otherwise the probability is 0.
    """
    base = _measure(cloud, origin, work, form, height)
    weights, offsets = cloud[-1], work[0]
    mean, variance = f32(weighted_sum(weights, offsets)), f32(0)
    for i in range(len(weights)):
        variance += weights[i] * (offsets[i] - mean) * (offsets[i] - mean)
    probability = 0.0
    if len(pieces) == 1 and pieces[0, 2] == pieces[0, 3] and floor == 0:
        width, centre = pieces[0, 1] - pieces[0, 0], (pieces[0, 0] + pieces[0, 1]) / 2
        probability = pieces[0, 2] * width * _weigh_cell(weights, work, centre - base, width, components)
    return probability, base + float(mean), float(variance), base


@compiled
def weigh_value(
    cloud: Array, origin: Array, work: Array, form: Array, height: float, value: float, components: Array
) -> bool:
    """Weigh a value of full precision under these Gaussian components. Return whether that could be done here."""
    return _weigh_cell(cloud[-1], work, value - _measure(cloud, origin, work, form, height), 0.0, components) > 0


@compiled
def _measure(cloud: Array, origin: Array, work: Array, form: Array, height: float) -> float:
    n, d = len(origin), len(form) - 1
    offsets, term = work[0], work[1]
    squared, constant = height * height, 0.0
    for i in range(len(offsets)):
        offsets[i] = 0
    for j in range(d + 1):
        constant, kept = form[j, n], f32(0)
        for k in range(n):
            if form[j, k] != 0:
                constant += form[j, k] * origin[k]
                row, entry = cloud[k], f32(form[j, k])
                for i in range(len(row)):
                    term[i] = entry * row[i] + (term[i] if kept else f32(0))
                kept = f32(1)
        if not kept:
            for i in range(len(term)):
                term[i] = 0
        if j < d:
            squared += constant * constant
            twice = f32(2 * constant)
            for i in range(len(term)):
                offsets[i] += term[i] * (twice + term[i])
    # √(L² + q) − L as a quotient, which keeps its digits however far the sensor is.
    square, length = f32(squared), f32(math.sqrt(squared) + 1e-15)
    for i in range(len(offsets)):
        offsets[i] = offsets[i] / (np.sqrt(abs(square + offsets[i])) + length) + term[i]
    return math.sqrt(squared) + constant


@compiled
def _weigh_cell(weights: Array, work: Array, centre: float, width: float, components: Array) -> float:
    """A narrow cell acts as a Gaussian of its variance. Return the mean density, or 0 and leave the weights."""
    offsets, density = work[0], work[1]
    peak = 0.0
    for k in range(len(components)):
        if width > _NARROW * components[k, 2]:
            return 0.0
        peak = max(peak, components[k, 0] / components[k, 2])
    if peak == 0:
        return 0.0
    for i in range(len(density)):
        density[i] = 0
    for k in range(len(components)):
        spread = math.sqrt(components[k, 2] ** 2 + width * width / 12)
        share, middle = f32(components[k, 0] / spread / peak), f32(centre - components[k, 1])
        sharpness = f32(-0.5 / math.log(2) / spread**2)
        for i in range(len(density)):
            exponent = sharpness * (offsets[i] - middle) * (offsets[i] - middle)
            density[i] += share * exp2(exponent if exponent > f32(_LEAST_EXPONENT) else f32(_LEAST_EXPONENT))
    total = weighted_sum(weights, density)
    if not total > _LEAST_TOTAL:
        return 0.0
    inverse = f32(1 / total)
    for i in range(len(weights)):
        weights[i] = weights[i] * density[i] * inverse + f32(LEAST_WEIGHT)
    return total * peak / math.sqrt(2 * math.pi)


@compiled
def weigh_by_table(weights: Array, work: Array, low: float, spacing: float, table: Array) -> float:
    """Return the probability. `table` holds the likelihood's logarithm to base 2, from the offset `low` on."""
    offsets, values = work[0], work[1]
    largest, last = -math.inf, len(table) - 2
    for i in range(len(offsets)):
        place = (offsets[i] - low) / spacing
        knot = min(max(int(place), 0), last)
        values[i] = table[knot] + (place - knot) * (table[knot + 1] - table[knot])
        largest = max(largest, values[i])
    for i in range(len(values)):
        exponent = values[i] - f32(largest)
        values[i] = exp2(exponent if exponent > f32(2 * _LEAST_EXPONENT) else f32(2 * _LEAST_EXPONENT))
    total = weighted_sum(weights, values)
    for i in range(len(weights)):
        weights[i] = weights[i] * (values[i] / total) + LEAST_WEIGHT
    return total * 2.0**largest
