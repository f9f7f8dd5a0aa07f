"""Writes and reads a sensor_msgs/PointCloud2 of known fields."""

import struct
from collections.abc import Iterator, Mapping

from rclpy.serialization import deserialize_message
from sensor_msgs.msg import PointCloud2, PointField

from secure_tracking.nodes.messages.cdr import AFTER_STAMP, LITTLE_ENDIAN, Writer, stamped

_TYPES = {
    "B": PointField.UINT8,
    "i": PointField.INT32,
    "I": PointField.UINT32,
    "f": PointField.FLOAT32,
    "d": PointField.FLOAT64,
}
_MOST_POINTS = 4096
_WIDTH, _SIZES = struct.Struct("<I"), struct.Struct("<II")
_IS_DENSE = b"\1\0\0\0"


class CloudLayout:
    """One row of points in `frame`. `fields` maps each name to its `struct` code, and `spare` bytes end a point."""

    def __init__(self, frame: str, fields: Mapping[str, str], spare: int = 0) -> None:
        self.point = struct.Struct(f"<{''.join(fields.values())}{spare}x")
        self._fields, offset, described = [], 0, Writer().uint32(len(fields))
        for name, code in fields.items():
            self._fields.append(PointField(name=name, offset=offset, datatype=_TYPES[code], count=1))
            described.text(name).uint32(offset).octet(_TYPES[code]).uint32(1)
            offset += struct.calcsize(code)
        self._before_width = bytes(Writer().text(frame).uint32(1).data)
        self._after_width = bytes(described.octet(False).uint32(self.point.size).data)
        self._first_point = AFTER_STAMP + len(self._description(0))

    def write(self, stamp: int, points: bytes) -> bytes:
        return stamped(stamp, self._description(len(points) // self.point.size) + points + _IS_DENSE)

    def read(self, cloud: PointCloud2 | bytes) -> Iterator[tuple] | None:
        """The points of a message or its serialized form. None if it has another layout, or too many points."""
        step = self.point.size
        if isinstance(cloud, bytes):
            start, count = self._first_point, (len(cloud) - self._first_point - 1) // step
            # A cloud from another writer may differ in its frame, its padding or its byte order, and still fit.
            own = 0 <= count <= _MOST_POINTS and cloud[:2] == LITTLE_ENDIAN[:2]
            if own and cloud[AFTER_STAMP:start] == self._description(count):
                return self.point.iter_unpack(cloud[start : start + count * step])
            try:
                cloud = deserialize_message(cloud, PointCloud2)
            except (RuntimeError, ValueError):
                return None
        fits = len(cloud.data) % step == 0 and len(cloud.data) <= _MOST_POINTS * step
        if fits and cloud.point_step == step and not cloud.is_bigendian and cloud.fields == self._fields:
            return self.point.iter_unpack(cloud.data)
        return None

    def _description(self, count: int) -> bytes:
        """All between the stamp and the points."""
        size = count * self.point.size
        return self._before_width + _WIDTH.pack(count) + self._after_width + _SIZES.pack(size, size)
