"""How one sensor's ranges become codes, and what a code says. Both ends of the link build this from the site."""

import hashlib
import math
import struct

from secure_tracking.crypto.frame import Mode
from secure_tracking.errors import InputError
from secure_tracking.link.evidence import Evidence, resolve
from secure_tracking.link.quantizers import UniformQuantizer
from secure_tracking.site.site import Site
from secure_tracking.tracking.reading import Bound, Reading

_DEFAULT_STEP = 0.005


def mode_of(site: Site) -> Mode:
    if site.link.cipher == "paillier":
        return Mode.PAILLIER
    return Mode.XOR_STRICT if site.link.integrity == "strict" else Mode.XOR_TOLERANT


class Coding:
    def __init__(self, site: Site, sensor: str) -> None:
        self.sensor = sensor
        self.link = link = site.link_of(sensor)
        span = link.max_range or max(
            _DEFAULT_STEP * 2 ** min(link.bits, 20), _reach(site), 2 * (link.censor_below or 0)
        )
        self.uniform = UniformQuantizer.censoring(0.0, span, link.bits, link.censor_below, link.censor_above)
        # A frame carries this, so that one coded under other settings is refused, not misread.
        meaning = struct.pack(">Bddd", link.bits, self.uniform.low, self.uniform.high, link.resolution)
        self.fingerprint = int.from_bytes(hashlib.sha256(meaning).digest()[:2], "big")

    def encode(self, distance: float) -> int:
        return self.uniform.encode(resolve(distance, self.link.resolution) if math.isfinite(distance) else distance)

    def decode(self, target: str, stamp: int, code: int, bound: Bound) -> Reading:
        quantizer = self.uniform
        value, censored = quantizer.decode(code), bound
        if code == 0 and self.link.censor_below is not None:
            value, censored = self.link.censor_below, Bound.BELOW
        elif code == quantizer.top:
            value, censored = quantizer.cell(code)[0], Bound.ABOVE
        return Reading(
            self.sensor, target, stamp, value, censored, code, quantizer.bits, quantizer.low, quantizer.high, bound
        )

    def evidence(self, reading: Reading) -> Evidence:
        """Raises InputError for a reading that this coding cannot have made."""
        quantizer = self.uniform
        same = (reading.low, reading.high, reading.bits) == (quantizer.low, quantizer.high, quantizer.bits)
        if not (same and 0 <= reading.code <= quantizer.top and reading.low <= reading.range <= reading.high):
            raise InputError(f"A reading of sensor {self.sensor} does not fit its link settings. Use one site file.")
        if reading.bound is not Bound.NONE:
            low, high = quantizer.cell(reading.code)
            return (
                Evidence.between(-math.inf, high) if reading.bound is Bound.BELOW else Evidence.between(low, math.inf)
            )
        # Under strict integrity a flip drops the frame, so what arrives is what was sent.
        flips = self.link.flip_probability if self.link.integrity == "tolerant" else 0.0
        return quantizer.evidence(reading.code, flips).before_resolution(self.link.resolution)


def _reach(site: Site) -> float:
    """At least 1.5 times the sensors' extent. A power of two, so that moving a sensor seldom changes the coding."""
    axes = zip(*(sensor.xyz for sensor in site.sensors.values()), strict=True)
    extent = math.hypot(*(max(axis) - min(axis) for axis in axes))
    return 2.0 ** math.ceil(math.log2(max(1.5 * extent, 1.0)))
