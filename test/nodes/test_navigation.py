"""What a navigation stack gets: the robot's yaw, and TF."""

import importlib.util
import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock
from std_msgs.msg import UInt8MultiArray

from secure_tracking.io.messages.frame_message import to_message
from secure_tracking.nodes.messages.header import stamp_of, to_header
from secure_tracking.nodes.messages.poses import position_of, to_pose
from secure_tracking.transport.sender import Sender

SECOND = 10**9
ODOM_ORIGIN, ODOM_YAW, TAG = np.array([5.0, -1.0, 0.0]), 2.0, np.array([0.4, 0.1, 0.0])
WITH_ODOMETRY = {"robot_odometry": "{target}/odom", "odom_topic": "{target}/map_odom", "tag_offset": TAG.tolist()}


@pytest.fixture
def tf(need):
    need(importlib.util.find_spec("tf2_msgs"), "tf2_msgs is not installed: test/tools/make_tf2_msgs.py")
    return importlib.import_module("tf2_msgs.msg")


def turned(point, yaw):
    return Rotation.from_euler("z", yaw).apply(point)


def yaw_of(q):
    return Rotation.from_quat([q.x, q.y, q.z, q.w]).as_euler("zyx")[0]


class Robot:
    """Faces along x, and backs along it when it moves. Each step waits for the tracker's answer."""

    def __init__(self, rig, **output):
        rig.use_site(output={"trigger": "reading", "tf_topic": "tf", **output}, filter={"lost_after": 3})
        rig.start("tracker", use_sim_time=True)
        self.rig, self.now, self.base = rig, 100 * SECOND, np.array([6.5, 3.0, 0.0])
        self.poses = rig.listen(PoseWithCovarianceStamped, "target/pose")
        self._clock, self._frames = rig.publisher(Clock, "/clock"), rig.publisher(UInt8MultiArray, "frames")
        self._odometry = rig.publisher(Odometry, "target/odom", subscribers=int("robot_odometry" in output))
        self._senders = {name: Sender(rig.site, name, rig.keys) for name in rig.site.sensors}
        rig.until(lambda: self.poses, self.step)

    @property
    def in_odom(self):
        return turned(self.base - ODOM_ORIGIN, -ODOM_YAW)

    def tick(self):
        self.now += SECOND // 10
        self._clock.publish(Clock(clock=to_header(self.now, "").stamp))

    def step(self):
        self.tick()
        odometry = Odometry(header=to_header(self.now, "wheels"))
        odometry.pose.pose = to_pose(self.in_odom, -ODOM_YAW)
        self._odometry.publish(odometry)
        for name, sender in self._senders.items():
            distance = math.dist(self.base + TAG, self.rig.site.sensors[name].xyz)
            self._frames.publish(to_message(sender.send(self.now, distance)))

    def reverse(self, steps, speed):
        for _ in range(steps):
            self.base[0] -= speed / 10
            self.step()
            sent = self.now
            self.rig.until(lambda sent=sent: stamp_of(self.poses[-1].header) >= sent)

    def status(self, key):
        return self.rig.value("tracker", "target", "target", key)


def test_with_odometry_a_reversing_robot_keeps_its_yaw_and_an_operator_can_set_it(rig):
    robot = Robot(rig, **WITH_ODOMETRY)
    rig.until(lambda: "yaw is unknown" in getattr(rig.report("tracker", "target", "target"), "text", ""), robot.step)
    assert robot.poses[-1].pose.covariance[35] == 1e6
    robot.reverse(50, speed=1.0)
    assert yaw_of(robot.poses[-1].pose.pose.orientation) == pytest.approx(0, abs=0.05)
    assert robot.poses[-1].pose.covariance[35] < 0.01
    rig.until(lambda: robot.status("aligned") == "True")
    assert float(robot.status("odom_yaw_rad")) == pytest.approx(ODOM_YAW, abs=0.05)

    click = PoseWithCovarianceStamped(header=to_header(0, "map"))
    click.pose.pose, click.pose.covariance[35] = to_pose(robot.base, 0.5), 0.07
    clicks = rig.publisher(PoseWithCovarianceStamped, "target/initialpose")
    rig.until(
        lambda: abs(float(robot.status("odom_yaw_rad") or 0) - ODOM_YAW - 0.5) < 1e-3, lambda: clicks.publish(click)
    )


def test_tf_places_the_target_in_the_map(rig, tf):
    messages = rig.listen(tf.TFMessage, "tf")
    robot = Robot(rig, frame_prefix="hall", child_frame="{target}/base_link")
    rig.until(lambda: len(messages) > 20, robot.step)
    (last,) = messages[-1].transforms
    at = last.transform.translation
    assert (last.header.frame_id, last.child_frame_id) == ("map", "hall/target/base_link")
    assert math.dist((at.x, at.y, at.z), robot.base + TAG) < 0.2
    assert (np.diff([stamp_of(message.transforms[0].header) for message in messages]) > 0).all()


def test_map_to_odom_comes_only_while_it_is_known_and_places_the_robots_base(rig, tf):
    messages = rig.listen(tf.TFMessage, "tf")
    robot = Robot(rig, **WITH_ODOMETRY)
    rig.until(lambda: rig.probe.count_publishers("tf") and robot.status("aligned") == "False", robot.step)
    robot.reverse(30, speed=0.0)
    assert not messages
    robot.reverse(50, speed=1.0)
    moved = robot.now
    rig.until(lambda: messages and stamp_of(messages[-1].transforms[0].header) > moved + SECOND, robot.step)
    (last,) = messages[-1].transforms
    at, yaw = last.transform.translation, yaw_of(last.transform.rotation)
    assert (last.header.frame_id, last.child_frame_id) == ("map", "wheels")
    assert math.dist(turned(robot.in_odom, yaw) + np.array([at.x, at.y, at.z]), robot.base) < 0.2
    assert math.dist(position_of(robot.poses[-1].pose.pose), robot.base + TAG) < 0.2

    silent = robot.now
    rig.until(lambda: robot.status("status") == "lost" and robot.now > silent + 5 * SECOND, robot.tick, 0.02)
    assert stamp_of(messages[-1].transforms[0].header) <= silent + 3.2 * SECOND
