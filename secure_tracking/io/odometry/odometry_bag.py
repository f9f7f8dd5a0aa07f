"""nav_msgs/Odometry in a bag."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from secure_tracking.io.bags.decoding import Decoder, standard_types
from secure_tracking.io.bags.reader import Bag
from secure_tracking.io.bags.topic import Message, Offer, Topic, qos_text
from secure_tracking.io.recording import OdometryLog, as_quaternion
from secure_tracking.site.devices import FARTHEST

ODOMETRY_TYPE = "nav_msgs/msg/Odometry"


def read_bag_odometry(
    bag: Bag, topics: Mapping[str, Collection[Topic]], on_arrival: bool = False
) -> dict[str, OdometryLog]:
    """Each target's odometry from its topics, at the headers' stamps, or else at the times of recording."""
    targets = {topic: target for target, own in topics.items() for topic in own}
    for topic in targets:
        if topic.type != ODOMETRY_TYPE:
            raise bag.error(f"{bag.listing([topic])} is no {ODOMETRY_TYPE}. Name another topic for the odometry.")
    rows: defaultdict[str, dict[int, tuple[float, ...]]] = defaultdict(dict)
    for message, odometry in Decoder(bag).messages(targets):
        stamp, at, q = odometry.header.stamp, odometry.pose.pose.position, odometry.pose.pose.orientation
        time = 0 if on_arrival else stamp.sec * 10**9 + stamp.nanosec
        rows[targets[message.topic]].setdefault(time or message.time, (at.x, at.y, at.z, q.x, q.y, q.z, q.w))
    logs = {}
    for target, own in rows.items():
        stamps, poses = map(np.array, zip(*sorted(own.items()), strict=True))
        with np.errstate(all="ignore"):
            usable = np.linalg.norm(poses[:, :3], axis=1) <= FARTHEST
            usable &= np.abs(np.linalg.norm(poses[:, 3:], axis=1) - 1) < 0.1
        where = bag.listing(topics[target])
        if not usable.any():
            raise bag.error(f"no message on {where} holds a pose. Name another topic for the odometry.")
        notes = () if usable.all() else (f"Left out {(~usable).sum()} messages on {where} that hold no pose.",)
        logs[target] = OdometryLog(stamps[usable], poses[usable, :3], poses[usable, 3:], notes)
    return logs


def odometry_messages(name: str, frame: str, child_frame: str, log: OdometryLog) -> Iterator[Message]:
    store = standard_types()
    topic = Topic(name, ODOMETRY_TYPE, store.generate_msgdef(ODOMETRY_TYPE, ros_version=2)[0], qos_text([Offer()]))

    def make(kind: str, *fields: Any) -> Any:
        return store.types[kind.replace("/", "/msg/")](*fields)

    still, unknown = make("geometry_msgs/Vector3", 0.0, 0.0, 0.0), np.zeros(36)
    twist = make("geometry_msgs/TwistWithCovariance", make("geometry_msgs/Twist", still, still), unknown)
    for stamp, position, orientation in log.poses():
        header = make("std_msgs/Header", make("builtin_interfaces/Time", *divmod(stamp, 10**9)), frame)
        turn = make("geometry_msgs/Quaternion", *as_quaternion(orientation))
        pose = make("geometry_msgs/Pose", make("geometry_msgs/Point", *position), turn)
        uncertain = make("geometry_msgs/PoseWithCovariance", pose, unknown)
        message = make("nav_msgs/Odometry", header, child_frame, uncertain, twist)
        yield Message(topic, stamp, bytes(store.serialize_cdr(message, ODOMETRY_TYPE)))
