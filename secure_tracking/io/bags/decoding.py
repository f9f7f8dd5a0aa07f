"""Turns a bag's bytes into messages, by the bag's own definitions where it has them."""

import functools
from collections.abc import Collection, Iterator
from itertools import product
from typing import Any

from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from secure_tracking.io.bags.reader import Bag
from secure_tracking.io.bags.topic import Message, Topic
from secure_tracking.io.tables.text import quoted

_IDL = "=" * 80 + "\nIDL: "


@functools.cache
def standard_types(store: Stores = Stores.ROS2_HUMBLE) -> Typestore:
    return get_typestore(store)


class Decoder:
    def __init__(self, bag: Bag) -> None:
        self._bag = bag
        self._stores: dict[tuple[str, str], list[Typestore]] = {}

    def messages(self, topics: Collection[Topic]) -> Iterator[tuple[Message, Any]]:
        return ((message, self.decode(message)) for message in self._bag.messages(topics))

    def decode(self, message: Message) -> Any:
        topic = message.topic
        if (key := (topic.type, topic.definition)) not in self._stores:
            self._stores[key] = self._stores_of(topic)
        # rclpy leaves four spare bytes after an empty array of 64-bit numbers, and the library refuses those.
        for spare, store in product((0, 4), self._stores[key]):
            read = store.deserialize_ros1 if topic.encoding == "ros1" else store.deserialize_cdr
            try:
                return read(message.data[: len(message.data) - spare], topic.type)
            except Exception:
                # The library's generated code fails in many ways on bytes of another layout.
                continue
        raise self._bag.error(
            f"the message on {quoted(topic.name, 200)} at {message.time / 1e9:.3f} s is no {quoted(topic.type, 200)}. "
            "Copy the bag again, or leave that topic out."
        )

    def _stores_of(self, topic: Topic) -> list[Typestore]:
        if topic.encoding not in ("cdr", "ros1"):
            raise self._bag.error(
                f"{quoted(topic.name, 200)} is in {quoted(topic.encoding, 200)}, not CDR. Convert the bag."
            )
        if topic.definition:
            store = get_typestore(Stores.EMPTY)
            try:
                if topic.definition.startswith(_IDL):
                    for part in topic.definition.split(_IDL)[1:]:
                        store.register(get_types_from_idl(part.partition("\n")[2]))
                else:
                    store.register(get_types_from_msg(topic.definition, topic.type))
                return [store]
            except Exception:
                # The standard types may still serve.
                pass
        # Such a bag does not name its distro either, and sensor_msgs/Range gained a field after Humble.
        stores = [standard_types(), standard_types(Stores.ROS2_JAZZY)]
        if known := [store for store in stores if topic.type in store.fielddefs]:
            return known
        raise self._bag.error(
            f"the bag does not define {quoted(topic.type, 200)}, the type of {quoted(topic.name, 200)}. Where that "
            "type is installed, record it again with `ros2 bag record -s mcap`, which stores definitions."
        )
