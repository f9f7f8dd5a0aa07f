"""When a sensor may send: multi-rate sampling, and random access."""

import hashlib
from functools import lru_cache


class Sampler:
    """Keeps every `every`th sample, and then no more than `rate` a second."""

    def __init__(self, every: int = 1, rate: float | None = None) -> None:
        self._every, self._period = every, round(1e9 / rate) if rate else 0
        self._seen = 0
        self._due: int | None = None

    def keeps(self, stamp: int) -> bool:
        self._seen += 1
        if (self._seen - 1) % self._every:
            return False
        if not self._period:
            return True
        # Half a period of slack lets a jittery source at exactly this rate through whole.
        # A stamp far before the due time means that the clock was set back.
        if self._due is not None and self._period // 2 < self._due - stamp <= 2 * self._period:
            return False
        on_schedule = self._due is not None and abs(stamp - self._due) < self._period
        self._due = (self._due if self._due is not None and on_schedule else stamp) + self._period
        return True


class RandomAccess:
    """Lets `allowed` of the sensors send in each slot of time.

    The choice is a hash of the slot, so sensors agree on it without talking. It is public, and no secret rests on it.
    """

    def __init__(self, sensors: tuple[str, ...], allowed: int, slot: float) -> None:
        self._sensors, self._allowed, self._slot = sensors, allowed, round(slot * 1e9)

    def allows(self, sensor: str, stamp: int) -> bool:
        # Slots are centred on round times, so that jitter around a round stamp stays in one slot.
        return sensor in _chosen(self._sensors, self._allowed, (stamp + self._slot // 2) // self._slot)


@lru_cache(maxsize=16)
def _chosen(sensors: tuple[str, ...], allowed: int, slot: int) -> frozenset[str]:
    return frozenset(sorted(sensors, key=lambda name: hashlib.sha256(f"{slot}/{name}".encode()).digest())[:allowed])
