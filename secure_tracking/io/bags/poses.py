"""True paths in a bag."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from secure_tracking.io.bags.decoding import Decoder, standard_types
from secure_tracking.io.bags.reader import Bag
from secure_tracking.io.bags.topic import Message, Offer, Topic, qos_text
from secure_tracking.io.recording import Trajectory
from secure_tracking.io.tables.text import quoted

_POSE = "geometry_msgs/msg/PoseStamped"
# The way down to x, y and z in a pose, odometry, point or transform.
_WAY = ("pose", "pose", "position", "point", "transform", "translation")


def read_paths(bag: Bag, topics: Mapping[str, Collection[Topic]], on_arrival: bool = False) -> dict[str, Trajectory]:
    """Each target's path from its topics, at the headers' stamps, or else at the times of recording."""
    targets = {topic: target for target, own in topics.items() for topic in own}
    rows: defaultdict[str, list[tuple[int, tuple[float, ...]]]] = defaultdict(list)
    for message, pose in Decoder(bag).messages(targets):
        stamp = getattr(getattr(pose, "header", None), "stamp", None)
        time = stamp.sec * 10**9 + stamp.nanosec if stamp and not on_arrival else 0
        for step in _WAY:
            pose = getattr(pose, step, pose)
        if not all(isinstance(getattr(pose, axis, None), float) for axis in "xyz"):
            raise bag.error(
                f"{bag.listing([message.topic])} holds no position. For the truth, name a topic of poses, odometry, "
                "points or single transforms."
            )
        # Motion capture gives NaN while the markers are hidden.
        if np.isfinite(position := (pose.x, pose.y, pose.z)).all():
            rows[targets[message.topic]].append((time or message.time, position))
    for topic, target in targets.items():
        if target not in rows:
            raise bag.error(f"no position on {quoted(topic.name, 200)} is finite. Name another topic for the truth.")
    return {target: Trajectory(*map(np.array, zip(*sorted(own), strict=True))) for target, own in rows.items()}


def pose_messages(name: str, frame: str, path: Trajectory) -> Iterator[Message]:
    store = standard_types()
    topic = Topic(name, _POSE, store.generate_msgdef(_POSE, ros_version=2)[0], qos_text([Offer()]))

    def make(kind: str, *fields: Any) -> Any:
        return store.types[kind.replace("/", "/msg/")](*fields)

    level = make("geometry_msgs/Quaternion", 0.0, 0.0, 0.0, 1.0)
    for stamp, position in zip(path.stamps.tolist(), path.positions.tolist(), strict=True):
        header = make("std_msgs/Header", make("builtin_interfaces/Time", *divmod(stamp, 10**9)), frame)
        pose = make("geometry_msgs/Pose", make("geometry_msgs/Point", *position), level)
        yield Message(topic, stamp, bytes(store.serialize_cdr(make("geometry_msgs/PoseStamped", header, pose), _POSE)))
