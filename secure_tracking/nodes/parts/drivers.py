"""A sensor node's subscriptions to the radios' drivers."""

import importlib
import importlib.util
import re
from collections import Counter
from collections.abc import Callable, Collection
from functools import partial
from pathlib import Path
from typing import Any

from sensor_msgs.msg import Range

from secure_tracking.errors import InputError
from secure_tracking.io.messages.range_fields import FieldRange, RangeFields
from secure_tracking.nodes import qos, topics
from secure_tracking.nodes.messages.ranges import from_range
from secure_tracking.nodes.runtime.site_node import SiteNode


class Drivers:
    """Hands each usable range of these sensors and targets to `on_range`."""

    def __init__(
        self, node: SiteNode, sensors: Collection[str], targets: Collection[str], on_range: Callable[[FieldRange], None]
    ) -> None:
        self._node, self._on_range = node, on_range
        self._hosted = {(sensor, target) for sensor in sensors for target in targets}
        self._sources: list[RangeFields] = []
        self._topics: dict[str, str] = {}
        self._untyped: list[RangeFields] = []
        for topic, fields in topics.range_sources(node.site, node.site.simulation.enabled).items():
            routes = [route for route in fields.routes if (route.sensor, route.target) in self._hosted]
            if not routes:
                continue
            self._sources.append(fields)
            self._topics.update({route.sensor: node.resolve_topic_name(topic) for route in routes})
            stated = next((route.source.type for route in fields.routes if route.source.type), None)
            if stated or not any(route.source.range_field for route in routes):
                self._subscribe(fields, message_type(stated) if stated else Range)
            else:
                self._untyped.append(fields)
        if self._untyped:
            node.create_timer(0.2, self._discover, clock=node.steady_clock)

    def failures(self) -> Counter[str]:
        return sum((fields.failures for fields in self._sources), Counter())

    def untyped_topics(self) -> list[str]:
        return [self._node.resolve_topic_name(fields.topic) for fields in self._untyped]

    def whereabouts(self, sensor: str) -> str:
        """A sensor's topic and who publishes there, since a driver of another type is silently not heard."""
        types = ", ".join(self._types_on(self._topics[sensor]))
        return f"{self._topics[sensor]}, which {f'carries {types}' if types else 'has no publisher'}"

    def _types_on(self, topic: str) -> list[str]:
        return sorted({endpoint.topic_type for endpoint in self._node.get_publishers_info_by_topic(topic)})

    def _discover(self) -> None:
        for fields in list(self._untyped):
            if types := self._types_on(self._node.resolve_topic_name(fields.topic)):
                try:
                    if len(types) > 1:
                        raise InputError(f"{fields.topic} carries {' and '.join(types)}. Name one as source.type.")
                    self._subscribe(fields, message_type(types[0]))
                    self._untyped.remove(fields)
                except InputError as error:
                    self._node.reject("bad_type", str(error))

    def _subscribe(self, fields: RangeFields, kind: type) -> None:
        plain = fields.is_plain and kind is Range
        on_message = partial(self._on_plain_range if plain else self._on_message, fields)
        self._node.listen(kind, fields.topic, on_message, qos.FROM_DRIVER, raw=plain)

    def _on_plain_range(self, fields: RangeFields, raw: bytes) -> None:
        try:
            found = fields.read_plain(from_range(raw), self._node.reject, self._hosted)
        except InputError as error:
            self._node.reject("malformed", f"On {fields.topic}: {error}")
            return
        if found:
            self._on_range(found)

    def _on_message(self, fields: RangeFields, message: Any) -> None:
        try:
            for found in fields.read(message, self._node.reject, self._hosted):
                self._on_range(found)
        except InputError as error:
            self._node.reject("bad_field", str(error))


def message_type(name: str) -> type:
    """The class of `package/msg/Name`. The name may come from the network, so only message packages are imported."""
    match = re.fullmatch(r"([a-z]\w*)/(?:msg/)?([A-Z]\w*)", name, re.ASCII)
    try:
        package = importlib.util.find_spec(match[1]) if match else None
        folders = (package and package.submodule_search_locations) or []
        if match and any(any(Path(folder).glob("msg/_*.py")) for folder in folders):
            kind: Any = getattr(importlib.import_module(f"{match[1]}.msg"), match[2])
            kind.__import_type_support__()
            return kind
    except (ImportError, AttributeError, ValueError):
        pass
    raise InputError(f"The message type {name[:140]!r} is not installed. Source the workspace of its driver.")
