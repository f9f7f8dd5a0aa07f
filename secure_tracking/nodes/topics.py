"""The names of topics. All are relative, so a namespace moves a whole site. Needs no ROS."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from secure_tracking.crypto.frame import wire_id
from secure_tracking.errors import InputError
from secure_tracking.io import range_fields
from secure_tracking.io.range_fields import RangeFields
from secure_tracking.site.site import Site

FRAMES = "frames"
READINGS = "readings"
DIAGNOSTICS = "diagnostics"
SENSOR_MARKERS = "sensor_markers"
TARGET_OUTPUTS = ("pose", "odom", "path", "particles", "markers")

_DEFAULT_SOURCE = "{target}/range/{sensor}"
_TOKEN = r"[A-Za-z_][A-Za-z0-9_]*"
_LONGEST_TOPIC = 200


class Route(NamedTuple):
    """Whose ranges a topic carries. With a `frame_id`, only the messages that bear it."""

    sensor: str
    target: str
    frame_id: str | None


def is_topic(name: str) -> bool:
    return len(name) <= _LONGEST_TOPIC and re.fullmatch(rf"/?{_TOKEN}(/{_TOKEN})*", name) is not None


def safe_names(names: Iterable[str]) -> dict[str, str]:
    """Map each name to a distinct part of a topic's name. One that is fit already stays as it is."""
    safe = {}
    for name in names:
        words = "_".join(re.findall("[A-Za-z0-9]+", name)) or f"{wire_id(name):08x}"
        safe[name] = words if re.match("[A-Za-z]", words) else f"id_{words}"
    uses = Counter(safe.values())
    return {
        name: token if token == name or uses[token] == 1 else f"{token}_{wire_id(name):08x}"
        for name, token in safe.items()
    }


def range_routes(site: Site) -> dict[str, list[Route]]:
    """Map each topic of raw ranges to the sensors and targets that it serves."""
    sensors, targets = safe_names(site.sensors), safe_names(site.targets)
    routes = defaultdict(list)
    for sensor, settings in site.sensors.items():
        pattern, where = settings.source.topic or _DEFAULT_SOURCE, f"sensors.{sensor}.source.topic"
        if len(targets) > 1 and "{target}" not in pattern:
            raise InputError(f"{where} is {pattern!r}, but the site has several targets. Put {{target}} in it.")
        for target, token in targets.items():
            topic = pattern.replace("{sensor}", sensors[sensor]).replace("{target}", token)
            if not is_topic(topic):
                raise InputError(f"{where} is {pattern!r}, which is no topic name. Use letters, digits, _ and /.")
            routes[topic].append(Route(sensor, target, settings.source.frame_id))
    return {topic: _told_apart(topic, sharers) for topic, sharers in routes.items()}


def _told_apart(topic: str, routes: list[Route]) -> list[Route]:
    if len(routes) == 1:
        return routes
    routes = [route._replace(frame_id=route.frame_id or route.sensor) for route in routes]
    frame_id, uses = Counter(route.frame_id for route in routes).most_common(1)[0]
    if uses > 1:
        raise InputError(f"{uses} sensors read frame_id {frame_id!r} on {topic}. Give each its own source.frame_id.")
    return routes


def range_sources(site: Site) -> dict[str, RangeFields]:
    """Map each topic of raw ranges to the reader of its messages."""
    sensors, targets = safe_names(site.sensors), safe_names(site.targets)
    routes = defaultdict(list)
    for sensor, settings in site.sensors.items():
        pattern, where = settings.source.topic or _DEFAULT_SOURCE, f"sensors.{sensor}.source.topic"
        for target, token in targets.items():
            topic = pattern.replace("{sensor}", sensors[sensor]).replace("{target}", token)
            if not is_topic(topic):
                raise InputError(f"{where} is {pattern!r}, which is no topic name. Use letters, digits, _ and /.")
            routes[topic].append(range_fields.Route(sensor, target, settings.source))
    return {topic: RangeFields(topic, sharers) for topic, sharers in routes.items()}
