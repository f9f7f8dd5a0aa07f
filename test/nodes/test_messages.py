import math

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import PointCloud2

from secure_tracking.errors import InputError
from secure_tracking.nodes.messages.clouds import ReadingClouds, particle_cloud
from secure_tracking.nodes.messages.diagnostics import Level, from_diagnostics, health_of, to_diagnostics, track_report
from secure_tracking.nodes.messages.header import to_header
from secure_tracking.nodes.messages.markers import target_markers
from secure_tracking.nodes.messages.poses import Heading, from_initial_pose, from_odometry, heading_of, to_odometry
from secure_tracking.site.site import Site
from secure_tracking.tracking.estimate import Estimate, SensorHealth, Status, TrackHealth
from secure_tracking.tracking.reading import Bound, Reading

SITE = Site.from_positions({"a": [1, 2, 3], "b. 2": [8, 0, 0]})
READING = Reading("a", "target", 1_800_000_000_123_456_789, 5.0, Bound.ABOVE, 2**32 - 1, 32, 0.1, 327.68, Bound.BELOW)


def estimate(velocity):
    covariance = np.diag([0.04, 0.01, 0.09, 0.01, 0.04, 0.09])
    covariance[0, 1] = covariance[1, 0] = 0.015
    return Estimate("target", 5 * 10**9, np.array([1.0, 2, 0]), np.array(velocity, float), covariance, Status.TRACKING)


def test_readings_cross_the_wire_exactly_as_points_at_their_sensors():
    readings, clouds = [READING, READING._replace(sensor="b. 2", dithered=True)], ReadingClouds(SITE)
    cloud = deserialize_message(serialize_message(clouds.to_cloud(readings)), PointCloud2)
    assert clouds.from_cloud(cloud) == readings
    formats = {2: "u1", 5: "<i4", 6: "<u4", 7: "<f4", 8: "<f8"}
    by_field = {
        f.name: np.ndarray(2, formats[f.datatype], cloud.data, f.offset, cloud.point_step) for f in cloud.fields
    }
    assert [by_field[name][0] for name in ("x", "y", "z", "range", "nanosec")] == [1, 2, 3, 5, 123_456_789]


def test_foreign_and_impossible_clouds_are_refused():
    clouds = ReadingClouds(SITE)
    cut = clouds.to_cloud([READING])
    cut.data.pop()
    stranger = ReadingClouds(Site.from_positions({"z": [0, 0]})).to_cloud([READING._replace(sensor="z")])
    lidar = particle_cloud(to_header(0, "map"), np.zeros((16, 3)))
    for cloud in (cut, stranger, lidar, clouds.to_cloud([READING._replace(low=math.nan)])):
        with pytest.raises(InputError):
            clouds.from_cloud(cloud)


def test_odometry_faces_along_the_velocity_and_gives_twist_in_that_frame():
    moving = estimate([0, 2, 0.5])
    odometry = to_odometry(moving, heading_of(moving, Heading()), "map", "base")
    q, linear = odometry.pose.pose.orientation, odometry.twist.twist.linear
    assert (q.x, q.y, q.z, q.w) == pytest.approx((0, 0, 0.5**0.5, 0.5**0.5))
    assert (linear.x, linear.y, linear.z) == pytest.approx((2, 0, 0.5))
    assert odometry.twist.covariance[0] == pytest.approx(0.04)
    assert odometry.pose.covariance[35] == pytest.approx(0.01 / 2**2)
    back = from_odometry(odometry, "target", Status.TRACKING)
    assert np.allclose(back.velocity, moving.velocity)
    assert np.allclose(back.covariance, moving.covariance)


@pytest.mark.parametrize("velocity", [[0, 0, 0], [0.1, -0.1, 3]])
def test_at_rest_the_yaw_is_held_and_unknown(velocity):
    assert heading_of(estimate(velocity), Heading(1.0, 0.01)) == (1.0, 1e6)


def test_the_ellipse_holds_95_percent_and_a_ring_cuts_the_targets_height():
    state = estimate([0, 0, 0])
    drawn = {m.ns: m.points for m in target_markers(SITE, "target", 0, state, [READING]).markers}
    assert [math.hypot(p.x, p.y) for p in drawn["rings"]] == pytest.approx([4.0] * 65)
    edge = np.array([[p.x, p.y] for p in drawn["ellipse"]])
    distances = np.sum(edge @ np.linalg.inv(state.covariance[:2, :2]) * edge, axis=1)
    assert 1 - np.exp(-distances / 2) == pytest.approx(0.95, abs=1e-4)


@pytest.mark.parametrize(
    ("x", "variance", "frame"), [(math.nan, 1, "map"), (0, math.inf, ""), (0, -1, ""), (0, 1, "odom")]
)
def test_an_unusable_initial_pose_is_refused(x, variance, frame):
    message = PoseWithCovarianceStamped(header=to_header(0, frame))
    message.pose.pose.position.x, message.pose.covariance[0] = float(x), variance
    with pytest.raises(InputError, match="initial pose"):
        from_initial_pose(message, SITE)


def test_diagnostics_carry_a_tracks_health_and_name_a_suspect_sensor():
    health = TrackHealth(Status.TRACKING, 7, 0.02, 0.1, 0.05, {"b. 2": SensorHealth(1.5, 0.75, True)}, {"readings": 9})
    report = from_diagnostics(to_diagnostics("/hall/estimator", 9, [track_report("cart: 1", health, 9)]))
    report = report["hall/estimator", "target", "cart: 1"]
    assert health_of(report, 7) == health
    assert report.level is Level.WARN
    assert "b. 2" in report.text
