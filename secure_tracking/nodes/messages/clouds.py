"""Readings, references and particles as sensor_msgs/PointCloud2."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from sensor_msgs.msg import PointCloud2

from secure_tracking.arrays import Array
from secure_tracking.copying import make
from secure_tracking.crypto.frame import wire_id
from secure_tracking.errors import InputError
from secure_tracking.nodes.messages.cloud_layout import CloudLayout
from secure_tracking.site.site import Site
from secure_tracking.transport.reading import BOUNDS, Reading
from secure_tracking.transport.reference import Reference

# RViz draws only float32 coordinates, and a field cannot hold a 64-bit stamp.
_POSITION = {"x": "f", "y": "f", "z": "f"}
_READING = {
    **_POSITION,
    **{"sensor": "I", "target": "I", "sec": "i", "nanosec": "I", "code": "I"},
    **{"range": "d", "low": "d", "high": "d"},
    **{"bits": "B", "censored": "B", "bound": "B", "dithered": "B"},
}
_PREDICTION = {
    **_POSITION,
    **{"sensor": "I", "target": "I", "sec": "i", "nanosec": "I", "bits": "I"},
    **{"centre": "d", "span": "d", "rate": "d", "growth": "d", "lifetime": "d"},
}
_MOST_PARTICLES = 5000
_CURE = "Give all nodes of a site one site file, and each site its own --namespace."


class OtherSite(InputError):
    """A point was made under another site file."""


class _SensorClouds:
    """Each point lies at its sensor's position. Sensors and targets go by the ids that frames use."""

    def __init__(self, site: Site, layout: CloudLayout) -> None:
        self._layout = layout
        # Other programs may leave the position at 0, so a sensor that does stand there is written as -0.
        self._places = {
            name: tuple(float(np.float32(axis)) or -0.0 for axis in sensor.xyz) for name, sensor in site.sensors.items()
        }
        self._ids = {name: wire_id(name) for name in (*site.sensors, *site.targets)}
        self._sensors = {self._ids[name]: name for name in site.sensors}
        self._targets = {self._ids[name]: name for name in site.targets}

    def _head(self, sensor: str, target: str, stamp: int) -> tuple[float, ...]:
        return *self._places[sensor], self._ids[sensor], self._ids[target], *divmod(stamp, 10**9)

    def _source(self, point: tuple) -> tuple[str, str, int]:
        sensor, target, seconds, nanoseconds = point[3:7]
        if sensor not in self._sensors or target not in self._targets:
            raise OtherSite(f"A point names an unknown sensor or target. {_CURE}")
        return self._sensors[sensor], self._targets[target], seconds * 10**9 + nanoseconds


class ReadingClouds(_SensorClouds):
    def __init__(self, site: Site) -> None:
        super().__init__(site, CloudLayout(site.output.frame, _READING, spare=4))
        # A cloud with a difference among its points has this layout. A range's reference is its own sensor.
        self._with_references = CloudLayout(site.output.frame, _READING | {"reference": "I"})

    def to_cloud(self, readings: Sequence[Reading]) -> bytes:
        if not any(reading.reference for reading in readings):
            return self._layout.write(readings[-1].stamp, b"".join(map(self._pack, readings)))
        points = (
            self._pack(own)[:-4] + self._ids[own.reference or own.sensor].to_bytes(4, "little") for own in readings
        )
        return self._with_references.write(readings[-1].stamp, b"".join(points))

    def from_cloud(
        self, cloud: PointCloud2 | bytes, on_foreign: Callable[[str], object] | None = None
    ) -> list[Reading]:
        """Given `on_foreign`, a point of another site file is left out and reported to it, and the others are kept."""
        first, second = self._layout, self._with_references
        if isinstance(cloud, bytes) and b"reference" in cloud:
            first, second = second, first
        if (points := first.read(cloud) or second.read(cloud)) is None:
            raise InputError("A point cloud does not hold readings. Let only the decryptor publish on this topic.")
        readings = []
        for point in points:
            try:
                readings.append(self._unpack(point))
            except OtherSite as error:
                if on_foreign is None:
                    raise
                on_foreign(str(error))
        return readings

    def _pack(self, reading: Reading) -> bytes:
        sensor, target, stamp, distance, censored, code, bits, low, high, bound, dithered = reading[:11]
        head = self._head(sensor, target, stamp)
        return self._layout.point.pack(*head, code, distance, low, high, bits, censored, bound, dithered)

    def _unpack(self, point: tuple) -> Reading:
        sensor, target, stamp = self._source(point)
        if point[:3] != self._places[sensor] and (any(point[:3]) or math.copysign(1, point[0]) < 0):
            raise OtherSite(f"A reading has the sensor {sensor!r} at another position. {_CURE}")
        code, distance, low, high, bits, censored, bound, dithered = point[7:15]
        if not math.isfinite(distance + low + high) or censored not in BOUNDS or bound not in BOUNDS or stamp < 0:
            raise InputError("A reading holds an impossible value. Let only the decryptor publish on this topic.")
        fields = sensor, target, stamp, distance, BOUNDS[censored], code, bits, low, high, BOUNDS[bound], dithered != 0
        if len(point) == len(_READING) or point[-1] == point[3]:
            return make(Reading, fields)
        return Reading(*fields).against(self._source((*point[:3], point[-1], *point[4:7]))[0])


class PredictionClouds(_SensorClouds):
    """References on their way from the estimator to the decryptor, which checks their values as it seals them."""

    def __init__(self, site: Site) -> None:
        super().__init__(site, CloudLayout(site.output.frame, _PREDICTION))

    def to_cloud(self, references: Sequence[Reference]) -> bytes:
        points = [
            self._layout.point.pack(
                *self._head(r.sensor, r.target, r.stamp), r.bits, r.centre, r.span, r.rate, r.growth, r.lifetime
            )
            for r in references
        ]
        return self._layout.write(references[-1].stamp, b"".join(points))

    def from_cloud(self, cloud: PointCloud2 | bytes) -> list[Reference]:
        if (points := self._layout.read(cloud)) is None:
            raise InputError("A point cloud does not hold predictions. Let only estimators publish on this topic.")
        return [self._unpack(point) for point in points]

    def _unpack(self, point: tuple) -> Reference:
        bits, centre, span, rate, growth, lifetime = point[7:]
        return Reference(*self._source(point), centre, span, bits, rate, growth, lifetime)


def particle_cloud(stamp: int, frame: str, positions: Array) -> bytes:
    shown = positions[:: max(1, math.ceil(len(positions) / _MOST_PARTICLES))]
    return CloudLayout(frame, _POSITION).write(stamp, np.asarray(shown, dtype="<f4").tobytes())
