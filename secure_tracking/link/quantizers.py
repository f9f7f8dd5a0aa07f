"""Quantizers: from a reading to a code, and from a received code back to evidence about the reading."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from secure_tracking.errors import InputError
from secure_tracking.link.evidence import FAR, STEP_TOLERANCE, Evidence
from secure_tracking.link.flips import flip_patterns


@dataclass(frozen=True)
class _Quantizer:
    low: float
    high: float
    bits: int

    def __post_init__(self) -> None:
        if not (-FAR < self.low < self.high < FAR and 1 <= self.bits <= 32):
            raise InputError(f"A quantizer needs low < high and 1 to 32 bits, not {self}.")

    @cached_property
    def top(self) -> int:
        """The highest code."""
        return (1 << self.bits) - 1


@dataclass(frozen=True)
class UniformQuantizer(_Quantizer):
    """Splits [low, high] into 2**bits equal cells. The outer two reach to infinity, and that is censoring."""

    @classmethod
    def censoring(
        cls, low: float, high: float, bits: int, below: float | None, above: float | None
    ) -> "UniformQuantizer":
        """Place the cells so that the first ends at `below` and the last starts at `above`, where those are given."""
        start, end = low if below is None else below, high if above is None else above
        inner = 2**bits - (below is not None) - (above is not None)
        if inner < 1:
            raise InputError("Censoring both from below and from above needs at least 2 bits.")
        step = (end - start) / inner
        return cls(start - step * (below is not None), end + step * (above is not None), bits)

    @cached_property
    def step(self) -> float:
        return (self.high - self.low) / (1 << self.bits)

    def encode(self, value: float) -> int:
        place = (value - self.low) / self.step + STEP_TOLERANCE
        return 0 if place < 0 else self.top if place > self.top else math.floor(place)

    def cell(self, code: int) -> tuple[float, float]:
        step = self.step
        start = self.low + code * step
        return start if code > 0 else -math.inf, start + step if code < self.top else math.inf

    def decode(self, code: int) -> float:
        """The middle of the cell."""
        return self.low + (code + 0.5) * self.step

    def evidence(self, code: int, flip_probability: float = 0.0) -> Evidence:
        if not flip_probability:
            return Evidence.between(*self.cell(code))
        masks, chances, floor = flip_patterns(self.bits, flip_probability)
        sent = masks ^ code
        low = np.where(sent > 0, self.low + sent * self.step, -FAR)
        high = np.where(sent < self.top, self.low + (sent + 1) * self.step, FAR)
        return Evidence(np.column_stack([low, high, chances, chances]), floor)


@dataclass(frozen=True)
class ProbabilisticQuantizer(_Quantizer):
    """Has 2**bits levels from `low` to `high`, and rounds up or down at random, so that it is unbiased between them."""

    @property
    def step(self) -> float:
        return (self.high - self.low) / self.top

    def encode(self, value: float, rng: np.random.Generator) -> int:
        return math.floor(min(max((value - self.low) / self.step + rng.random(), 0), self.top))

    def decode(self, code: int) -> float:
        return self.low + code * self.step

    def evidence(self, code: int, flip_probability: float = 0.0) -> Evidence:
        masks, chances, floor = flip_patterns(self.bits, flip_probability)
        # Each level that may have been sent is a knot; the evidence is linear between neighbouring levels.
        knots = dict(zip((masks ^ code).tolist(), chances.tolist(), strict=True))
        step, top, rows = self.step, self.top, []
        for level in sorted({*knots, *(level - 1 for level in knots)}):
            start = self.low + level * step
            if level < 0:
                rows.append((-FAR, self.low, knots[0], knots[0]))
            elif level == top:
                rows.append((start, FAR, knots[top], knots[top]))
            else:
                rows.append((start, self.low + (level + 1) * step, knots.get(level, 0.0), knots.get(level + 1, 0.0)))
        return Evidence(np.array(rows), floor)

    def encode_limit(self, limit: float, is_upper: bool) -> int:
        """The nearest level that the reading is sure to lie beyond too. The last level on that side stands for none."""
        place = min(max((limit - self.low) / self.step, 0), self.top)
        return math.ceil(place) if is_upper else math.floor(place)

    def decode_limit(self, code: int, is_upper: bool) -> float:
        if code == (self.top if is_upper else 0):
            return FAR if is_upper else -FAR
        return self.decode(code)

    def limit_evidence(self, code: int, is_upper: bool, flip_probability: float = 0.0) -> Evidence:
        masks, chances, floor = flip_patterns(self.bits, flip_probability)
        limits = np.array([self.decode_limit(sent, is_upper) for sent in (masks ^ code).tolist()])
        ends = (np.full_like(limits, -FAR), limits) if is_upper else (limits, np.full_like(limits, FAR))
        return Evidence(np.column_stack([*ends, chances, chances]), floor)
