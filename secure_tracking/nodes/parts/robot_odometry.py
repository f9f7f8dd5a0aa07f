"""Listens to one robot's own odometry, and aligns it with the robot's track."""

import math

import numpy as np
from nav_msgs.msg import Odometry
from transforms3d.quaternions import quat2mat

from secure_tracking.errors import InputError
from secure_tracking.nodes import qos
from secure_tracking.nodes.alignment import Alignment, OdometryPose, wrapped
from secure_tracking.nodes.messages.header import stamp_of
from secure_tracking.nodes.messages.poses import Heading, position_of
from secure_tracking.nodes.runtime.site_node import SiteNode
from secure_tracking.site.devices import FARTHEST
from secure_tracking.site.node_settings import is_frame

_FRESH = 10**9


class RobotOdometry:
    """`frame` is the odometry's own, once it has been heard. It `is_planar` while its z has never changed."""

    def __init__(self, node: SiteNode, topic: str) -> None:
        self._node, self._offset = node, np.array(node.site.output.tag_offset)
        self.clear()
        self._topic = node.listen(Odometry, topic, self._on_odometry, qos.FROM_DRIVER).topic_name

    def clear(self) -> None:
        self.alignment, self.frame = Alignment(self._node.site.output.alignment_distance), ""
        self.is_planar = True
        self._z: float | None = None

    def heading(self, stamp: int) -> Heading | None:
        """The robot's yaw in the map. Unlike the direction of travel, it holds at rest and in reverse."""
        newest, correction = self.alignment.newest, self.alignment.correction()
        if newest is None or correction is None or abs(stamp - newest.stamp) > _FRESH:
            return None
        return Heading(wrapped(newest.yaw + correction.yaw), correction.yaw_variance)

    def trouble(self) -> str | None:
        newest = self.alignment.newest
        if newest is None or self._node.now() - newest.stamp > 2 * _FRESH:
            return f"no recent odometry comes on {self._topic}. Check the topic and the robot's clock."
        if self.alignment.correction() is None:
            return "the yaw is unknown, so map to odom is withheld. Drive a few metres, or give an initial pose."
        return None

    def _on_odometry(self, message: Odometry) -> None:
        try:
            frame, pose = self._read(message)
        except InputError as error:
            self._node.reject("bad_odometry", f"Odometry on {self._topic} {error}")
            return
        if frame != self.frame:
            self.clear()
            self.frame = frame
        z = message.pose.pose.position.z
        self.is_planar, self._z = self.is_planar and self._z in (None, z), z
        self.alignment.add_odometry(pose)

    def _read(self, message: Odometry) -> tuple[str, OdometryPose]:
        frame, map_frame = message.header.frame_id.removeprefix("/"), self._node.site.output.frame
        if not is_frame(frame) or frame == map_frame:
            raise InputError(f"is in the frame {frame[:64]!r}. It needs a frame of its own, such as odom.")
        stamp = stamp_of(message.header) or self._node.now()
        if not 0 <= stamp <= self._node.horizon():
            raise InputError("is stamped before 0 or ahead of this node's clock. Check the clocks and use_sim_time.")
        position, q = position_of(message.pose.pose), message.pose.pose.orientation
        if not ((np.abs(position) <= FARTHEST).all() and 0.9 < math.hypot(q.w, q.x, q.y, q.z) < 1.1):
            raise InputError("holds NaN, a huge position or no unit quaternion. Check its driver.")
        rotation = quat2mat((q.w, q.x, q.y, q.z))
        yaw = math.atan2(rotation[1, 0], rotation[0, 0])
        at_origin = math.hypot(*position[:2], yaw) < 0.02
        return frame, OdometryPose(stamp, position + rotation @ self._offset, yaw, at_origin)
