"""Encrypted frames in a bag."""

from collections.abc import Collection
from dataclasses import dataclass, field
from itertools import islice

from secure_tracking.crypto.frame import Header, Kind
from secure_tracking.errors import FrameRejected
from secure_tracking.io.bags.reader import Bag
from secure_tracking.io.bags.topic import Offer, Topic, qos_text
from secure_tracking.io.messages.frame_message import bytes_of, check_shape

FRAME_TYPE = "std_msgs/msg/UInt8MultiArray"
MOST_FRAMES = 20_000_000
_SAMPLED = 1000


@dataclass
class RecordedFrames:
    """Frames in the order recorded. Nothing in their headers is authenticated yet."""

    where: str
    ranges: list[tuple[Header, bytes]] = field(default_factory=list)
    references: list[tuple[Header, bytes]] = field(default_factory=list)
    malformed: int = 0
    notes: list[str] = field(default_factory=list)
    packets: list[tuple[int, bytes]] = field(default_factory=list)  # each with its time of recording

    @property
    def stamps(self) -> list[int]:
        return [header.stamp for header, _ in self.ranges] + [time for time, _ in self.packets]


def frame_topic(name: str) -> Topic:
    from secure_tracking.io.bags.decoding import standard_types

    definition = standard_types().generate_msgdef(FRAME_TYPE, ros_version=2)[0]
    return Topic(name, FRAME_TYPE, definition, qos_text([Offer(depth=1000)]))


def find_frames(bag: Bag) -> dict[Topic, Kind]:
    """The topics that carry frames. They are known by content, so that namespaces and remapping do not matter."""
    found = {}
    for topic in bag.counts:
        if topic.type == FRAME_TYPE and topic.encoding == "cdr":
            for message in islice(bag.messages([topic]), _SAMPLED):
                try:
                    found[topic] = header.kind if (header := check_shape(bytes_of(message.data))) else Kind.RANGE
                except FrameRejected:
                    continue
                break
    return found


def read_frames(bag: Bag, topics: Collection[Topic], first: int | None = None) -> RecordedFrames:
    if first is None and sum(bag.counts[topic] for topic in topics) > MOST_FRAMES:
        raise bag.error(f"there are over {MOST_FRAMES} frames, the limit. Track some of its files at a time.")
    recorded = RecordedFrames(bag.where, notes=list(bag.notes))
    for message in islice(bag.messages(topics), first):
        try:
            header = check_shape(frame := bytes_of(message.data))
        except FrameRejected:
            recorded.malformed += 1
            continue
        if header is None:
            recorded.packets.append((message.time, frame))
        else:
            (recorded.ranges if header.kind is Kind.RANGE else recorded.references).append((header, frame))
    return recorded
