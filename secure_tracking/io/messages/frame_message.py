"""An encrypted frame or packet as a serialized std_msgs/UInt8MultiArray, which is how topics and bags carry it."""

import struct

from secure_tracking.crypto.frame import MAX_FRAME_BYTES, Header, read_header
from secure_tracking.crypto.packet import is_packet, read_packet_header
from secure_tracking.errors import FrameRejected

# Little-endian CDR, a layout with no dimensions, and an offset of 0.
_PLAIN_ARRAY = b"\0\1\0\0" + bytes(8)
_LITTLE, _BIG = struct.Struct("<I"), struct.Struct(">I")
_MOST_DIMENSIONS = 64


def to_message(frame: bytes) -> bytes:
    return _PLAIN_ARRAY + _LITTLE.pack(len(frame)) + frame


def from_message(data: bytes) -> tuple[Header, bytes]:
    """Raises FrameRejected. The header is not authenticated: it serves only to route the frame, and to count it."""
    frame = bytes_of(data)
    if is_packet(frame):
        read_packet_header(frame)
        raise FrameRejected("mode", "A compact packet came in place of a frame. Use one site file at both ends.")
    return read_header(frame), frame


def check_shape(data: bytes) -> Header | None:
    """Raise FrameRejected unless these bytes look like a frame or a packet. Return the header of a frame."""
    if not is_packet(data):
        return read_header(data)
    read_packet_header(data)
    return None


def bytes_of(data: bytes) -> bytes:
    """Those that a message carries. Raises FrameRejected."""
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
    return data[at + 8 : at + 8 + size]
