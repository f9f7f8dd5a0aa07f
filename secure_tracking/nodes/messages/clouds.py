"""Readings, references and particles as sensor_msgs/PointCloud2."""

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
from secure_tracking.tracking.reference import Reference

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
_PREDICTION = {
    **_POSITION,
    **{"sensor": "I", "target": "I", "sec": "i", "nanosec": "I", "bits": "I"},
    **{"centre": "d", "span": "d", "rate": "d", "growth": "d", "lifetime": "d"},
}
_PREDICTION_POINT = struct.Struct("<" + "".join(_PREDICTION.values()))
_MOST_POINTS = 4096
_MOST_PARTICLES = 5000


def _fields(layout: dict[str, str]) -> list[PointField]:
    fields, offset = [], 0
    for name, code in layout.items():
        fields.append(PointField(name=name, offset=offset, datatype=_TYPES[code], count=1))
        offset += struct.calcsize(code)
    return fields


_READING_FIELDS, _PREDICTION_FIELDS, _POSITION_FIELDS = _fields(_READING), _fields(_PREDICTION), _fields(_POSITION)


class _SensorClouds:
    """Each point lies at its sensor's position. Sensors and targets go by the ids that frames use."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._ids = {name: wire_id(name) for name in (*site.sensors, *site.targets)}
        self._sensors = {self._ids[name]: name for name in site.sensors}
        self._targets = {self._ids[name]: name for name in site.targets}

    def _head(self, sensor: str, target: str, stamp: int) -> tuple[float, ...]:
        return *self._site.sensors[sensor].xyz, self._ids[sensor], self._ids[target], *divmod(stamp, 10**9)

    def _source(self, point: tuple) -> tuple[str, str, int]:
        sensor, target, seconds, nanoseconds = point[3:7]
        if sensor not in self._sensors or target not in self._targets:
            raise InputError("A point names an unknown sensor or target. Give every node the same site file.")
        return self._sensors[sensor], self._targets[target], seconds * 10**9 + nanoseconds


class ReadingClouds(_SensorClouds):
    def to_cloud(self, readings: Sequence[Reading]) -> PointCloud2:
        header = to_header(readings[-1].stamp, self._site.output.frame)
        return _cloud(header, _READING_FIELDS, _POINT.size, b"".join(map(self._pack, readings)))

    def from_cloud(self, cloud: PointCloud2) -> list[Reading]:
        if not _is_laid_out(cloud, _READING_FIELDS, _POINT.size):
            raise InputError("A point cloud does not hold readings. Let only the decryptor publish on this topic.")
        return [self._unpack(point) for point in _POINT.iter_unpack(cloud.data)]

    def _pack(self, reading: Reading) -> bytes:
        return _POINT.pack(
            *self._head(reading.sensor, reading.target, reading.stamp),
            *(reading.code, reading.range, reading.low, reading.high),
            *(reading.bits, reading.censored, reading.bound, reading.dithered),
        )

    def _unpack(self, point: tuple) -> Reading:
        source = self._source(point)
        code, distance, low, high, bits, censored, bound, dithered = point[7:]
        if not math.isfinite(distance + low + high) or max(censored, bound) > max(Bound) or source[2] < 0:
            raise InputError("A reading holds an impossible value. Let only the decryptor publish on this topic.")
        return Reading(*source, distance, Bound(censored), code, bits, low, high, Bound(bound), bool(dithered))


class PredictionClouds(_SensorClouds):
    """References on their way from the estimator to the decryptor, which checks their values as it seals them."""

    def to_cloud(self, references: Sequence[Reference]) -> PointCloud2:
        points = [
            _PREDICTION_POINT.pack(
                *self._head(r.sensor, r.target, r.stamp), r.bits, r.centre, r.span, r.rate, r.growth, r.lifetime
            )
            for r in references
        ]
        header = to_header(references[-1].stamp, self._site.output.frame)
        return _cloud(header, _PREDICTION_FIELDS, _PREDICTION_POINT.size, b"".join(points))

    def from_cloud(self, cloud: PointCloud2) -> list[Reference]:
        if not _is_laid_out(cloud, _PREDICTION_FIELDS, _PREDICTION_POINT.size):
            raise InputError("A point cloud does not hold predictions. Let only estimators publish on this topic.")
        return [self._unpack(point) for point in _PREDICTION_POINT.iter_unpack(cloud.data)]

    def _unpack(self, point: tuple) -> Reference:
        bits, centre, span, rate, growth, lifetime = point[7:]
        return Reference(*self._source(point), centre, span, bits, rate, growth, lifetime)


def _is_laid_out(cloud: PointCloud2, fields: list[PointField], step: int) -> bool:
    fits = len(cloud.data) % step == 0 and len(cloud.data) <= _MOST_POINTS * step
    return fits and cloud.point_step == step and not cloud.is_bigendian and cloud.fields == fields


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
