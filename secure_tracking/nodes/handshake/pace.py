"""Keeps a bag's clock from running away from the nodes that follow it."""

import time

from secure_tracking.nodes.handshake.initiator import Initiator

_LEAST_WINDOW = 0.2  # s
# In s of wall time, for a recorded clock that stands still.
_LONGEST_UNFLUSHED = 1.0


class Pace:
    """Holds the clock while the peers lag by a third of the lead-in, so that they refuse no frame as stale."""

    def __init__(self, handshake: Initiator, clock: int, lead_in: float) -> None:
        self._handshake, self._window = handshake, round(max(lead_in / 3, _LEAST_WINDOW) * 1e9)
        self._confirmed = clock
        self._flushing: int | None = None  # the clock when the flush under way began
        self._unflushed, self._flushed = False, time.monotonic()

    @property
    def is_settled(self) -> bool:
        """Whether the peers have handled every message so far."""
        return not (self._handshake.has_peers and (self._unflushed or self._flushing is not None))

    def note_sent(self) -> None:
        self._unflushed = True

    def allowed(self, clock: int, step: int) -> int | None:
        """How much of a step the clock may take, in ns, or None if it must wait."""
        if self._flushing is not None and self._handshake.is_flushed():
            self._confirmed, self._flushing = self._flushing, None
        if self.is_settled:
            self._confirmed = clock
        elif self._flushing is None and (
            clock - self._confirmed > self._window // 4 or time.monotonic() - self._flushed > _LONGEST_UNFLUSHED
        ):
            self._flushing, self._unflushed, self._flushed = clock, False, time.monotonic()
            self._handshake.flush()
        if not self._handshake.has_peers:
            return step
        return min(step, self._window // 2) if clock - self._confirmed < self._window else None
