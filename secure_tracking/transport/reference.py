"""What the estimator tells a sensor to expect, so that the sensor need only send the surprise."""

import math
import struct
from typing import NamedTuple

from secure_tracking.errors import InputError
from secure_tracking.link.quantizers import ProbabilisticQuantizer

MOST_INNOVATION_BITS = 16
_LAYOUT = struct.Struct(">feeeeB")
_LEAST_SPAN, _LARGEST = 1e-4, 60_000.0  # within what a 16-bit float holds
# Half the span, in standard deviations of the innovation. Few levels must crowd the middle to tell anything.
_REACH = {1: 0.6, 2: 1.5, 3: 2.4, 4: 3.4}


class Reference(NamedTuple):
    """At a time t, the quantizer spans centre + rate·age ± (span + growth·age), with age = t − stamp.

    With 0 bits it withdraws earlier references, and the sensor sends uniform frames.
    """

    sensor: str
    target: str
    stamp: int  # ns
    centre: float  # m
    span: float  # m
    bits: int
    rate: float = 0.0  # m/s
    growth: float = 0.0  # m/s
    lifetime: float = 1.0  # s

    def quantizer(self, stamp: int) -> ProbabilisticQuantizer | None:
        """The quantizer for a range with this stamp, or None if the reference does not hold then."""
        age = (stamp - self.stamp) / 1e9
        if not self.bits or abs(age) > self.lifetime:
            return None
        centre, span = self.centre + self.rate * age, self.span + self.growth * abs(age)
        return ProbabilisticQuantizer(centre - span, centre + span, self.bits)

    def pack(self) -> bytes:
        """The payload of its frame. Raises InputError if the reference is unusable."""
        self._check()
        narrow = (max(self.span, _LEAST_SPAN), self.rate, self.growth, self.lifetime)
        return _LAYOUT.pack(self.centre, *(min(max(value, -_LARGEST), _LARGEST) for value in narrow), self.bits)

    @classmethod
    def unpack(cls, sensor: str, target: str, stamp: int, payload: bytes) -> "Reference":
        if len(payload) != _LAYOUT.size:
            raise InputError(f"A reference has {_LAYOUT.size} bytes, not {len(payload)}.")
        centre, span, rate, growth, lifetime, bits = _LAYOUT.unpack(payload)
        reference = cls(sensor, target, stamp, centre, span, bits, rate, growth, lifetime)
        reference._check()
        return reference

    def _check(self) -> None:
        finite = abs(self.centre) < 1e8 and math.isfinite(self.span + self.rate + self.growth + self.lifetime)
        if not (finite and self.span > 0 <= min(self.growth, self.lifetime) and 0 <= self.bits <= MOST_INNOVATION_BITS):
            raise InputError(f"The reference for sensor {self.sensor} has a value that is not finite or out of bounds.")


def reach(bits: int) -> float:
    """Half a quantizer's span, in standard deviations. Beyond 4 bits, half of each new bit goes to reach."""
    return _REACH.get(bits) or _REACH[4] * 2 ** ((bits - 4) / 2)


def reference_for(sensor: str, target: str, stamp: int, predicted: float, spread: float, bits: int) -> Reference:
    """A reference for a range due at `stamp`, whose innovation has the standard deviation `spread`."""
    return Reference(sensor, target, stamp, predicted, reach(bits) * spread, bits)
