"""What RViz draws: sensors, range rings and the uncertainty ellipse."""

import math
from collections.abc import Iterable

import numpy as np
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from secure_tracking.arrays import Array
from secure_tracking.nodes.messages.header import to_header
from secure_tracking.nodes.messages.poses import to_point
from secure_tracking.site.site import Site
from secure_tracking.tracking.estimate import Estimate, Status
from secure_tracking.transport.reading import Reading

_CHI2_95 = 5.991
_ANGLES = np.linspace(0, 2 * math.pi, 65)
_CIRCLE = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
_BLUE = ColorRGBA(r=0.34, g=0.71, b=0.91, a=1.0)
_FAINT_BLUE = ColorRGBA(r=0.34, g=0.71, b=0.91, a=0.4)
_FAINT_ORANGE = ColorRGBA(r=0.9, g=0.62, b=0.0, a=0.4)
_GREEN = ColorRGBA(r=0.0, g=0.8, b=0.55, a=1.0)
_YELLOW = ColorRGBA(r=0.94, g=0.89, b=0.26, a=1.0)


def sensor_markers(site: Site, stamp: int) -> MarkerArray:
    header, size, markers = to_header(stamp, site.output.frame), _size(site), []
    for index, (name, sensor) in enumerate(site.sensors.items()):
        body = _marker(header, "sensors", index, Marker.CUBE, np.array(sensor.xyz), _BLUE)
        body.scale.x = body.scale.y = body.scale.z = size
        label = _marker(header, "names", index, Marker.TEXT_VIEW_FACING, np.add(sensor.xyz, (0, 0, 2 * size)), _BLUE)
        label.text, label.scale.z = name, 1.5 * size
        markers += [body, label]
    return MarkerArray(markers=markers)


def target_markers(
    site: Site, target: str, stamp: int, estimate: Estimate | None, readings: Iterable[Reading]
) -> MarkerArray:
    """Rings show where each range cuts the target's height, in orange if it is censored. The ellipse holds 95%."""
    header, width = to_header(stamp, site.output.frame), _size(site) / 8
    height = site.height_of(target) if estimate is None else float(estimate.position[2])
    markers = [Marker(header=header, action=Marker.DELETEALL)]
    for index, reading in enumerate(readings):
        x, y, z = site.sensors[reading.sensor].xyz
        centre = np.array([x, y, z if height is None else height])
        radius = math.sqrt(max(reading.range * reading.range - (centre[2] - z) ** 2, 0.0))
        colour = _FAINT_ORANGE if reading.censored else _FAINT_BLUE
        markers.append(_outline(_marker(header, "rings", index, Marker.LINE_STRIP, centre, colour), radius, width))
    if estimate is not None:
        variances, axes = np.linalg.eigh(estimate.covariance[:2, :2])
        colour = _GREEN if estimate.status is Status.TRACKING else _YELLOW
        ellipse = _marker(header, "ellipse", 0, Marker.LINE_STRIP, estimate.position, colour)
        markers.append(_outline(ellipse, axes * np.sqrt(_CHI2_95 * np.maximum(variances, 0)), width))
    return MarkerArray(markers=markers)


def _size(site: Site) -> float:
    extent = np.ptp([sensor.xyz for sensor in site.sensors.values()], axis=0).max()
    return max(0.02 * float(extent), 0.05)


def _marker(header: Header, group: str, index: int, shape: int, position: Array, colour: ColorRGBA) -> Marker:
    marker = Marker(header=header, ns=group, id=index, type=shape, action=Marker.ADD, color=colour)
    marker.pose.position = to_point(position)
    return marker


def _outline(marker: Marker, stretch: Array | float, width: float) -> Marker:
    """Draw the unit circle, stretched by a radius or a matrix."""
    points = np.dot(_CIRCLE, np.transpose(stretch))
    marker.points = [to_point(point) for point in np.column_stack([points, np.zeros(len(points))])]
    marker.scale.x = width
    return marker
