"""Encrypted frames as std_msgs/UInt8MultiArray."""

from array import array

from std_msgs.msg import UInt8MultiArray

from secure_tracking.crypto.frame import MAX_FRAME_BYTES, Header, read_header
from secure_tracking.errors import FrameRejected


def to_message(frame: bytes) -> UInt8MultiArray:
    return UInt8MultiArray(data=array("B", frame))


def from_message(message: UInt8MultiArray) -> tuple[Header, bytes]:
    """Raises FrameRejected. The header is not authenticated: it serves only to route the frame, and to count it."""
    if len(message.data) > MAX_FRAME_BYTES:
        raise FrameRejected("malformed", f"A message of {len(message.data)} bytes is too long for a frame.")
    frame = bytes(message.data)
    return read_header(frame), frame
