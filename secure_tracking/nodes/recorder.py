"""The recorder node: topics in, a bag out."""

import importlib
import re
import time
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.expand_topic_name import expand_topic_name
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from secure_tracking.errors import FrameRejected, InputError
from secure_tracking.io.bags.frames import FRAME_TYPE
from secure_tracking.io.bags.topic import Offer, Topic, qos_text
from secure_tracking.io.bags.writer import BagWriter
from secure_tracking.io.frame_message import from_message
from secure_tracking.nodes import topics
from secure_tracking.nodes.parameters import Parameters

ENCRYPTED = (topics.FRAMES, topics.REFERENCES)
_FLUSH_SECONDS = 0.4
_DEPTH = 1000
_MSG_WORDS = {"boolean": "bool", "octet": "byte", "float": "float32", "double": "float64"}


class Recording:
    """Lets a node record the frames and references in and below its namespace, and any `plain` topics.

    With `relative`, the names in the bag leave out that namespace. After a failure to write, `check` raises.
    """

    def __init__(self, node: Node, writer: BagWriter, plain: Sequence[str] = (), relative: bool = False) -> None:
        self._node, self._writer = node, writer
        self._namespace = node.get_namespace().rstrip("/")
        self._dropped = self._namespace if relative else ""
        self._plain = {expand_topic_name(name, node.get_name(), node.get_namespace()) for name in plain}
        self._subscriptions: dict[str, Any] = {}
        self._topics: dict[str, Topic] = {}
        self._unwritten: deque[tuple[Topic, bytes]] = deque(maxlen=_DEPTH)
        self._flushed, self._warned = time.monotonic(), set[str]()
        self._failure: InputError | None = None
        # Waiting for the graph to show these would lose their first messages.
        for name in ENCRYPTED:
            self._subscribe(f"{self._namespace}/{name}", FRAME_TYPE)
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        node.create_timer(0.2, self._discover, clock=steady)
        node.create_timer(0.1, self._store, clock=steady)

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
            encrypted = name.startswith(f"{self._namespace}/") and name.rpartition("/")[2] in ENCRYPTED
            if name in self._plain or (encrypted and FRAME_TYPE in kinds):
                self._subscribe(name, FRAME_TYPE if FRAME_TYPE in kinds else kinds[0])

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
                from_message(data)
            except FrameRejected as rejection:
                self._warn(name, f"Leaving out what is not a frame on {name}: it may be plaintext. {rejection.detail}")
                return
        if name not in self._topics:
            offers = [_offer(info.qos_profile) for info in self._node.get_publishers_info_by_topic(name)]
            offers = offers or [_offer(self._subscriptions[name].qos_profile)]
            short = name.removeprefix(self._dropped) if name.startswith(f"{self._dropped}/") else name
            self._topics[name] = Topic(short, kind, _definition(kind), qos_text(offers))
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


class RecorderNode(Node):
    def __init__(self) -> None:
        super().__init__("recorder", automatically_declare_parameters_from_overrides=True)
        self.parameters = parameters = Parameters(self)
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

    def is_done(self) -> bool:
        self._recording.check()
        return time.monotonic() > self._end

    def finish(self) -> None:
        self._recording.close()
        advice = "" if self._writer.stored else " Check the namespace and ROS_DOMAIN_ID."
        self.get_logger().info(f"Wrote {self._writer.stored} messages to {self._writer.folder}.{advice}")


def message_type(kind: str) -> Any:
    """The installed class of a type such as std_msgs/msg/String, or None."""
    # A bag names the package, so only a ROS interface package's `msg` module may be imported.
    if match := re.fullmatch(r"([a-z]\w*)/(?:msg/)?([A-Z]\w*)", kind, re.ASCII):
        with suppress(ImportError, AttributeError):
            found = getattr(importlib.import_module(f"{match[1]}.msg"), match[2])
            return found if hasattr(found, "get_fields_and_field_types") else None
    return None


def _definition(kind: str) -> str:
    """The .msg text of an installed type and of those that it uses. The wheels ship no .msg files."""
    kinds = [kind]
    sections: list[str] = []
    for current in kinds:
        lines = [f"{'=' * 80}\nMSG: {current}"] if sections else []
        for name, written in message_type(current).get_fields_and_field_types().items():
            if sequence := re.fullmatch(r"sequence<(.+?)(?:, (\d+))?>", written):
                written = f"{sequence[1]}[{f'<={sequence[2]}' if sequence[2] else ''}]"
            base, bracket, size = re.sub(r"string<(\d+)>", r"string<=\1", written).partition("[")
            if "/" in base and base not in kinds:
                kinds.append(base)
            lines.append(f"{_MSG_WORDS.get(base, base)}{bracket}{size} {name}")
        sections.append("\n".join(lines) + "\n")
    return "".join(sections)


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
    from secure_tracking.nodes.live import serve

    serve(RecorderNode, arguments)


if __name__ == "__main__":
    main()
