"""Refuses frames that were accepted before, or could have been."""

from bisect import bisect_left
from collections import defaultdict
from dataclasses import dataclass

from secure_tracking.crypto.frame import Header
from secure_tracking.errors import FrameRejected

WINDOW_FRAMES = 256


@dataclass(frozen=True)
class Freshness:
    """How far a live frame's stamp may lag and lead the clock, and when this run began, in nanoseconds."""

    max_age: int
    max_lead: int
    started: int


class ReplayGuard:
    """Remembers the latest frames of each sensor and target. Only authenticated headers may reach it."""

    def __init__(self, freshness: Freshness | None = None) -> None:
        self._freshness = freshness
        self._started = None if freshness is None else freshness.started
        self._windows: defaultdict[tuple[int, int], list[tuple[int, bytes, int]]] = defaultdict(list)

    def admit(self, header: Header, now: int | None) -> None:
        """Record a frame, or raise FrameRejected and record nothing."""
        if self._freshness is not None:
            self._check_stamp(header.stamp, now, self._freshness)
        window = self._windows[header.sensor, header.target]
        entry = (header.stamp, header.session, header.sequence)
        # Nearly every frame is the newest, and a search through a fleet's windows misses the processor's cache.
        place = len(window) if not window or entry > window[-1] else bisect_left(window, entry)
        if place < len(window) and window[place] == entry:
            raise FrameRejected("replay", "The frame came before. Look for a relay or a bag that repeats the topic.")
        if len(window) < WINDOW_FRAMES:
            window.insert(place, entry)
            return
        # Only the lowest entry is ever forgotten, so every forgotten frame sorts below the window.
        if place == 0:
            raise FrameRejected(
                "stale", f"The frame is older than its sensor's last {WINDOW_FRAMES}. Check the sensor's clock."
            )
        window.insert(place, entry)
        del window[0]

    def reset(self, now: int | None = None) -> None:
        """Forget every frame, and count this run as begun at `now`."""
        self._windows.clear()
        self._started = now

    def _check_stamp(self, stamp: int, now: int | None, freshness: Freshness) -> None:
        if now is not None and stamp < now - freshness.max_age:
            raise FrameRejected(
                "stale", f"The stamp is {(now - stamp) / 1e9:.3f} s old. Synchronize the clocks, or stamp on arrival."
            )
        if now is not None and stamp > now + freshness.max_lead:
            raise FrameRejected(
                "future",
                f"The stamp is {(stamp - now) / 1e9:.3f} s ahead. Synchronize the clocks, or stamp on arrival.",
            )
        # An earlier run stopped before this one began, so it accepted no stamp above this.
        if self._started is not None and stamp <= self._started + freshness.max_lead:
            raise FrameRejected("startup", "An earlier run could have accepted the frame. This passes in a moment.")
