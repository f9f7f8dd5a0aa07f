"""When to publish each message of a bag, and what the clock reads then."""

import heapq
import itertools
import statistics
from collections.abc import Collection, Iterator
from contextlib import suppress

from secure_tracking.crypto.frame import Kind
from secure_tracking.errors import FrameRejected
from secure_tracking.io.bags.decoding import Decoder
from secure_tracking.io.bags.frames import find_frames
from secure_tracking.io.bags.reader import Bag
from secure_tracking.io.bags.topic import Message, Topic
from secure_tracking.io.messages.frame_message import from_message

CLOCK = "/clock"
# References and clock ticks go out this early, since DDS keeps no order between topics.
_HEAD_START = 100_000_000
_LONGEST_GAP = 60 * 10**9
_USUAL_DELAY = 250_000_000
_MOST_AT_ONCE = 500


class Timetable:
    """One pass through some topics. The clock is the recorded /clock, or else the one that stamped the frames."""

    def __init__(self, bag: Bag, topics: Collection[Topic]) -> None:
        self._bag, self._decoder = bag, Decoder(bag)
        self._ticks = {topic for topic in bag.counts if topic.name == CLOCK and topic.type.endswith("/Clock")}
        self._topics = set(topics) - self._ticks
        frames = {topic: kind for topic, kind in find_frames(bag).items() if topic in self._topics}
        self._early = self._ticks | {topic for topic, kind in frames.items() if kind is Kind.REFERENCE}
        self._offset = _offset(bag, frames.keys() - self._early)
        self.rewind()

    @property
    def clock(self) -> int:
        return self._position + self._offset if self._recorded is None else self._recorded

    @property
    def finished(self) -> bool:
        return self._next is None

    def rewind(self) -> None:
        early = (m._replace(time=m.time - _HEAD_START) for m in self._bag.messages(self._early))
        self._messages: Iterator[Message] = heapq.merge(
            early, self._bag.messages(self._topics - self._early), key=lambda message: message.time
        )
        self._next = next(self._messages, None)
        self._position = self._next.time - 1 if self._next else 0
        self._recorded: int | None = None
        for tick in itertools.islice(self._bag.messages(self._ticks), 1):
            self._take_tick(tick)

    def advance(self, step: int, may_leap: bool = True) -> list[Message]:
        """Return what was due before this step, so that no message overtakes the clock that it needs.

        If it `may_leap`, the clock skips a long silence.
        """
        due: list[Message] = []
        while self._next is not None and self._next.time <= self._position:
            if len(due) == _MOST_AT_ONCE:
                return due
            if self._next.topic in self._ticks:
                self._take_tick(self._next)
            else:
                due.append(self._next)
            self._next = next(self._messages, None)
        if self._next is not None and self._next.time - self._position > _LONGEST_GAP and may_leap and not due:
            self._position = self._next.time - 1
        self._position += step
        return due

    def _take_tick(self, message: Message) -> None:
        time = self._decoder.decode(message).clock
        self._recorded = time.sec * 10**9 + time.nanosec


def _offset(bag: Bag, frames: Collection[Topic]) -> int:
    """How far the sensors' clock was ahead of the recorder's. A decryptor would refuse their frames on the latter."""
    leads = []
    for message in itertools.islice(bag.messages(frames), 200):
        with suppress(FrameRejected):
            leads.append(from_message(message.data)[0].stamp - message.time)
    lead = statistics.median_low(leads or [0])
    return lead if abs(lead) > _USUAL_DELAY else 0
