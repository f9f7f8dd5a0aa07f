"""A ROS 1 bag."""

from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from secure_tracking.io.bags.topic import Message, Offer, Topic, qos_text

MAGIC = b"#ROSBAG V2.0\n"


class Ros1Source:
    cut = False

    def __init__(self, path: Path) -> None:
        from rosbags.rosbag1 import Reader

        self._reader = Reader(path)
        self._reader.open()
        self._topics = {connection.id: _topic(connection) for connection in self._reader.connections}
        self.labels: dict[str, str] = {}
        self.counts: Counter[Topic] = Counter()
        for connection in self._reader.connections:
            self.counts[self._topics[connection.id]] += connection.msgcount

    def messages(self, topics: Collection[Topic]) -> Iterator[Message]:
        # Given no connections, the library would read them all.
        if chosen := [connection for connection in self._reader.connections if self._topics[connection.id] in topics]:
            for connection, time, data in self._reader.messages(chosen):
                yield Message(self._topics[connection.id], time, bytes(data))

    def close(self) -> None:
        self._reader.close()


def _topic(connection: Any) -> Topic:
    qos = qos_text([Offer(durability=1)]) if connection.ext.latching else ""
    return Topic("/" + connection.topic.lstrip("/"), connection.msgtype, connection.msgdef.data, qos, "ros1")
