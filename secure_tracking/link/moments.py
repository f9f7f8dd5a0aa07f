"""A likelihood's moments, in kernels. `Likelihood.moments` is their twin in NumPy."""

import math

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.jit import helper, inlined, kernel

# No reading is impossible: one that nothing explains leaves the weights finite and the state as it was.
LEAST_LIKELIHOOD = 1e-250
# Keeps a covariance positive definite after a reading far sharper than the prediction.
LEAST_SHRINKAGE = 1e-10
_PEAK = 1 / math.sqrt(2 * math.pi)
_HALF_ROOT = math.sqrt(0.5)
_REACH = 37.0
_NARROW = 0.5  # spreads
_LN2 = math.log(2)
_SERIES = tuple(1 / math.factorial(k) for k in range(11))


@inlined
def exp(x: float) -> float:
    """For x from −700 to 700, good to 10⁻¹². A call of `math.exp` would keep a loop scalar."""
    whole = np.floor(x / _LN2 + 0.5)
    r, (a, b, c, d, e, f, g, h, i, j, k) = x - whole * _LN2, _SERIES
    series = a + r * (b + r * (c + r * (d + r * (e + r * (f + r * (g + r * (h + r * (i + r * (j + r * k)))))))))
    return float(series * np.int64((np.int64(whole) + 1023) << 52).view(np.float64))


@inlined
def _of_narrow(z: float, width: float, height: float) -> tuple[float, float, float]:
    """A narrow box at z acts as a Gaussian of its variance, to the fourth order in its width, and costs less."""
    kept, is_near = 1 / (1 + width * width / 12), abs(z) < _REACH
    z = z if is_near else 0.0
    mass = is_near * height * width * _PEAK * math.sqrt(kept) * exp(-0.5 * z * z * kept)
    return mass, mass * z * kept, mass * ((z * kept) ** 2 + 1 - kept)


@helper
def _of_piece(low: float, high: float, at_low: float, at_high: float, spread: float) -> tuple[float, float, float]:
    """E[zᵏ · piece] for k = 0, 1, 2, where the reading is spread · z."""
    a, b = low / spread, high / spread
    if a > _REACH or b < -_REACH:
        return 0.0, 0.0, 0.0
    if at_low == at_high and b - a < _NARROW:
        return _of_narrow((a + b) / 2, b - a, at_low)
    slope = (at_high - at_low) / (high - low)
    alpha, beta = at_low - slope * low, slope * spread
    a, b = max(a, -_REACH), min(b, _REACH)
    fa, fb = _PEAK * math.exp(-0.5 * a * a), _PEAK * math.exp(-0.5 * b * b)
    # In the upper tail both CDFs would round to 1.
    side = _HALF_ROOT if a > 0 else -_HALF_ROOT
    i0 = 0.5 * abs(math.erfc(a * side) - math.erfc(b * side))
    i1, i2 = fa - fb, i0 + a * fa - b * fb
    i3 = 2 * i1 + a * a * fa - b * b * fb
    return max(alpha * i0 + beta * i1, 0.0), alpha * i1 + beta * i2, alpha * i2 + beta * i3


@helper
def standardized(pieces: Array, centre: float, spread: float) -> tuple[float, float, float]:
    """E[zᵏ · pieces] for k = 0, 1, 2, where the reading is centre + spread · z."""
    m0 = m1 = m2 = 0.0
    for i in range(len(pieces)):
        own = _of_piece(pieces[i, 0] - centre, pieces[i, 1] - centre, pieces[i, 2], pieces[i, 3], spread)
        m0, m1, m2 = m0 + own[0], m1 + own[1], m2 + own[2]
    return m0, m1, m2


@inlined
def _terms(weight: float, rho: float, own: tuple[float, float, float]) -> tuple[float, float, float]:
    """What a component of the noise adds to the sums. `rho` is the correlation of the prediction with its reading."""
    return weight * own[0], weight * rho * own[1], weight * rho * rho * (own[2] - own[0])


@inlined
def conditioned(floor: float, mass: float, first: float, second: float) -> tuple[float, float, float]:
    """The `Moments`, from the sums."""
    probability = floor + LEAST_LIKELIHOOD + mass
    shift = first / probability
    return probability, shift, max(1 + second / probability - shift * shift, LEAST_SHRINKAGE)


@kernel
def moments(pieces: Array, floor: float, components: Array, mean: float, variance: float) -> tuple[float, float, float]:
    mass = first = second = 0.0
    for k in range(len(components)):
        spread = math.sqrt(variance + components[k, 2] ** 2)
        own = standardized(pieces, mean + components[k, 1], spread)
        terms = _terms(components[k, 0], math.sqrt(variance) / spread, own)
        mass, first, second = mass + terms[0], first + terms[1], second + terms[2]
    return conditioned(floor, mass, first, second)


@helper
def fill_sums(pieces: Array, components: Array, means: Array, variance: float, sums: Array) -> None:
    """The sums for many predictions of one variance, into a column of `sums` each."""
    mass, first, second = sums[0], sums[1], sums[2]
    for i in range(len(means)):
        mass[i] = first[i] = second[i] = 0.0
    for k in range(len(components)):
        weight, spread = components[k, 0], math.sqrt(variance + components[k, 2] ** 2)
        rho = math.sqrt(variance) / spread
        for piece in range(len(pieces)):
            low, high = pieces[piece, 0] - components[k, 1], pieces[piece, 1] - components[k, 1]
            at_low, at_high, width = pieces[piece, 2], pieces[piece, 3], (high - low) / spread
            if at_low == at_high and width < _NARROW:
                # The usual case has a loop of its own, which becomes vector instructions.
                for i in range(len(means)):
                    a, b, c = _terms(weight, rho, _of_narrow(((low + high) / 2 - means[i]) / spread, width, at_low))
                    mass[i], first[i], second[i] = mass[i] + a, first[i] + b, second[i] + c
            else:
                for i in range(len(means)):
                    a, b, c = _terms(weight, rho, _of_piece(low - means[i], high - means[i], at_low, at_high, spread))
                    mass[i], first[i], second[i] = mass[i] + a, first[i] + b, second[i] + c


@kernel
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
