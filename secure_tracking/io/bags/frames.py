"""Encrypted frames in a bag."""

import struct
from collections.abc import Collection
from dataclasses import dataclass, field
from itertools import islice

from secure_tracking.crypto.frame import MAX_FRAME_BYTES, Header, Kind, read_header
from secure_tracking.errors import FrameRejected
from secure_tracking.io.bags.reader import Bag
from secure_tracking.io.bags.topic import Offer, Topic, qos_text

FRAME_TYPE = "std_msgs/msg/UInt8MultiArray"
MOST_FRAMES = 20_000_000
# Little-endian CDR, a layout with no dimensions, and an offset of 0.
_PLAIN_ARRAY = b"\0\1\0\0" + bytes(8)
_SAMPLED = 1000


@dataclass
class RecordedFrames:
    """Frames in the order recorded. Nothing in their headers is authenticated yet."""

    where: str
    ranges: list[tuple[Header, bytes]] = field(default_factory=list)
    references: list[tuple[Header, bytes]] = field(default_factory=list)
    malformed: int = 0
    notes: list[str] = field(default_factory=list)


def frame_topic(name: str) -> Topic:
    from secure_tracking.io.bags.decoding import standard_types

    definition = standard_types().generate_msgdef(FRAME_TYPE, ros_version=2)[0]
    return Topic(name, FRAME_TYPE, definition, qos_text([Offer(depth=1000)]))


def to_message(frame: bytes) -> bytes:
    return _PLAIN_ARRAY + struct.pack("<I", len(frame)) + frame


def from_message(data: bytes) -> tuple[Header, bytes]:
    """The frame in a serialized UInt8MultiArray. Raises FrameRejected if there is none."""
    order = "<" if data[1:2] == b"\1" else ">"
    try:
        (dimensions,), at = struct.unpack_from(f"{order}I", data, 4), 8
        for _ in range(dimensions):
            (label,) = struct.unpack_from(f"{order}I", data, at)
            at += 4 + label + -label % 4 + 8
        (size,) = struct.unpack_from(f"{order}I", data, at + 4)
    except struct.error:
        raise FrameRejected("malformed", "The message is cut short. Check what else publishes on this topic.") from None
    frame = data[at + 8 : at + 8 + min(size, MAX_FRAME_BYTES + 1)]
    return read_header(frame), frame


def find_frames(bag: Bag) -> dict[Topic, Kind]:
    """The topics that carry frames. They are known by content, so that namespaces and remapping do not matter."""
    found = {}
    for topic in bag.counts:
        if topic.type == FRAME_TYPE and topic.encoding == "cdr":
            for message in islice(bag.messages([topic]), _SAMPLED):
                try:
                    found[topic] = from_message(message.data)[0].kind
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
            header, frame = from_message(message.data)
        except FrameRejected:
            recorded.malformed += 1
            continue
        (recorded.ranges if header.kind is Kind.RANGE else recorded.references).append((header, frame))
    return recorded
