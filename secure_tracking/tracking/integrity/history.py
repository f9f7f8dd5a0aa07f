"""One sensor's last ranges to one target, and what they show without any track."""

import math
import statistics
from collections import deque
from itertools import pairwise

from secure_tracking.transport.reading import Reading

_KEPT = 32
_FEWEST = 8
# For white noise, the median size of a third difference is this many standard deviations.
_THIRD_DIFFERENCE = 0.6745 * math.sqrt(20)
_WILD, _SPEED = 6.0, 5.0  # times the noise, and m/s
LONGEST_GAP = 1_500_000_000


class History:
    """`heard` is the newest reading, admitted or not. `repeats` counts how often its range has come again."""

    __slots__ = ("_grain", "heard", "readings", "repeats")

    def __init__(self, first: Reading) -> None:
        self.readings: deque[Reading] = deque(maxlen=_KEPT)
        self.heard, self.repeats, self._grain = first, 0, math.inf

    def forget(self, value: float) -> None:
        self.readings = deque((reading for reading in self.readings if reading.range != value), _KEPT)

    def values(self) -> list[float]:
        """The uncensored ranges, without those that only repeat the one before."""
        ranges = [reading.range for reading in self.readings if not reading.censored]
        return [*ranges[:1], *(after for before, after in pairwise(ranges) if after != before)]

    def noise(self, fewest: int = _FEWEST) -> float | None:
        """The standard deviation of the white noise. Smooth motion leaves none in third differences."""
        if len(v := self.values()) < fewest:
            return None
        thirds = [abs(a - 3 * b + 3 * c - d) for a, b, c, d in zip(v, v[1:], v[2:], v[3:], strict=False)]
        return statistics.median(thirds) / _THIRD_DIFFERENCE

    def grain(self) -> float:
        """The smallest step that its ranges have taken, or 0: the kit's resolution, or the quantizer's."""
        self._grain = min([self._grain, *(high - low for low, high in pairwise(sorted(set(self.values()))))])
        return self._grain if self._grain < math.inf else 0.0

    def at(self, stamp: int, noise: float) -> float | None:
        """The range between two readings. None if one of them, or the one before, is censored or wild."""
        later = None
        near: list[Reading] = []
        for reading in reversed(self.readings):
            if reading.stamp > stamp:
                later = reading
            elif len(near) < 2:
                near.append(reading)
            else:
                break
        if not near or (later is None and near[0].stamp < stamp):
            return None
        earlier, around = near[0], [later, *near] if later else near
        if earlier.censored or (later and (later.censored or later.stamp - earlier.stamp > LONGEST_GAP)):
            return None
        for one, other in pairwise(around):
            if abs(one.range - other.range) > _WILD * noise + one.step + _SPEED * (one.stamp - other.stamp) / 1e9:
                return None
        share = (stamp - earlier.stamp) / (later.stamp - earlier.stamp) if later else 0.0
        return earlier.range + share * ((later or earlier).range - earlier.range)
