"""Stamps in integer nanoseconds, to and from headers."""

from builtin_interfaces.msg import Time
from std_msgs.msg import Header


def to_header(stamp: int, frame: str) -> Header:
    seconds, nanoseconds = divmod(int(stamp), 10**9)
    return Header(stamp=Time(sec=seconds, nanosec=nanoseconds), frame_id=frame)


def stamp_of(header: Header) -> int:
    return header.stamp.sec * 10**9 + header.stamp.nanosec
