"""Refuses frames that were accepted before, or could have been."""

import sys
import warnings
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass

from secure_tracking.errors import FrameRejected

WINDOW_FRAMES = 256
_NO_START = (
    "`now` was given, but no `started` (or `freshness`), so stale and future frames are accepted, and so are replays "
    "after a restart. Give both, or for a recording, neither."
)
_NO_NOW = (
    "`started` (or `freshness`) was given, but no `now`, so stale and future frames are accepted. "
    "Pass the present time with each frame."
)
_NO_RESTART = "`reset` was given no `now`, so frames from before it are accepted again at once. Pass the present time."


@dataclass(frozen=True)
class Freshness:
    """How far a live frame's stamp may lag and lead the clock, and when this run began, in nanoseconds."""

    max_age: int
    max_lead: int
    started: int


class ReplayGuard:
    """Remembers the latest frames of each key and target. Only authenticated headers may reach it.

    Each key has its own windows, or a thief's far-future frames would outlast the revocation of the stolen key.
    """

    def __init__(self, freshness: Freshness | None = None) -> None:
        self._freshness = freshness
        self._started = None if freshness is None else freshness.started
        self._windows: defaultdict[Hashable, list[tuple]] = defaultdict(list)
        self._warned: set[str] = set()

    def admit(self, stream: Hashable, entry: tuple, now: int | None) -> None:
        """Record a frame or a packet, or raise FrameRejected and record nothing.

        Its entry begins with its stamp, and goes on with what tells it from others.
        """
        if (self._freshness is None) != (now is None):
            self._warn(_NO_START if self._freshness is None else _NO_NOW)
        if self._freshness is not None:
            self._check_stamp(entry[0], now, self._freshness)
        window = self._windows[stream]
        # Nearly every frame is the newest, and a search through a fleet's windows misses the processor's cache.
        if not window or entry > window[-1]:
            window.append(entry)
        elif window[place := bisect_left(window, entry)] == entry:
            raise FrameRejected("replay", "The frame came before. Look for a relay or a bag that repeats the topic.")
        elif place == 0 and len(window) == WINDOW_FRAMES:
            # Only the lowest entry is ever forgotten, so every forgotten frame sorts below the window.
            raise FrameRejected(
                "stale", f"The frame is older than its sensor's last {WINDOW_FRAMES}. Check the sensor's clock."
            )
        else:
            window.insert(place, entry)
        if len(window) > WINDOW_FRAMES:
            del window[0]

    def reset(self, now: int | None = None) -> None:
        """Forget every frame, and count this run as begun at `now`."""
        if self._freshness is not None and now is None:
            self._warn(_NO_RESTART)
        self._windows.clear()
        self._started = now

    def _warn(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            warnings.warn(text, RuntimeWarning, stacklevel=_callers_level())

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


def _callers_level() -> int:
    """The stack level, for the function that calls this, of the nearest code outside the package."""
    level, frame = 1, sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("secure_tracking."):
        level, frame = level + 1, frame.f_back
    return level
