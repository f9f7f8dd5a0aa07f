"""Publishes a simulated or a logged robot's odometry, and its TF, as the robot would."""

import numpy as np
from geometry_msgs.msg import Quaternion
from nav_msgs.msg import Odometry
from transforms3d.euler import quat2euler

from secure_tracking.io.recording import OdometryLog, as_quaternion
from secure_tracking.nodes import qos
from secure_tracking.nodes.messages.header import to_header
from secure_tracking.nodes.messages.poses import to_point
from secure_tracking.nodes.parts.transforms import Broadcaster
from secure_tracking.nodes.runtime.site_node import SiteNode
from secure_tracking.nodes.topics import TargetNames, odometry_frame


class OdometrySource:
    def __init__(self, node: SiteNode, target: str, names: TargetNames, tf: Broadcaster) -> None:
        assert names.robot_odometry is not None
        self._target, self._names, self._tf, self._frame = target, names, tf, odometry_frame(node.site, names)
        self._publisher = node.create_publisher(Odometry, names.robot_odometry, qos.LINK)
        tf.advertise(names.tf)

    def publish(self, log: OdometryLog, shift: int) -> None:
        """`shift` is added to the stamps. The messages hold no twist."""
        for stamp, position, orientation in log.poses():
            (x, y, z, w), child = as_quaternion(orientation), self._names.child_frame
            message = Odometry(header=to_header(stamp + shift, self._frame), child_frame_id=child)
            message.pose.pose.position = to_point(position)
            message.pose.pose.orientation = Quaternion(x=x, y=y, z=z, w=w)
            self._publisher.publish(message)
            yaw = quat2euler((w, x, y, z))[2]
            self._tf.send(self._target, self._names.tf, child, stamp + shift, np.array(position), yaw, self._frame)
