"""A likelihood's moments for one prediction, in kernels. `Likelihood.moments` takes whole arrays of them."""

import math

from secure_tracking.arrays import Array
from secure_tracking.jit import compiled

# No reading is impossible: one that nothing explains leaves the weights finite and the state as it was.
LEAST_LIKELIHOOD = 1e-250
# Keeps a covariance positive definite after a reading far sharper than the prediction.
LEAST_SHRINKAGE = 1e-10
_PEAK = 1 / math.sqrt(2 * math.pi)
_HALF_ROOT = math.sqrt(0.5)
_REACH = 37.0


@compiled
def standardized(pieces: Array, centre: float, spread: float) -> tuple[float, float, float]:
    """E[zᵏ · pieces] for k = 0, 1, 2, where the reading is centre + spread · z."""
    m0 = m1 = m2 = 0.0
    inverse = 1 / spread
    for piece in range(len(pieces)):
        low, high, at_low, at_high = pieces[piece, 0], pieces[piece, 1], pieces[piece, 2], pieces[piece, 3]
        a, b = (low - centre) * inverse, (high - centre) * inverse
        if a > _REACH or b < -_REACH:
            continue
        if at_low == at_high and b - a < 0.5:
            # A narrow box acts as a Gaussian of its variance, to the fourth order in its width, at a fifth of the cost.
            kept, z = 1 / (1 + (b - a) ** 2 / 12), 0.5 * (a + b)
            mass = at_low * (b - a) * _PEAK * math.sqrt(kept) * math.exp(-0.5 * z * z * kept)
            m0, m1, m2 = m0 + mass, m1 + mass * z * kept, m2 + mass * ((z * kept) ** 2 + 1 - kept)
            continue
        slope = (at_high - at_low) / (high - low)
        alpha, beta = at_low + slope * (centre - low), slope * spread
        a, b = max(a, -_REACH), min(b, _REACH)
        fa, fb = _PEAK * math.exp(-0.5 * a * a), _PEAK * math.exp(-0.5 * b * b)
        if a > 0:
            i0 = 0.5 * (math.erfc(a * _HALF_ROOT) - math.erfc(b * _HALF_ROOT))
        else:
            i0 = 0.5 * (math.erfc(-b * _HALF_ROOT) - math.erfc(-a * _HALF_ROOT))
        i1, i2 = fa - fb, i0 + a * fa - b * fb
        i3 = 2 * i1 + a * a * fa - b * b * fb
        m0, m1, m2 = m0 + alpha * i0 + beta * i1, m1 + alpha * i1 + beta * i2, m2 + alpha * i2 + beta * i3
    return max(m0, 0.0), m1, m2


@compiled
def moments(pieces: Array, floor: float, components: Array, mean: float, variance: float) -> tuple[float, float, float]:
    probability, first, second = floor + LEAST_LIKELIHOOD, 0.0, 0.0
    root = math.sqrt(variance)
    for k in range(len(components)):
        weight, spread = components[k, 0], math.sqrt(variance + components[k, 2] ** 2)
        m0, m1, m2 = standardized(pieces, mean + components[k, 1], spread)
        rho = root / spread
        probability += weight * m0
        first += weight * rho * m1
        second += weight * rho * rho * (m2 - m0)
    shift = first / probability
    return probability, shift, max(1 + second / probability - shift * shift, LEAST_SHRINKAGE)


@compiled
def scale_evidence(pieces: Array, floor: float, components: Array, mean: float, variance: float) -> tuple[float, float]:
    probability, score, information = floor + LEAST_LIKELIHOOD, 0.0, 0.0
    for k in range(len(components)):
        weight, total = components[k, 0], variance + components[k, 2] ** 2
        m0, m1, m2 = standardized(pieces, mean + components[k, 1], math.sqrt(total))
        share, mass = components[k, 2] ** 2 / total, m0 + LEAST_LIKELIHOOD
        sharpness = min(max(1 - m2 / mass + (m1 / mass) ** 2, 0.0), 1.0)
        probability += weight * m0
        score += weight * (share * (m2 - m0) + m1 * components[k, 1] / math.sqrt(total))
        information += weight * 2 * m0 * (share * sharpness) ** 2
    return score / probability, information / probability
