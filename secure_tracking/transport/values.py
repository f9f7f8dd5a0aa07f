"""An encrypted link for any signed measurements: the counterpart of `Sender` and `Receiver` that needs no site."""

import hashlib
import math
import struct
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from secure_tracking.crypto.frame import MAX_CODES, Mode, Payload, payload_bits
from secure_tracking.crypto.keys import Keys
from secure_tracking.crypto.opening import Opened, Opener
from secure_tracking.crypto.replay import Freshness
from secure_tracking.crypto.sealing import Sealer
from secure_tracking.errors import FrameRejected, InputError
from secure_tracking.link.evidence import FAR, Evidence, resolve
from secure_tracking.link.flips import flip_bits
from secure_tracking.link.likelihood import Likelihood
from secure_tracking.link.quantizers import ProbabilisticQuantizer, UniformQuantizer
from secure_tracking.models.noise import Noise

_TARGET = "values"
_MOST_DOUBLINGS = 63


@dataclass(frozen=True)
class Channel:
    """One measured quantity: its noise, the sensor's resolution, and the quantizer.

    With `zoom`, the quantizer's span is doubled until it holds the value, so nothing saturates. The number of
    doublings travels as one more encrypted code.
    """

    quantizer: UniformQuantizer | ProbabilisticQuantizer
    noise: Noise
    resolution: float = 0.0
    zoom: bool = False

    def __post_init__(self) -> None:
        if not 0 <= self.resolution < math.inf:
            raise InputError(f"A channel's resolution is {self.resolution}. Give a step, or 0 for none.")
        quantizer = self.quantizer
        if self.zoom and not (isinstance(quantizer, UniformQuantizer) and quantizer.low < 0 < quantizer.high):
            raise InputError("A channel zooms about 0. Give it a uniform quantizer with low < 0 < high.")

    def encode(self, value: float, rng: np.random.Generator) -> tuple[int, ...]:
        quantizer, value = self.quantizer, resolve(value, self.resolution)
        if isinstance(quantizer, ProbabilisticQuantizer):
            return (quantizer.encode(value, rng),)
        if not self.zoom:
            return (quantizer.encode(value),)
        doublings = 0
        while doublings < self._most_doublings and not quantizer.low <= value < quantizer.high:
            value, doublings = value / 2, doublings + 1
        return quantizer.encode(value), doublings

    def likelihood(self, codes: Sequence[int], flip_probability: float = 0.0) -> Likelihood:
        quantizer, scale = self.quantizer, 2.0 ** min(codes[1], _MOST_DOUBLINGS) if self.zoom else 1.0
        evidence = self._zoomed(codes[0], scale) if self.zoom else quantizer.evidence(codes[0], flip_probability)
        rounding = (scale * quantizer.step) ** 2 / (12 if isinstance(quantizer, UniformQuantizer) else 6)
        value = scale * quantizer.decode(codes[0])
        return Likelihood(evidence.before_resolution(self.resolution), self.noise, value, rounding)

    @property
    def _most_doublings(self) -> int:
        return min(self.quantizer.top, _MOST_DOUBLINGS)

    def _zoomed(self, code: int, scale: float) -> Evidence:
        quantizer = self.quantizer
        assert isinstance(quantizer, UniformQuantizer)
        low, high = quantizer.cell(code)
        if scale < 2.0**self._most_doublings:
            low, high = max(low, quantizer.low), min(high, quantizer.high)
        # A value inside the span of half the size would have been sent at that size.
        parts = [(low, high)]
        if scale > 1:
            parts = [(low, min(high, quantizer.low / 2)), (max(low, quantizer.high / 2), high)]
        rows = [(max(scale * a, -FAR), min(scale * b, FAR), 1.0, 1.0) for a, b in parts if a < b]
        return Evidence(np.array(rows).reshape(-1, 4))


@dataclass(frozen=True)
class ValueLink:
    """What both ends agree on. One frame carries a value for each channel. The sender emulates the flips."""

    sensor: str
    channels: Sequence[Channel]
    mode: Mode = Mode.XOR_STRICT
    flip_probability: float = 0.0

    def __post_init__(self) -> None:
        where = f"The link of sensor {self.sensor!r}"
        if not 1 <= self.codes <= MAX_CODES:
            raise InputError(f"{where} needs {self.codes} codes a frame. Give it channels for 1 to {MAX_CODES}.")
        if len({channel.quantizer.bits for channel in self.channels}) > 1:
            raise InputError(f"{where} has quantizers of different lengths. Give them all the same bits.")
        if not 0 <= self.flip_probability <= 0.5:
            raise InputError(f"{where} has the flip probability {self.flip_probability}. Give 0 to 0.5.")
        if self.mode is Mode.XOR_TOLERANT and any(channel.zoom for channel in self.channels):
            raise InputError(f"{where} lets flips through, which would garble a zoom. Use XOR_STRICT, or no zoom.")

    @property
    def bits(self) -> int:
        return self.channels[0].quantizer.bits

    @property
    def codes(self) -> int:
        return sum(1 + channel.zoom for channel in self.channels)

    @property
    def fingerprint(self) -> int:
        """Travels in each frame, so that one coded under other settings is refused, not misread."""
        digest = hashlib.sha256()
        for channel in self.channels:
            q = channel.quantizer
            digest.update(struct.pack(">Bdddd?", q.bits, q.low, q.high, q.step, channel.resolution, channel.zoom))
        return int.from_bytes(digest.digest()[:2], "big")


class Values(NamedTuple):
    stamp: int  # ns
    likelihoods: list[Likelihood]  # one for each channel


class ValueSender:
    """`rng` drives probabilistic rounding and the emulated flips. It has no part in the encryption."""

    def __init__(self, link: ValueLink, keys: Keys, rng: np.random.Generator | None = None) -> None:
        self._link, self._rng = link, rng or np.random.default_rng()
        self.sealer = Sealer(keys, link.sensor, link.mode, link.fingerprint)

    def send(self, stamp: int, values: Iterable[float]) -> bytes:
        link, numbers = self._link, [float(value) for value in values]
        if len(numbers) != len(link.channels) or not all(map(math.isfinite, numbers)):
            raise InputError(f"Sensor {link.sensor!r} gave {numbers}. Give {len(link.channels)} finite values.")
        pairs = zip(link.channels, numbers, strict=True)
        codes = tuple(code for channel, value in pairs for code in channel.encode(value, self._rng))
        frame = self.sealer.seal(_TARGET, stamp, Payload(codes, link.bits))
        if link.flip_probability:
            return flip_bits(frame, payload_bits(frame), link.flip_probability, self._rng)
        return frame


class ValueReceiver:
    """Authenticates, refuses replays and decrypts. With `freshness` and `now`, it refuses stale frames too."""

    def __init__(self, link: ValueLink, keys: Keys, freshness: Freshness | None = None) -> None:
        self._link = link
        self.opener = Opener(keys, link.mode, {link.sensor: link.fingerprint}, [_TARGET], freshness=freshness)
        # In the other modes a flip drops the frame, so what arrives is what was sent.
        flips = link.flip_probability if link.mode is Mode.XOR_TOLERANT else 0.0
        self._likelihood = lru_cache(maxsize=1024)(lambda index, codes: link.channels[index].likelihood(codes, flips))

    def receive(self, frame: bytes, now: int | None = None) -> Values:
        """Return the likelihoods, or raise FrameRejected."""
        result = self._decode(self.opener.open(frame, now))
        if isinstance(result, FrameRejected):
            raise result
        return result

    def receive_many(self, frames: Iterable[bytes], now: int | None = None) -> list[Values | FrameRejected]:
        """Receive frames that have queued up. Paillier frames are decrypted together, which is far quicker."""
        results = self.opener.open_many(frames, now)
        return [result if isinstance(result, FrameRejected) else self._decode(result) for result in results]

    def _decode(self, opened: Opened) -> Values | FrameRejected:
        link, payload = self._link, opened.payload
        if (len(payload.codes), payload.bits) != (link.codes, link.bits):
            return FrameRejected("link", f"Sensor {link.sensor!r} sent other codes. Use one ValueLink at both ends.")
        codes = iter(payload.codes)
        groups = [tuple(next(codes) for _ in range(1 + channel.zoom)) for channel in link.channels]
        return Values(opened.stamp, [self._likelihood(index, group) for index, group in enumerate(groups)])
