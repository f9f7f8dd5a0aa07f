"""Reads a serialized sensor_msgs/Range, for a fraction of what its objects would cost."""

import struct

from rclpy.serialization import deserialize_message
from sensor_msgs.msg import Range

from secure_tracking.errors import InputError
from secure_tracking.io.messages.range_fields import PlainRange
from secure_tracking.nodes.messages.cdr import LITTLE_ENDIAN
from secure_tracking.nodes.messages.header import stamp_of

# The stamp, and the length of the frame's name.
_HEAD = struct.Struct("<4xiII")
# After the field of view. Newer distros end the message with a variance.
_RANGES = struct.Struct("<4x3f")


def from_range(raw: bytes) -> PlainRange:
    try:
        if raw[:2] != LITTLE_ENDIAN[:2]:
            other = deserialize_message(raw, Range)
            return other.header.frame_id, stamp_of(other.header), other.min_range, other.max_range, other.range
        seconds, nanoseconds, length = _HEAD.unpack_from(raw)
        end = _HEAD.size + length
        # The radiation type takes one byte, and the numbers start at a multiple of 4.
        low, high, distance = _RANGES.unpack_from(raw, end // 4 * 4 + 4)
        return raw[_HEAD.size : end - 1].decode(errors="replace"), seconds * 10**9 + nanoseconds, low, high, distance
    except (struct.error, RuntimeError, ValueError):
        raise InputError("A message is no whole sensor_msgs/Range. Check its driver.") from None
