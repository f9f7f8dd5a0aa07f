"""DDS keeps no order between topics, so a played frame can overtake the recorded reference that it names."""

from collections import deque
from collections.abc import Callable

from secure_tracking.crypto.frame import Header
from secure_tracking.site.site import Site

_MOST_RECALLED, _MOST_HELD = 4096, 1000

Frame = tuple[Header, bytes]


class RecordedOrder:
    """Holds a frame until its reference has come, and the later frames behind it. Times are in ns.

    The bag may lack that reference. So the later frames wait only while the tracker can still apply them, and the
    frame itself is passed on before it is stale, to be counted as refused.
    """

    def __init__(self, site: Site, pass_on: Callable[[Frame], None]) -> None:
        self._pass_on, self._longest = pass_on, round(site.link.max_age / 2 * 1e9)
        self._longest_behind = min(self._longest, round(site.late_window / 2 * 1e9))
        self._recalled: dict[tuple[int, int, int], None] = {}
        self._queue: deque[tuple[int, Frame]] = deque()  # with the time of arrival
        self._aside: deque[Frame] = deque()  # those that the others have gone past

    def awaits(self, header: Header) -> bool:
        return bool(header.reference) and (header.sensor, header.target, header.reference) not in self._recalled

    def add(self, frame: Frame, now: int) -> None:
        self._queue.append((now, frame))
        self.release(now)

    def recall(self, reference: Header, now: int) -> None:
        self._recalled[reference.sensor, reference.target, reference.reference] = None
        if len(self._recalled) > _MOST_RECALLED:
            del self._recalled[next(iter(self._recalled))]
        for _ in range(len(self._aside)):
            self._route(self._aside.popleft())
        self.release(now)

    def release(self, now: int, is_last: bool = False) -> None:
        queue, aside = self._queue, self._aside
        while queue:
            arrived, frame = queue[0]
            if self.awaits(frame[0]) and not (
                is_last or now - arrived > self._longest_behind or len(queue) > _MOST_HELD
            ):
                break
            self._route(queue.popleft()[1])
        while aside and (aside[0][0].stamp < now - self._longest or len(aside) > _MOST_HELD):
            self._pass_on(aside.popleft())

    def clear(self) -> None:
        for held in self._queue, self._aside, self._recalled:
            held.clear()

    def _route(self, frame: Frame) -> None:
        (self._aside.append if self.awaits(frame[0]) else self._pass_on)(frame)
