"""The binary symmetric channel: each bit flips by itself, with one probability."""

import math
from functools import lru_cache
from itertools import combinations

import numpy as np

from secure_tracking.arrays import Array

_MOST_PATTERNS = 256
_RAREST = 2e-6


def flip_bits(data: bytes, positions: range, probability: float, rng: np.random.Generator) -> bytes:
    """Flip each of these bits with this probability. Bit 0 is the top bit of the first byte."""
    flipped = bytearray(data)
    for index in np.flatnonzero(rng.random(len(positions)) < probability):
        position = positions[index]
        flipped[position // 8] ^= 0x80 >> position % 8
    return bytes(flipped)


@lru_cache(maxsize=64)
def flip_patterns(bits: int, probability: float) -> tuple[Array, Array, float]:
    """Return XOR masks, how far each one's probability exceeds a floor, and that floor.

    The masks with the fewest flips are listed, until there are too many or they are too rare to matter. The floor
    spreads the remaining probability evenly over the rest, so that the total stays 1.
    """
    masks: list[int] = []
    chances: list[float] = []
    for flips in range(bits + 1 if probability else 1):
        if len(masks) + math.comb(bits, flips) > _MOST_PATTERNS or (flips > 1 and probability**flips < _RAREST):
            break
        for chosen in combinations(range(bits), flips):
            masks.append(sum(1 << bit for bit in chosen))
            chances.append(probability**flips * (1 - probability) ** (bits - flips))
    unlisted = 2**bits - len(masks)
    floor = max(0.0, 1 - math.fsum(chances)) / unlisted if unlisted else 0.0
    return np.array(masks), np.array(chances) - floor, floor
