"""Elementary functions and random numbers in float32 arithmetic alone. A call into libm would keep a loop scalar."""

import math

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.jit import compiled, inlined

f32, u64 = np.float32, np.uint64

_STRIDE = u64(0x9E3779B97F4A7C15)
_MANTISSA_BITS = 23
_ROOT_HALF_BITS = int(np.array(math.sqrt(0.5), f32).view(np.int32))
_LN2 = f32(math.log(2))
# Taylor coefficients from the highest power down. Over the ranges below, each series is good to 4e-6.
_EXP2 = tuple(f32(math.log(2) ** k / math.factorial(k)) for k in range(5, -1, -1))
_ATANH = tuple(f32(2 / k) for k in range(7, 0, -2))
_SINE = tuple(f32((-1) ** k / math.factorial(2 * k + 1)) for k in range(4, -1, -1))
_COSINE = tuple(f32((-1) ** k / math.factorial(2 * k)) for k in range(5, -1, -1))


@inlined
def exp2(x: np.float32) -> np.float32:
    """2ˣ for x from −126 to 127."""
    whole = np.floor(x + f32(0.5))
    part, (a, b, c, d, e, f) = x - whole, _EXP2
    power = np.int32(np.int32(whole + f32(127)) << _MANTISSA_BITS).view(np.float32)
    return power * (((((a * part + b) * part + c) * part + d) * part + e) * part + f)


@inlined
def _log(x: np.float32) -> np.float32:
    bits = f32(x).view(np.int32)
    exponent = np.int32(bits - _ROOT_HALF_BITS) >> _MANTISSA_BITS
    mantissa = np.int32(bits - (exponent << _MANTISSA_BITS)).view(np.float32)
    t, (a, b, c, d) = (mantissa - f32(1)) / (mantissa + f32(1)), _ATANH
    return _LN2 * f32(np.int32(exponent)) + t * (((a * t * t + b) * t * t + c) * t * t + d)


@inlined
def _split_mix(state: np.uint64) -> np.uint64:
    """SplitMix64's output function. Its state only counts, so many draws can be made at once."""
    state = (state ^ (state >> u64(30))) * u64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> u64(27))) * u64(0x94D049BB133111EB)
    return state ^ (state >> u64(31))


@compiled
def uniform(stream: np.ndarray) -> float:
    """One draw from [0, 1). `stream` holds the generator's state, as one uint64."""
    stream[0] += _STRIDE
    return float(_split_mix(stream[0]) >> u64(11)) * 2.0**-53


@compiled
def fill_normal(stream: np.ndarray, first: Array, second: Array) -> None:
    """Fill two rows with standard normal draws, by the method of Box and Muller. They reach 6.6 sigmas."""
    state = stream[0]
    for i in range(len(first)):
        state += _STRIDE
        bits = _split_mix(state)
        level = (f32(np.int32(bits >> u64(33))) + f32(0.5)) * f32(2.0**-31)
        radius = np.sqrt(abs(f32(2) * _log(level)))
        # The angle covers half a turn, and one more bit chooses the half.
        angle = f32(np.int32(bits)) * f32(math.pi * 2.0**-32)
        radius = -radius if bits & u64(1 << 32) else radius
        s, (a, b, c, d, e) = angle * angle, _SINE
        first[i] = radius * angle * ((((a * s + b) * s + c) * s + d) * s + e)
        a, b, c, d, e, f = _COSINE
        second[i] = radius * (((((a * s + b) * s + c) * s + d) * s + e) * s + f)
    stream[0] = state
