"""Counts the frames that never arrived, from the gaps in each session's sequence numbers."""

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

from secure_tracking.crypto.frame import SESSION_FRAMES, Header

# A session takes up to 8 KiB. Anyone can make up the second kind, and only the holder of a key the first.
_MOST_SESSIONS, _MOST_UNPROVEN = 4096, 256


class Losses(NamedTuple):
    """By the sensor's wire id. A frame after the last accepted one of its session leaves no gap, and is in neither."""

    lost: Counter[int]  # between two that were accepted
    missed_at_start: Counter[int]  # before the first that was, as when the receiver started later


@dataclass
class _Session:
    arrived: int = 0  # one bit for each sequence number
    lowest: int = SESSION_FRAMES  # of those accepted
    highest: int = 0

    def add_to(self, losses: Losses, sensor: int) -> None:
        before, through = (end - (self.arrived & (1 << end) - 1).bit_count() for end in (self.lowest, self.highest))
        losses.missed_at_start[sensor] += before
        losses.lost[sensor] += through - before


class LossCounter:
    """A frame that arrives and is refused, or is another node's, is not lost. So a forger can hide a loss.

    Only an accepted frame says how far its session has come. So a forger cannot make one up.
    """

    def __init__(self) -> None:
        self._sessions: dict[tuple[int, bytes], _Session] = {}
        self._unproven: dict[tuple[int, bytes], _Session] = {}
        self._closed = Losses(Counter(), Counter())

    def note_arrival(self, header: Header) -> None:
        """For every frame, before it is authenticated."""
        name = header.sensor, header.session
        session = self._sessions.get(name) or self._unproven.get(name)
        if session is None:
            if len(self._unproven) >= _MOST_UNPROVEN:
                del self._unproven[next(iter(self._unproven))]
            session = self._unproven[name] = _Session()
        session.arrived |= 1 << header.sequence

    def note_accepted(self, header: Header) -> None:
        name = header.sensor, header.session
        session = self._sessions.pop(name, None) or self._unproven.pop(name, None) or _Session()
        session.arrived |= 1 << header.sequence
        session.lowest, session.highest = min(session.lowest, header.sequence), max(session.highest, header.sequence)
        self._sessions[name] = session
        if len(self._sessions) > _MOST_SESSIONS:
            sensor, _ = quietest = next(iter(self._sessions))
            self._sessions.pop(quietest).add_to(self._closed, sensor)

    def restart(self) -> None:
        """Keep the counts, and forget the sessions, since a bag that loops repeats them."""
        self._closed = self.counts()
        self._sessions.clear()
        self._unproven.clear()

    def counts(self) -> Losses:
        """A frame that comes late lowers them again."""
        losses = Losses(self._closed.lost.copy(), self._closed.missed_at_start.copy())
        for (sensor, _), session in self._sessions.items():
            session.add_to(losses, sensor)
        return losses
