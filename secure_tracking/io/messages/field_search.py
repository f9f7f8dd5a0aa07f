"""Which fields of a message may hold ranges, the ids that go with them, and the sensors' positions."""

import numbers
from collections.abc import Iterator
from typing import Any

from secure_tracking.io.messages.field_paths import fields_of, is_array, optional
from secure_tracking.io.tables.headings import Heading, parse_field

NO_RADIOS = ("sensor_msgs/msg/LaserScan", "sensor_msgs/msg/MultiEchoLaserScan", "sensor_msgs/msg/CameraInfo")
_DEEPEST = 5


def leaves(message: Any, before: str = "") -> Iterator[tuple[str, Any]]:
    """The path and a value of each number and text. An array stands for its first entry, if it has one."""
    for name in fields_of(message):
        value = getattr(message, name)
        while is_array(value) and len(value):
            value = value[0]
        if isinstance(value, numbers.Real | str | bytes):
            yield before + name, value
        elif not is_array(value) and before.count(".") < _DEEPEST:
            yield from leaves(value, f"{before}{name}.")


def heading_of(path: str) -> Heading:
    *holders, name = path.split(".")
    # The wrappers of std_msgs say nothing themselves.
    return parse_field(holders[-1] if name in ("data", "value") and holders else name)


def range_paths(message: Any) -> list[str]:
    return [
        path
        for path, value in leaves(message)
        if isinstance(value, numbers.Real) and heading_of(path).role == "range" and len(heading_of(path).name) > 1
    ]


def id_paths(message: Any, range_path: str, roles: tuple[str, ...] = ("sensor", "end")) -> list[str]:
    """The fields with such a name that have one value for each range, the surest names first."""
    shape = _shape(optional(message, range_path.split(".")))
    found = [
        path
        for path, _ in leaves(message)
        if heading_of(path).role in roles and _shape(optional(message, path.split("."))) == shape
    ]
    return sorted(found, key=lambda path: heading_of(path).rank)


def position_paths(message: Any, range_path: str) -> list[list[str]]:
    """Each set of x, y and perhaps z that has one value for each range."""
    groups: dict[str, dict[str | None, str]] = {}
    for path in id_paths(message, range_path, ("x", "y", "z")):
        name = path.rpartition(".")[2]
        groups.setdefault(path.removesuffix(name) + name.lower().strip("xyz"), {})[heading_of(path).role] = path
    return [
        [own[axis] for axis in "xyz" if axis in own]
        for holder, own in groups.items()
        if "x" in own and "y" in own and "orientation" not in holder
    ]


def _shape(value: Any) -> Any:
    return [_shape(entry) for entry in value] if isinstance(value, list) else None
