"""A range as the receiver restores it."""

from enum import IntEnum
from typing import NamedTuple


class Bound(IntEnum):
    """Whether a distance is the range itself, or a limit of the sensor that the range lay beyond."""

    NONE = 0
    BELOW = 1
    ABOVE = 2


BOUNDS = {int(bound): bound for bound in Bound}


class Reading(NamedTuple):
    """A received code, with the quantizer that made it. The tracker works from the code, never from `range`.

    A range from a packet has 0 bits, and its span is its cell.
    """

    sensor: str
    target: str
    stamp: int  # ns
    range: float  # m: the value that the code stands for, or the limit if it is censored
    censored: Bound  # whether the true range lay beyond `range`
    code: int
    bits: int
    low: float  # m: the quantizer's span
    high: float
    bound: Bound = Bound.NONE  # the code holds a limit that the sensor's driver reported
    dithered: bool = False  # the quantizer was probabilistic, not uniform

    @property
    def step(self) -> float:
        """The width of the quantizer's cells, in m."""
        return (self.high - self.low) / ((1 << self.bits) - self.dithered)
