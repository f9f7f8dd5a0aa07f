"""How one sensor's ranges become codes, and what a code says. Both ends of the link build this from the site."""

import functools
import hashlib
import math
import struct

import numpy as np

from secure_tracking.copying import make
from secure_tracking.crypto.frame import Mode
from secure_tracking.errors import InputError
from secure_tracking.link.evidence import Evidence, resolve
from secure_tracking.link.quantizers import ProbabilisticQuantizer, UniformQuantizer
from secure_tracking.site.link_settings import LONGEST_RANGE
from secure_tracking.site.site import Site
from secure_tracking.transport.reading import Bound, Reading
from secure_tracking.transport.reference import MOST_INNOVATION_BITS

_DEFAULT_STEP = 0.005
_USUAL_BITS = 16
# Times the sensors' extent: the least span, the most that ranges can ask for, and where the step becomes too coarse.
_SPANS = 3.0, 64.0, 200.0
_WIDEST = 1e9
_MOST_DOUBLINGS = 2  # of the default span, by sensors that only the other end lists


def mode_of(site: Site) -> Mode:
    if site.link.wire == "compact":
        raise InputError("link.wire is compact, so use PacketSender and PacketReceiver.")
    if site.link.cipher == "paillier":
        return Mode.PAILLIER
    return Mode.XOR_STRICT if site.link.integrity == "strict" else Mode.XOR_TOLERANT


class Coding:
    def __init__(self, site: Site, sensor: str, reach: float | None = None) -> None:
        self.sensor, self._site = sensor, site
        self.link = link = site.link_of(sensor)
        bits = link.bits if link.coding == "uniform" else link.fallback_bits
        reach = reach or _reach(site.extent)
        span = link.max_range or max(_DEFAULT_STEP * 2 ** min(bits, 20), reach, 2 * (link.censor_below or 0))
        self.uniform = UniformQuantizer.censoring(0.0, span, bits, link.censor_below, link.censor_above)
        # It follows from that of the ranges, so the one fingerprint stands for both.
        limit = link.censor_above if bits > 1 else None
        self.signed = UniformQuantizer.censoring(-self.uniform.high, self.uniform.high, bits, limit and -limit, limit)
        self._limits = (-math.inf if link.censor_below is None else link.censor_below, link.censor_above or math.inf)
        # The last fields of a reading that needs no more than its cell.
        self._plain = None if link.flips else (bits, self.uniform.low, self.uniform.high, Bound.NONE, False)
        # A frame carries this, so that one coded under other settings is refused, not misread.
        meaning = struct.pack(">Bddd", bits, self.uniform.low, self.uniform.high, link.resolution)
        self.fingerprint = int.from_bytes(hashlib.sha256(meaning).digest()[:2], "big")

    @functools.cached_property
    def as_site_grows(self) -> dict[int, "Coding"]:
        """By fingerprint: the codings of an end that lists fewer or more sensors, which may change the default span."""
        places = np.array([sensor.xyz for sensor in self._site.sensors.values()])
        extents = np.linalg.norm(np.maximum.accumulate(places) - np.minimum.accumulate(places), axis=1)
        reaches = {_reach(extent) for extent in extents[1:].tolist()}
        reaches |= {_reach(self._site.extent) * 2**times for times in range(1, _MOST_DOUBLINGS + 1)}
        others = (Coding(self._site, self.sensor, reach) for reach in sorted(reaches))
        return {coding.fingerprint: coding for coding in (*others, self)}

    def encode(self, distance: float, is_difference: bool = False) -> int:
        resolution = self.link.resolution
        return (self.signed if is_difference else self.uniform).encode(
            resolve(distance, resolution) if resolution else distance
        )

    def decode_difference(self, target: str, stamp: int, code: int, bound: Bound, reference: str) -> Reading:
        """Both outer codes are censored."""
        own = self.signed
        value, censored = own.decode(code), bound
        if code in (0, own.top):
            value, censored = (own.cell(code)[0], Bound.ABOVE) if code else (own.cell(code)[1], Bound.BELOW)
        fields = self.sensor, target, stamp, value, censored, code, own.bits, own.low, own.high, bound
        return Reading(*fields).against(reference)

    def encode_innovation(
        self, distance: float, quantizer: ProbabilisticQuantizer, rng: np.random.Generator, bound: Bound = Bound.NONE
    ) -> int:
        if bound:
            return quantizer.encode_limit(distance, bound is Bound.BELOW)
        low, high = self._limits
        return quantizer.encode(min(max(resolve(distance, self.link.resolution), low), high), rng)

    def decode(
        self, target: str, stamp: int, code: int, bound: Bound, innovation: ProbabilisticQuantizer | None = None
    ) -> Reading:
        quantizer = innovation or self.uniform
        value, censored = quantizer.decode(code), bound
        if innovation and bound:
            # Where the code gives no limit, an end of all ranges stands in.
            ends = min(innovation.low, 0.0), max(innovation.high, self.uniform.high)
            value = min(max(innovation.decode_limit(code, bound is Bound.BELOW), ends[0]), ends[1])
        elif innovation:
            if code == 0 or value <= self._limits[0]:
                censored = Bound.BELOW
            elif code == quantizer.top or value >= self._limits[1]:
                censored = Bound.ABOVE
        elif code == 0 and self.link.censor_below is not None:
            value, censored = self.link.censor_below, Bound.BELOW
        elif code == quantizer.top:
            value, censored = self.uniform.cell(code)[0], Bound.ABOVE
        bits, low, high, dithered = quantizer.bits, quantizer.low, quantizer.high, innovation is not None
        return make(Reading, (self.sensor, target, stamp, value, censored, code, bits, low, high, bound, dithered))

    def evidence(self, reading: Reading) -> Evidence:
        """Raises InputError for a reading that this coding cannot have made."""
        value, _, code, bits, low, high = reading[3:9]
        if reading[6:] == self._plain and 0 <= code <= self.uniform.top and low <= value <= high:
            return _plain_evidence(low, high, bits, self.link.resolution, code)
        uniform = self.uniform if reading.reference is None else self.signed
        if not bits and self.link.wire == "compact" and -_WIDEST < low <= value <= high < _WIDEST and low < high:
            is_below, is_above = reading.censored == Bound.BELOW, reading.censored == Bound.ABOVE
            return Evidence.between(-math.inf if is_below else low, math.inf if is_above else high)
        if reading.dithered:
            fits = -_WIDEST < low < high - 1e-5 < _WIDEST and 1 <= bits <= MOST_INNOVATION_BITS
        else:
            spans = (own.uniform if reading.reference is None else own.signed for own in self.as_site_grows.values())
            uniform = next((own for own in spans if (own.low, own.high) == (low, high)), uniform)
            fits = (low, high, bits) == (uniform.low, uniform.high, uniform.bits)
        least, most = (min(low, 0.0), max(high, uniform.high)) if reading.bound else (low, high)
        if not (fits and 0 <= reading.code < 1 << bits and least - 1e-6 <= reading.range <= most + 1e-6):
            raise InputError(f"A reading of sensor {self.sensor} does not fit its link settings. Use one site file.")
        if reading.dithered and reading.bound:
            is_upper = reading.bound is Bound.BELOW
            return ProbabilisticQuantizer(low, high, bits).limit_evidence(reading.code, is_upper, self.link.flips)
        if reading.dithered:
            evidence = ProbabilisticQuantizer(low, high, bits).evidence(reading.code, self.link.flips)
            evidence = evidence.before_clipping(*self._limits)
        elif reading.bound is Bound.NONE:
            evidence = uniform.evidence(reading.code, self.link.flips)
        else:
            start, end = uniform.cell(reading.code)
            return (
                Evidence.between(-math.inf, end) if reading.bound is Bound.BELOW else Evidence.between(start, math.inf)
            )
        return evidence.before_resolution(self.link.resolution)


@functools.lru_cache(maxsize=4096)
def _plain_evidence(low: float, high: float, bits: int, resolution: float, code: int) -> Evidence:
    """Its pieces are shared, so nobody may change them."""
    return _quantizer(low, high, bits).evidence(code).before_resolution(resolution)


_quantizer = functools.lru_cache(maxsize=64)(UniformQuantizer)


def fitted_span(site: Site, longest: float = 0.0) -> dict[str, float]:
    """The setting that makes the span and the step suit a site far larger or smaller than a hall, for `with_settings`.

    `longest` is the longest range that is expected. Stored frames rest on the default, so that never changes.
    """
    link, default = site.link, _DEFAULT_STEP * 2**_USUAL_BITS
    if link.max_range or link.censor_above or link.censor_below or not site.extent:
        return {}
    if (link.bits if link.coding == "uniform" else link.fallback_bits) != _USUAL_BITS:
        return {}
    wanted = min(max(_SPANS[0] * site.extent, 1.5 * longest), _SPANS[1] * site.extent)
    if wanted <= default <= _SPANS[2] * site.extent:
        return {}
    return {
        "link.max_range": min(
            2.0 ** math.ceil(math.log2(wanted if wanted > default else _SPANS[1] * site.extent)), LONGEST_RANGE
        )
    }


def _reach(extent: float) -> float:
    """At least 1.5 times the sensors' extent. A power of two, so that moving a sensor seldom changes the coding."""
    return 2.0 ** math.ceil(math.log2(max(1.5 * extent, 1.0)))
