"""An encrypted frame as a serialized std_msgs/UInt8MultiArray, which is how topics and bags carry it."""

import struct

from secure_tracking.crypto.frame import MAX_FRAME_BYTES, Header, read_header
from secure_tracking.errors import FrameRejected

# Little-endian CDR, a layout with no dimensions, and an offset of 0.
_PLAIN_ARRAY = b"\0\1\0\0" + bytes(8)
_LITTLE, _BIG = struct.Struct("<I"), struct.Struct(">I")
_MOST_DIMENSIONS = 64


def to_message(frame: bytes) -> bytes:
    return _PLAIN_ARRAY + _LITTLE.pack(len(frame)) + frame


def from_message(data: bytes) -> tuple[Header, bytes]:
    """Raises FrameRejected. The header is not authenticated: it serves only to route the frame, and to count it."""
    number = (_LITTLE if data[1:2] == b"\1" else _BIG).unpack_from
    try:
        (dimensions,), at = number(data, 4), 8
        if dimensions > _MOST_DIMENSIONS:
            raise FrameRejected("malformed", f"No frame has {dimensions} dimensions. Check what else publishes here.")
        for _ in range(dimensions):
            (label,) = number(data, at)
            at += 4 + label + -label % 4 + 8
        (size,) = number(data, at + 4)
    except struct.error:
        raise FrameRejected("malformed", "The message is cut short. Check what else publishes on this topic.") from None
    if size > MAX_FRAME_BYTES:
        raise FrameRejected("malformed", f"A message of {size} bytes is too long for a frame.")
    frame = data[at + 8 : at + 8 + size]
    return read_header(frame), frame
