"""Readings and particles as sensor_msgs/PointCloud2."""

import math
import struct
from array import array
from collections.abc import Sequence

import numpy as np
from sensor_msgs.msg import PointCloud2, PointField
from std_msgs.msg import Header

from secure_tracking.arrays import Array
from secure_tracking.crypto.frame import wire_id
from secure_tracking.errors import InputError
from secure_tracking.nodes.messages.header import to_header
from secure_tracking.site.site import Site
from secure_tracking.tracking.reading import Bound, Reading

_TYPES = {
    "B": PointField.UINT8,
    "i": PointField.INT32,
    "I": PointField.UINT32,
    "f": PointField.FLOAT32,
    "d": PointField.FLOAT64,
}
# RViz draws only float32 coordinates, and a field cannot hold a 64-bit stamp.
_POSITION = {"x": "f", "y": "f", "z": "f"}
_READING = {
    **_POSITION,
    **{"sensor": "I", "target": "I", "sec": "i", "nanosec": "I", "code": "I"},
    **{"range": "d", "low": "d", "high": "d"},
    **{"bits": "B", "censored": "B", "bound": "B", "dithered": "B"},
}
_POINT = struct.Struct("<" + "".join(_READING.values()) + "4x")
_MOST_READINGS = 4096
_MOST_PARTICLES = 5000


def _fields(layout: dict[str, str]) -> list[PointField]:
    fields, offset = [], 0
    for name, code in layout.items():
        fields.append(PointField(name=name, offset=offset, datatype=_TYPES[code], count=1))
        offset += struct.calcsize(code)
    return fields


_READING_FIELDS, _POSITION_FIELDS = _fields(_READING), _fields(_POSITION)


class ReadingClouds:
    """One point for each reading, at its sensor's position. Sensors and targets go by the ids that frames use."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._ids = {name: wire_id(name) for name in (*site.sensors, *site.targets)}
        self._sensors = {self._ids[name]: name for name in site.sensors}
        self._targets = {self._ids[name]: name for name in site.targets}

    def to_cloud(self, readings: Sequence[Reading]) -> PointCloud2:
        header = to_header(readings[-1].stamp, self._site.output.frame)
        return _cloud(header, _READING_FIELDS, _POINT.size, b"".join(map(self._pack, readings)))

    def from_cloud(self, cloud: PointCloud2) -> list[Reading]:
        laid_out = cloud.point_step == _POINT.size and not cloud.is_bigendian and cloud.fields == _READING_FIELDS
        if not laid_out or len(cloud.data) % _POINT.size or len(cloud.data) > _MOST_READINGS * _POINT.size:
            raise InputError("A point cloud does not hold readings. Let only the decryptor publish on this topic.")
        return [self._unpack(point) for point in _POINT.iter_unpack(cloud.data)]

    def _pack(self, reading: Reading) -> bytes:
        return _POINT.pack(
            *self._site.sensors[reading.sensor].xyz,
            *(self._ids[reading.sensor], self._ids[reading.target], *divmod(reading.stamp, 10**9), reading.code),
            *(reading.range, reading.low, reading.high),
            *(reading.bits, reading.censored, reading.bound, reading.dithered),
        )

    def _unpack(self, point: tuple) -> Reading:
        sensor, target, seconds, nanoseconds, code, distance, low, high, bits, censored, bound, dithered = point[3:]
        if sensor not in self._sensors or target not in self._targets:
            raise InputError("A reading names an unknown sensor or target. Give every node the same site file.")
        if not math.isfinite(distance + low + high) or max(censored, bound) > max(Bound):
            raise InputError("A reading holds an impossible value. Let only the decryptor publish on this topic.")
        source = self._sensors[sensor], self._targets[target], seconds * 10**9 + nanoseconds
        return Reading(*source, distance, Bound(censored), code, bits, low, high, Bound(bound), bool(dithered))


def particle_cloud(header: Header, positions: Array) -> PointCloud2:
    shown = positions[:: max(1, math.ceil(len(positions) / _MOST_PARTICLES))]
    return _cloud(header, _POSITION_FIELDS, 12, np.asarray(shown, dtype="<f4").tobytes())


def _cloud(header: Header, fields: list[PointField], step: int, data: bytes) -> PointCloud2:
    return PointCloud2(
        header=header,
        height=1,
        width=len(data) // step,
        fields=fields,
        point_step=step,
        row_step=len(data),
        data=array("B", data),
        is_dense=True,
    )
