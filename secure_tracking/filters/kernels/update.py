"""The update of `TobitFilter`: a measurement is linearized into `notes`, and the modes are conditioned on those.

`notes` has a row for each mode, with the columns below.
"""

import math

from secure_tracking.arrays import Array
from secure_tracking.filters.gaussian_pf import LEAST_PAIRS, LEAST_SAMPLED_WEIGHT, NEGLIGIBLE_CURVATURE
from secure_tracking.filters.kernels.matrices import add_outer, add_scaled, dot
from secure_tracking.filters.kernels.prediction import LEAST_WEIGHT
from secure_tracking.filters.tobit import LEAST_VARIANCE
from secure_tracking.jit import kernel, scratch
from secure_tracking.link.moments import moments
from secure_tracking.models.measurement import LEAST_DISTANCE

# h, s² and the curvature's part in it, the likelihood's a and b, the pairs of particles that are worth drawing,
# and from the last column on, P Hᵀ.
PREDICTED, VARIANCE, CURVATURE, SHIFT, SHRINKAGE, PAIRS, CROSS = range(7)


@kernel
def linearize_distance(means: Array, P: Array, form: Array, height: float, notes: Array) -> bool:
    """For a `Distance`. Return whether its form fits the state.

    That is mostly zeros, so only the `terms` that it reads are visited.
    """
    n, d, count = means.shape[1], len(form) - 1, 0
    if form.shape[1] != n + 1:
        return False
    terms, bent, z, H, along = scratch(n), scratch(n), scratch(d + 1), scratch(n), scratch(n)
    for k in range(n):
        size = 0.0
        for i in range(d):
            size += abs(form[i, k])
        terms[count], bent[count], count = k, size, count + (size != 0 or form[d, k] != 0)
    for mode in range(len(means)):
        squared = height * height
        for i in range(d + 1):
            total = form[i, n]
            for at in range(count):
                total += form[i, int(terms[at])] * means[mode, int(terms[at])]
            z[i], squared = total, squared + total * total * (i < d)
        length, PH = max(math.sqrt(squared), LEAST_DISTANCE), notes[mode, CROSS:]
        variance = across = 0.0
        for k in range(n):
            PH[k] = 0.0
        for at in range(count):
            k, along[at] = int(terms[at]), 0.0
            for i in range(d):
                along[at] += form[i, k] * z[i] / length
            H[at] = along[at] + form[d, k]
            add_scaled(PH, P[mode, k], H[at])
            for before in range(at + 1 if bent[at] else 0):
                j, bend = int(terms[before]), -along[at] * along[before]
                for i in range(d):
                    bend += form[i, k] * form[i, j]
                across += P[mode, k, j] * (1 + (j < k)) * bend
        for at in range(count):
            variance += H[at] * PH[int(terms[at])]
        curvature = 2 * (math.sqrt(length * length + max(across, 0.0)) - length) ** 2
        notes[mode, PREDICTED], notes[mode, CURVATURE] = math.sqrt(squared) + z[d], curvature
        notes[mode, VARIANCE] = max(variance, LEAST_VARIANCE) + curvature
    return True


@kernel
def linearize_rows(P: Array, h: Array, H: Array, notes: Array) -> None:
    """For a measurement that is h[mode] + H[mode] · (x − means[mode])."""
    modes, n = H.shape
    for mode in range(modes):
        variance = 0.0
        for i in range(n):
            notes[mode, CROSS + i] = entry = dot(P[mode, i], H[mode], n)
            variance += entry * H[mode, i]
        notes[mode, PREDICTED], notes[mode, CURVATURE] = h[mode], 0.0
        notes[mode, VARIANCE] = max(variance, LEAST_VARIANCE)


@kernel
def condition(
    weights: Array, means: Array, P: Array, notes: Array, pieces: Array, floor: float, components: Array, pairs: int
) -> tuple[float, float, float, bool]:
    """Return the innovation, and whether any mode should be corrected with its share of `pairs` of particles."""
    total = predicted = variance = 0.0
    sharpest, is_bent = math.inf, False
    for k in range(len(components)):
        sharpest = min(sharpest, components[k, 2])
    for mode in range(len(weights)):
        predicted += weights[mode] * notes[mode, PREDICTED]
    for mode in range(len(weights)):
        h, s2, PH = notes[mode, PREDICTED], notes[mode, VARIANCE], notes[mode, CROSS:]
        probability, shift, shrinkage = moments(pieces, floor, components, h, s2)
        notes[mode, SHIFT], notes[mode, SHRINKAGE] = shift, shrinkage
        add_scaled(means[mode], PH, shift / math.sqrt(s2))
        add_outer(P[mode], PH, PH, (shrinkage - 1) / s2)
        variance += weights[mode] * (s2 + (h - predicted) ** 2)
        weights[mode] *= probability
        total += weights[mode]
    for mode in range(len(weights)):
        weights[mode] = share = weights[mode] / total + LEAST_WEIGHT
        notes[mode, PAIRS] = 0.0
        if pairs and share >= LEAST_SAMPLED_WEIGHT and notes[mode, CURVATURE] > (NEGLIGIBLE_CURVATURE * sharpest) ** 2:
            notes[mode, PAIRS], is_bent = max(pairs * share, float(LEAST_PAIRS)), True
    return total, predicted, variance, is_bent
