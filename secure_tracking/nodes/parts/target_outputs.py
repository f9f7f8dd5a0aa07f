"""The topics of one target. A message is built only while someone subscribes to it."""

import math
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry, Path
from sensor_msgs.msg import PointCloud2
from visualization_msgs.msg import MarkerArray

from secure_tracking.arrays import Array
from secure_tracking.nodes import qos
from secure_tracking.nodes.handshake.endpoints import nodes_of
from secure_tracking.nodes.messages.clouds import particle_cloud
from secure_tracking.nodes.messages.diagnostics import Level, Report, odometry_values
from secure_tracking.nodes.messages.header import to_header
from secure_tracking.nodes.messages.markers import Findings, target_markers
from secure_tracking.nodes.messages.pose_writer import to_odometry, to_pose_with_covariance
from secure_tracking.nodes.messages.poses import Heading, heading_of, rotation_about_z
from secure_tracking.nodes.parts.imu import ImuListener
from secure_tracking.nodes.parts.robot_odometry import RobotOdometry
from secure_tracking.nodes.parts.trail import Trail
from secure_tracking.nodes.parts.transforms import Broadcaster
from secure_tracking.nodes.runtime.site_node import SiteNode
from secure_tracking.nodes.topics import TargetNames
from secure_tracking.tracking.estimate import Attitude, Estimate, Status
from secure_tracking.tracking.tracker import Tracker
from secure_tracking.transport.reading import Reading
from secure_tracking.view.look import has_ring

# DDS goes on listing the publishers of a killed process for 20 s.
_LINGERING_REPORTS = 30
# ROS's names for a robot's base. Any other child frame is the radio's.
_BASE_FRAMES = ("base_link", "base_footprint")


class TargetOutputs:
    def __init__(self, node: SiteNode, tracker: Tracker, target: str, names: TargetNames, tf: Broadcaster) -> None:
        self._node, self._site, self._tracker, self._target = node, node.site, tracker, target
        self._frame, self._names, self._tf, prefix = node.site.output.frame, names, tf, names.prefix
        self._robot = RobotOdometry(node, tracker, target, names.robot_odometry) if names.robot_odometry else None
        self._imu = ImuListener(node, tracker, target, names.imu) if names.imu else None
        self._is_planar = node.site.height_of(target) is not None
        self._places_base = self._is_planar and names.child_frame.endswith(_BASE_FRAMES)
        self._placed: str | None = None
        self._transformed = self._crowded = 0
        tf.advertise(names.tf)
        self._trail, self._heard = Trail(node.site), 0
        self._newest: dict[str, Reading] = {}
        self._heading = Heading()
        self._pose = node.create_publisher(PoseWithCovarianceStamped, f"{prefix}/pose", qos.OUTPUT)
        self._odometry = node.create_publisher(Odometry, names.odom, qos.OUTPUT)
        self._path = node.create_publisher(Path, f"{prefix}/path", qos.VISUAL)
        self._particles = node.create_publisher(PointCloud2, f"{prefix}/particles", qos.VISUAL)
        self._markers = node.create_publisher(MarkerArray, f"{prefix}/markers", qos.VISUAL)

    def note(self, reading: Reading, shows_range: bool) -> None:
        if reading.stamp > self._heard:
            self._heard = reading.stamp
        if shows_range and has_ring(reading):
            self._newest[reading.sensor] = reading
        elif self._newest:
            self._newest.pop(reading.sensor, None)

    def clear(self) -> None:
        self.restart(None)
        self._transformed = self._heard = 0
        if self._imu:
            self._imu.clock.clear()
        if self._robot:
            self._robot.clear()

    def restart(self, heading: Heading | None) -> None:
        """Follow a track that was put in a new place, perhaps with the robot's yaw."""
        self._trail.clear()
        self._newest.clear()
        self._heading = Heading(heading.yaw) if heading else Heading()

    def tag_position(self, position: Array, heading: Heading | None) -> Array:
        """Where the radio is, if the robot's base is at `position`."""
        if not (self._robot and heading):
            return position
        return position + rotation_about_z(heading.yaw) @ self._site.output.tag_offset

    def annotated(self, report: Report) -> Report:
        """A track's report, with what is known of its outputs."""
        values = dict(report.values)
        trouble = self._robot and self._describe_odometry(self._robot, values)
        if self._imu:
            values["imu_heard"] = self._imu.was_heard
        for listener in self._imu, self._robot:
            if listener and (untimely := listener.clock.trouble(listener.topic)):
                trouble = untimely
                # Before the first range, and after the last, the robot may well be off.
                if values.get("status") == Status.TRACKING.value:
                    self._node.warn(listener.topic, f"Target {self._target}: {trouble}")
        self._crowded = self._crowded + 1 if self._node.count_publishers(self._odometry.topic_name) > 1 else 0
        if rival := self._rival():
            trouble = rival
            self._node.warn("crowded", f"Target {self._target}: {trouble}")
        if trouble and report.level is Level.OK:
            report = report._replace(level=Level.WARN, text=f"tracking, but {trouble}")
        return report._replace(values=values)

    def publish_pose(self, stamp: int | None) -> None:
        """Publish the estimate predicted to `stamp`, or else the one at the newest reading."""
        estimate = self._estimate(stamp)
        if estimate is None or estimate.status is not Status.TRACKING:
            self._trail.interrupt(self._heard)
        if estimate is None:
            return
        if attitude := self._imu and self._tracker.attitude(self._target, estimate.stamp):
            self._heading = Heading(attitude.yaw, attitude.yaw_variance)
        elif known := self._robot and self._tracker.heading(self._target, estimate.stamp):
            self._heading = known
        else:
            self._heading = heading_of(estimate, self._heading, None if stamp is None else self._estimate(None))
        if not self._robot:
            place = self._on_floor(estimate.position) if self._places_base else estimate.position
            self._transform(self._names.child_frame, estimate.stamp, place, attitude or self._heading.yaw)
        if estimate.status is Status.TRACKING:
            self._trail.extend(estimate, self._heading.yaw)
        if self._pose.get_subscription_count():
            self._pose.publish(to_pose_with_covariance(estimate, attitude or self._heading, self._frame))
        if self._odometry.get_subscription_count():
            self._odometry.publish(
                to_odometry(estimate, attitude or self._heading, self._frame, self._names.child_frame)
            )

    def publish_correction(self, now: int) -> None:
        """Publish map to odom, while the yaw between them is known and the track is not lost."""
        if self._robot and self._tf.enabled and (correction := self._tracker.odometry_frame(self._target)):
            if self._robot.frame != self._placed:
                self._tf.release(self._target)
                self._placed = self._robot.frame
            if self._tracker.health(self._target, now).status is not Status.LOST:
                stamp = now + round(self._site.output.tf_lead * 1e9)
                # The radio's height says nothing of the base's, and Nav2 drops the obstacles below the floor.
                grounded = self._is_planar or (self._robot.is_planar and self._site.motion.dimensions != 3)
                place = self._on_floor(correction.translation) if grounded else correction.translation
                self._transform(self._robot.frame, stamp, place, correction.yaw)

    def publish_visuals(self, now: int) -> None:
        if self._path.get_subscription_count():
            self._path.publish(Path(header=to_header(now, self._frame), poses=self._trail.poses()))
        if self._particles.get_subscription_count():
            points = np.empty((0, 3)) if self._estimate(now) is None else self._tracker.particles(self._target)
            self._particles.publish(particle_cloud(now, self._frame, points))
        if self._markers.get_subscription_count():
            self._markers.publish(self._drawing(now))

    def _drawing(self, now: int) -> MarkerArray:
        tracker, target, estimate = self._tracker, self._target, self._estimate(now)
        health, oldest = tracker.health(target, now), now - self._site.filter.coast_after * 1e9
        if health.status is not Status.TRACKING:
            # With a pose for each reading, nothing else notices a silence.
            self._trail.interrupt(self._heard)
        fitted = {name: place.tolist() for name, place in tracker.fitted_positions(target, health.warnings).items()}
        rivals = tracker.rivals(target, now) if estimate else ()
        findings = Findings(health, self._heading, rivals, fitted, self._trail.stretches(), self._trail.end)
        readings = [reading for reading in self._newest.values() if reading.stamp >= oldest]
        return target_markers(self._site, target, now, estimate, readings, findings)

    def _describe_odometry(self, robot: RobotOdometry, values: dict[str, Any]) -> str | None:
        """Add its values, and return any trouble with it."""
        frame, health = self._tracker.odometry_frame(self._target), self._tracker.odometry_health(self._target)
        values |= {"aligned": frame is not None, **odometry_values(health)}
        if frame:
            values |= {"odom_yaw_rad": f"{frame.yaw:.4f}", "odom_yaw_sigma_rad": f"{math.sqrt(frame.yaw_variance):.4f}"}
        if health.fault:
            self._node.warn(f"odometry of {self._target}", f"The odometry on {robot.topic} {health.advice}")
            return f"the odometry {health.advice}"
        if frame is None:
            return "the yaw is unknown, so map to odom is withheld. Drive a few metres, or give an initial pose."
        return None

    def _rival(self) -> str | None:
        """Who else publishes this target's track."""
        node, topic = self._node, self._pose.topic_name
        if node.count_publishers(topic) > 1:
            # A killed forerunner has this node's name.
            names = set(nodes_of(node.get_publishers_info_by_topic(topic))) - {node.get_fully_qualified_name()}
            if others := sorted(name for name in names if "_UNKNOWN_" not in name):
                return (
                    f"{others[0]} also publishes {topic}, so two tracks are mixed. If it plays a bag, give it "
                    "--topics with only the frames and references, or use `secure-tracking play`."
                )
        if self._crowded > _LINGERING_REPORTS:
            return f"another node also publishes {self._odometry.topic_name}. Set output.odom_topic."
        return None

    def _on_floor(self, point: Array) -> Array:
        return np.array([point[0], point[1], self._site.output.floor])

    def _transform(self, child: str, stamp: int, translation: Array, yaw: float | Attitude) -> None:
        # tf2 warns of each transform that repeats a stamp.
        if stamp > self._transformed:
            self._transformed = stamp
            self._tf.send(self._target, self._names.tf, child, stamp, translation, yaw)

    def _estimate(self, stamp: int | None) -> Estimate | None:
        """The estimate, if a robot may steer by it."""
        estimate = self._tracker.estimate(self._target, stamp)
        if estimate is None or estimate.status is Status.LOST:
            return None
        total = sum(estimate.position.tolist() + estimate.velocity.tolist() + estimate.covariance.ravel().tolist())
        return estimate if math.isfinite(total) else None
