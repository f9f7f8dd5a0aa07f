"""The recorder node: topics in, a bag out."""

import time
from collections import deque
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from rclpy.expand_topic_name import expand_topic_name
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from secure_tracking.errors import FrameRejected, InputError
from secure_tracking.io.bags.frames import FRAME_TYPE
from secure_tracking.io.bags.topic import Offer, Topic, qos_text
from secure_tracking.io.bags.writer import BagWriter
from secure_tracking.io.messages.frame_message import bytes_of, check_shape
from secure_tracking.nodes import topics
from secure_tracking.nodes.messages.installed import definition, message_type
from secure_tracking.nodes.runtime.peer import PeerNode
from secure_tracking.nodes.runtime.process import run_node

ENCRYPTED = (topics.FRAMES, topics.REFERENCES)
_FLUSH_SECONDS = 0.4
_DEPTH = 1000


class Recording:
    """Lets a node record the frames and references in and below its namespace, and any `plain` topics.

    With `relative`, the names in the bag leave out that namespace. After a failure to write, `check` raises.
    """

    def __init__(self, node: PeerNode, writer: BagWriter, plain: Sequence[str] = (), relative: bool = False) -> None:
        self._node, self._writer = node, writer
        self._namespace = node.get_namespace().rstrip("/")
        self._dropped = self._namespace if relative else ""
        self._plain = {expand_topic_name(name, node.get_name(), node.get_namespace()) for name in plain}
        self._subscriptions: dict[str, Any] = {}
        self._topics: dict[str, Topic] = {}
        self._unwritten: deque[tuple[Topic, bytes]] = deque(maxlen=_DEPTH)
        self._flushed, self._warned = time.monotonic(), set[str]()
        self._failure: InputError | None = None
        self._subscribe_link(self._namespace)
        node.create_timer(0.2, self._discover, clock=node.steady_clock)
        node.create_timer(0.1, self._store, clock=node.steady_clock)

    @property
    def failed(self) -> bool:
        return self._failure is not None

    def awaited_topics(self) -> set[str]:
        self._discover()
        return self._plain - self._subscriptions.keys()

    def check(self) -> None:
        if self._failure:
            raise self._failure

    def close(self) -> None:
        self._store()
        self._writer.close()
        self.check()
        for name in sorted(self._plain - self._topics.keys()):
            self._warn(name, f"Nothing came on {name}. Check its name.")
        if self._unwritten:
            self._warn("clock", "Nothing came on /clock, so nothing was recorded. Leave out use_sim_time.")

    def _discover(self) -> None:
        for name, kinds in self._node.get_topic_names_and_types():
            namespace, _, last = name.rpartition("/")
            if name.startswith(f"{self._namespace}/") and last in ENCRYPTED and FRAME_TYPE in kinds:
                self._subscribe_link(namespace)
            elif name in self._plain:
                self._subscribe(name, FRAME_TYPE if FRAME_TYPE in kinds else kinds[0])

    def _subscribe_link(self, namespace: str) -> None:
        """Both topics at once, since waiting for the graph to show each would lose its first messages."""
        for name in ENCRYPTED:
            self._subscribe(f"{namespace}/{name}", FRAME_TYPE)

    def _subscribe(self, name: str, kind: str) -> None:
        """Ask for the most that every publisher offers, and ask again if a later one offers less."""
        offers = [info.qos_profile for info in self._node.get_publishers_info_by_topic(name)]
        profile = QoSProfile(depth=_DEPTH)
        if any(offer.reliability == ReliabilityPolicy.BEST_EFFORT for offer in offers):
            profile.reliability = ReliabilityPolicy.BEST_EFFORT
        if offers and all(offer.durability == DurabilityPolicy.TRANSIENT_LOCAL for offer in offers):
            profile.durability = DurabilityPolicy.TRANSIENT_LOCAL
        earlier = self._subscriptions.get(name)
        if earlier and not (offers and earlier.qos_profile != profile):
            return
        if (message_class := message_type(kind)) is None:
            self._warn(name, f"{name} is not recorded, as {kind} is not installed. Source its workspace.")
            return
        if earlier:
            self._node.destroy_subscription(earlier)
        on_message = partial(self._on_message, name, kind)
        self._subscriptions[name] = self._node.create_subscription(message_class, name, on_message, profile, raw=True)

    def _on_message(self, name: str, kind: str, data: bytes) -> None:
        if name not in self._plain:
            try:
                check_shape(bytes_of(data))
            except FrameRejected as rejection:
                self._warn(name, f"Leaving out what is not a frame on {name}: it may be plaintext. {rejection.detail}")
                return
        if name not in self._topics:
            offers = [_offer(info.qos_profile) for info in self._node.get_publishers_info_by_topic(name)]
            offers = offers or [_offer(self._subscriptions[name].qos_profile)]
            short = name.removeprefix(self._dropped) if name.startswith(f"{self._dropped}/") else name
            self._topics[name] = Topic(short, kind, definition(kind), qos_text(offers))
        self._unwritten.append((self._topics[name], data))
        self._store()

    def _store(self) -> None:
        # Simulated time is 0 until /clock is heard, and a message at 0 would lie decades before the rest.
        if self._failure or not (now := self._node.get_clock().now().nanoseconds):
            return
        try:
            while self._unwritten:
                topic, data = self._unwritten.popleft()
                self._writer.write(topic, now, data)
            if time.monotonic() - self._flushed > _FLUSH_SECONDS:
                self._writer.flush()
                self._flushed = time.monotonic()
        except InputError as error:
            self._failure = error

    def _warn(self, subject: str, text: str) -> None:
        if subject not in self._warned:
            self._warned.add(subject)
            self._node.get_logger().warning(text)


class RecorderNode(PeerNode):
    def __init__(self) -> None:
        super().__init__("recorder")
        parameters = self.parameters
        folder: Path = parameters.path("bag", "The folder to make for the bag.")
        storage = parameters.get("storage", str, "mcap", "How the bag is stored.", choices=("mcap", "sqlite3"))
        split = parameters.get("split", float, 3600.0, "Start a new file after this long, in s.", 1, 1e9)
        duration = parameters.get(
            "duration", float, None, "Stop after this long, in s. Unset: at a signal.", 0.001, 1e9
        )
        plain = parameters.names("topics", "Further topics to record. They are stored in plaintext.")
        for name in plain:
            if not topics.is_topic(name):
                raise InputError(f"{name!r} is no topic name. Use letters, digits, _ and /.")
        self._writer = BagWriter(folder, storage, split)
        self._recording = Recording(self, self._writer, plain)
        self._end = time.monotonic() + (duration or float("inf"))
        also = f", and in plaintext {', '.join(plain)}" if plain else ""
        self.get_logger().info(f"Recording the frames and references under {self.get_namespace()}{also} to {folder}.")

    def awaited_topics(self) -> set[str]:
        return self._recording.awaited_topics()

    def is_done(self) -> bool:
        return self._recording.failed or time.monotonic() > self._end

    def finish(self) -> None:
        super().finish()
        self._recording.close()
        advice = "" if self._writer.stored else " Check the namespace and ROS_DOMAIN_ID."
        self.get_logger().info(f"Wrote {self._writer.stored} messages to {self._writer.folder}.{advice}")


def _offer(profile: QoSProfile) -> Offer:
    # Fast DDS does not tell a remote publisher's depth.
    return Offer(
        profile.depth or Offer().depth,
        int(profile.reliability),
        int(profile.durability),
        profile.deadline.nanoseconds,
        profile.lifespan.nanoseconds,
        int(profile.liveliness),
        profile.liveliness_lease_duration.nanoseconds,
    )


def main(arguments: list[str] | None = None) -> None:
    run_node(RecorderNode, arguments)


if __name__ == "__main__":
    main()
