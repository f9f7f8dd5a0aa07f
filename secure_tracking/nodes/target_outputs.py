"""The topics of one target. A message is built only while someone subscribes to it."""

import math
from collections import deque
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry, Path
from sensor_msgs.msg import PointCloud2
from visualization_msgs.msg import MarkerArray

from secure_tracking.arrays import Array
from secure_tracking.nodes import qos
from secure_tracking.nodes.base import SiteNode
from secure_tracking.nodes.messages.clouds import particle_cloud
from secure_tracking.nodes.messages.header import to_header
from secure_tracking.nodes.messages.markers import target_markers
from secure_tracking.nodes.messages.poses import Heading, heading_of, to_odometry, to_pose_stamped
from secure_tracking.tracking.estimate import Estimate, Status
from secure_tracking.tracking.reading import Reading
from secure_tracking.tracking.tracker import Tracker

# A parked target does not use up its path.
_PATH_STEP = 0.02


@dataclass
class _Waypoint:
    frame: str
    stamp: int
    position: Array
    yaw: float

    @cached_property
    def message(self) -> PoseStamped:
        return to_pose_stamped(to_header(self.stamp, self.frame), self.position, self.yaw)


class TargetOutputs:
    def __init__(self, node: SiteNode, tracker: Tracker, target: str, prefix: str) -> None:
        self._site, self._tracker, self._target = node.site, tracker, target
        self._frame = node.site.output.frame
        self._child_frame = node.site.output.child_frame.replace("{target}", prefix)
        self._waypoints: deque[_Waypoint] = deque(maxlen=node.site.output.path_length)
        self._newest: dict[str, Reading] = {}
        self._heading = Heading()
        self._pose = node.create_publisher(PoseWithCovarianceStamped, f"{prefix}/pose", qos.OUTPUT)
        self._odometry = node.create_publisher(Odometry, f"{prefix}/odom", qos.OUTPUT)
        self._path = node.create_publisher(Path, f"{prefix}/path", qos.VISUAL)
        self._particles = node.create_publisher(PointCloud2, f"{prefix}/particles", qos.VISUAL)
        self._markers = node.create_publisher(MarkerArray, f"{prefix}/markers", qos.VISUAL)

    def note(self, reading: Reading) -> None:
        self._newest[reading.sensor] = reading

    def clear(self) -> None:
        self._waypoints.clear()
        self._newest.clear()
        self._heading = Heading()

    def publish_pose(self, stamp: int | None) -> None:
        """Publish the estimate predicted to `stamp`, or else the one at the newest reading."""
        if (estimate := self._estimate(stamp)) is None:
            return
        self._heading = heading_of(estimate, self._heading)
        self._extend_path(estimate)
        wants_pose, wants_odometry = self._pose.get_subscription_count(), self._odometry.get_subscription_count()
        if wants_pose or wants_odometry:
            odometry = to_odometry(estimate, self._heading, self._frame, self._child_frame)
            if wants_pose:
                self._pose.publish(PoseWithCovarianceStamped(header=odometry.header, pose=odometry.pose))
            if wants_odometry:
                self._odometry.publish(odometry)

    def publish_visuals(self, now: int) -> None:
        if self._path.get_subscription_count():
            poses = [waypoint.message for waypoint in self._waypoints]
            self._path.publish(Path(header=to_header(now, self._frame), poses=poses))
        if self._particles.get_subscription_count():
            points = np.empty((0, 3)) if self._estimate(now) is None else self._tracker.particles(self._target)
            self._particles.publish(particle_cloud(to_header(now, self._frame), points))
        if self._markers.get_subscription_count():
            oldest = now - self._site.filter.coast_after * 1e9
            readings = [reading for reading in self._newest.values() if reading.stamp >= oldest]
            self._markers.publish(target_markers(self._site, self._target, now, self._estimate(now), readings))

    def _estimate(self, stamp: int | None) -> Estimate | None:
        """The estimate, if a robot may steer by it."""
        estimate = self._tracker.estimate(self._target, stamp)
        if estimate is None or estimate.status is Status.LOST:
            return None
        total = estimate.position.sum() + estimate.velocity.sum() + estimate.covariance.sum()
        return estimate if math.isfinite(total) else None

    def _extend_path(self, estimate: Estimate) -> None:
        if self._waypoints:
            last = self._waypoints[-1]
            too_soon = (estimate.stamp - last.stamp) * self._site.output.visual_rate < 0.9e9
            if too_soon or math.dist(last.position, estimate.position) < _PATH_STEP:
                return
        self._waypoints.append(_Waypoint(self._frame, estimate.stamp, estimate.position.copy(), self._heading.yaw))
