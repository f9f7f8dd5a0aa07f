import math

import numpy as np
import pytest
import yaml

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped, Vector3
from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message, serialize_message
from rosbags.typesys import Stores
from scipy.linalg import block_diag
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import PointCloud2, Range
from std_msgs.msg import MultiArrayDimension, UInt8MultiArray

from secure_tracking.crypto.keys import generate_keys
from secure_tracking.errors import InputError
from secure_tracking.io.bags.decoding import standard_types
from secure_tracking.io.messages.frame_message import from_message, to_message
from secure_tracking.nodes.messages.clouds import ReadingClouds, particle_cloud
from secure_tracking.nodes.messages.diagnostics import (
    Level,
    Report,
    from_diagnostics,
    health_of,
    to_diagnostics,
    track_report,
)
from secure_tracking.nodes.messages.header import stamp_of, to_header
from secure_tracking.nodes.messages.markers import Findings, target_markers
from secure_tracking.nodes.messages.pose_writer import to_odometry, to_pose_with_covariance, to_transform
from secure_tracking.nodes.messages.poses import Heading, from_initial_pose, from_odometry, heading_of, position_of
from secure_tracking.nodes.messages.ranges import from_range
from secure_tracking.nodes.messages.shapes import drawable
from secure_tracking.nodes.parts.trail import Trail
from secure_tracking.site.site import Site
from secure_tracking.tracking.estimate import Estimate, SensorHealth, Status, TrackHealth
from secure_tracking.transport.reading import Bound, Reading
from secure_tracking.transport.sender import Sender
from secure_tracking.view.rviz import rviz_config

SITE = Site.from_positions({"a": [1, 2, 3], "b. 2": [8, 0, 0]})
READING = Reading("a", "target", 1_800_000_000_123_456_789, 5.0, Bound.ABOVE, 2**32 - 1, 32, 0.1, 327.68, Bound.BELOW)


def big_endian(raw, kind):
    types = standard_types(Stores.ROS2_JAZZY)
    return bytes(types.serialize_cdr(types.deserialize_cdr(raw, kind), kind, little_endian=False))


def estimate(velocity):
    covariance = np.diag([0.04, 0.01, 0.09, 0.01, 0.04, 0.09])
    covariance[0, 1] = covariance[1, 0] = 0.015
    return Estimate("target", 5 * 10**9, np.array([1.0, 2, 0]), np.array(velocity, float), covariance, Status.TRACKING)


def test_readings_cross_the_wire_exactly_as_points_at_their_sensors():
    readings, clouds = [READING, READING._replace(sensor="b. 2", dithered=True)], ReadingClouds(SITE)
    cloud = deserialize_message(clouds.to_cloud(readings), PointCloud2)
    assert clouds.from_cloud(clouds.to_cloud(readings)) == clouds.from_cloud(cloud) == readings
    assert (cloud.header, cloud.height, cloud.width) == (to_header(READING.stamp, "map"), 1, 2)
    assert (cloud.point_step, cloud.row_step, cloud.is_dense, cloud.is_bigendian) == (64, 128, True, False)
    formats = {2: "u1", 5: "<i4", 6: "<u4", 7: "<f4", 8: "<f8"}
    by_field = {
        f.name: np.ndarray(2, formats[f.datatype], cloud.data, f.offset, cloud.point_step) for f in cloud.fields
    }
    assert [by_field[name][0] for name in ("x", "y", "z", "range", "nanosec")] == [1, 2, 3, 5, 123_456_789]


def test_readings_are_understood_in_another_frame_and_byte_order():
    clouds = ReadingClouds(SITE)
    cloud = deserialize_message(clouds.to_cloud([READING]), PointCloud2)
    cloud.header.frame_id = "another_frame"
    raw = serialize_message(cloud)
    assert clouds.from_cloud(raw) == clouds.from_cloud(big_endian(raw, "sensor_msgs/msg/PointCloud2")) == [READING]


def test_a_damaged_cloud_is_refused_or_read_as_rclpy_reads_it():
    clouds, rng = ReadingClouds(SITE), np.random.default_rng(0)
    whole, outcomes = clouds.to_cloud([READING, READING]), set()

    def read(cloud):
        try:
            return clouds.from_cloud(cloud)
        except InputError:
            return None

    for length in range(len(whole) - 3):
        assert read(whole[:length]) is None
    for place in range(4, len(whole) - 4):
        damaged = whole[:place] + bytes([whole[place] ^ rng.integers(1, 256)]) + whole[place + 1 :]
        if readings := read(damaged):
            assert readings == read(deserialize_message(damaged, PointCloud2))
        outcomes.add(readings is None)
    assert outcomes == {True, False}


def test_foreign_and_impossible_clouds_are_refused():
    clouds = ReadingClouds(SITE)
    cut = deserialize_message(clouds.to_cloud([READING]), PointCloud2)
    cut.data.pop()
    stranger = ReadingClouds(Site.from_positions({"z": [0, 0]})).to_cloud([READING._replace(sensor="z")])
    lidar = particle_cloud(0, "map", np.zeros((16, 3)))
    crowd = clouds.to_cloud([READING] * 4097)
    for cloud in (
        cut,
        serialize_message(cut),
        stranger,
        lidar,
        crowd,
        clouds.to_cloud([READING._replace(low=math.nan)]),
    ):
        with pytest.raises(InputError):
            clouds.from_cloud(cloud)


def test_odometry_faces_along_the_velocity_and_gives_twist_in_that_frame():
    moving = estimate([0, 2, 0.5])
    odometry = deserialize_message(to_odometry(moving, heading_of(moving, Heading()), "map", "base"), Odometry)
    q, linear = odometry.pose.pose.orientation, odometry.twist.twist.linear
    assert (q.x, q.y, q.z, q.w) == pytest.approx((0, 0, 0.5**0.5, 0.5**0.5))
    assert (linear.x, linear.y, linear.z) == pytest.approx((2, 0, 0.5))
    assert odometry.twist.covariance[0] == pytest.approx(0.04)
    assert odometry.pose.covariance[35] == pytest.approx(0.01 / 2**2)
    back = from_odometry(odometry, "target", Status.TRACKING)
    assert np.allclose(back.velocity, moving.velocity)
    assert np.allclose(back.covariance, moving.covariance)


@pytest.mark.parametrize("length", range(1, 9))
def test_poses_are_written_as_rclpy_reads_them_whatever_the_padding(length):
    frame, child, rng = "m" * length, "c" * (3 * length % 8 + 1), np.random.default_rng(length)
    root, heading = rng.normal(size=(6, 6)), Heading(rng.uniform(-3, 3), 0.25)
    state = Estimate("target", READING.stamp, *rng.normal(size=(2, 3)), root @ root.T, Status.TRACKING)
    turn = Rotation.from_euler("z", heading.yaw).as_matrix()
    odometry = deserialize_message(to_odometry(state, heading, frame, child), Odometry)
    assert (odometry.header, odometry.child_frame_id) == (to_header(state.stamp, frame), child)
    assert position_of(odometry.pose.pose).tolist() == state.position.tolist()
    q, twist = odometry.pose.pose.orientation, odometry.twist.twist
    np.testing.assert_allclose(Rotation.from_quat([q.x, q.y, q.z, q.w]).as_matrix(), turn, atol=1e-12)
    np.testing.assert_allclose(turn @ [twist.linear.x, twist.linear.y, twist.linear.z], state.velocity)
    assert twist.angular == Vector3()
    np.testing.assert_array_equal(
        odometry.pose.covariance, block_diag(state.covariance[:3, :3], 1e6, 1e6, 0.25).ravel()
    )
    turned = block_diag(turn.T @ state.covariance[3:, 3:] @ turn, 1e6, 1e6, 1e6)
    np.testing.assert_allclose(odometry.twist.covariance, turned.ravel())
    pose = deserialize_message(to_pose_with_covariance(state, heading, frame), PoseWithCovarianceStamped)
    assert (pose.header, pose.pose) == (odometry.header, odometry.pose)

    # rosbags knows tf2_msgs even where ROS does not.
    raw = to_transform(state.stamp, state.position, heading.yaw, frame, child)
    (sent,) = standard_types().deserialize_cdr(raw, "tf2_msgs/msg/TFMessage").transforms
    assert (stamp_of(sent.header), sent.header.frame_id, sent.child_frame_id) == (state.stamp, frame, child)
    move, rotation = sent.transform.translation, sent.transform.rotation
    assert [move.x, move.y, move.z] == state.position.tolist()
    assert (rotation.x, rotation.y, rotation.z, rotation.w) == (q.x, q.y, q.z, q.w)


@pytest.mark.parametrize("frame", ["", "a", "ab", "uwb", "nörd", "anchor_1"])
def test_a_range_is_read_as_rclpy_wrote_it(frame):
    message = Range(header=to_header(READING.stamp, frame), radiation_type=1, field_of_view=3.0)
    message.min_range, message.max_range, message.range = 0.25, 40.0, -math.inf
    raw, expected = serialize_message(message), (frame, READING.stamp, 0.25, 40.0, -math.inf)
    assert from_range(raw) == expected
    if hasattr(message, "variance"):
        assert from_range(big_endian(raw, "sensor_msgs/msg/Range")) == from_range(raw[:-4]) == expected
    for damaged in [*(raw[:length] for length in range(len(raw) - 4)), raw[:12] + b"\xff" * 40, b"\0\0" + raw[2:9]]:
        with pytest.raises(InputError, match="no whole"):
            from_range(damaged)


def test_a_frame_is_the_data_of_an_array_with_any_layout():
    frame = Sender(SITE, "a", generate_keys(["a"], paillier_bits=None)).send(7, 1.0)
    message = deserialize_message(to_message(frame), UInt8MultiArray)
    assert message == UInt8MultiArray(data=frame)
    message.layout.dim = [MultiArrayDimension(label="bytes", size=len(frame), stride=1)] * 2
    raw = serialize_message(message)
    assert from_message(raw)[1] == from_message(big_endian(raw, "std_msgs/msg/UInt8MultiArray"))[1] == frame


@pytest.mark.parametrize("velocity", [[0, 0, 0], [0.1, -0.1, 3]])
def test_at_rest_the_yaw_is_held_and_unknown(velocity):
    assert heading_of(estimate(velocity), Heading(1.0, 0.01)) == (1.0, 1e6)


@pytest.mark.parametrize(("growth", "variance"), [(1, (0.01 + 1) / 2**2), (14, 1e6)])
def test_a_prediction_widens_the_yaw_but_neither_hides_nor_invents_motion(growth, variance):
    moving = estimate([0, 2, 0])
    predicted = moving._replace(covariance=moving.covariance + growth * np.eye(6))
    assert heading_of(predicted, Heading(1.0), moving) == pytest.approx((math.pi / 2, variance))
    assert heading_of(predicted, Heading(1.0), estimate([0.1, -0.1, 0])) == (1.0, 1e6)


def test_the_ellipse_holds_95_percent_and_a_ring_cuts_the_targets_height():
    state = estimate([0, 0, 0])
    drawn = {m.ns: m.points for m in target_markers(SITE, "target", 0, state, [READING]).markers}
    assert [math.hypot(p.x, p.y) for p in drawn["rings"]] == pytest.approx([4.0] * 65)
    edge = np.array([[p.x, p.y] for p in drawn["ellipse"]])
    distances = np.sum(edge @ np.linalg.inv(state.covariance[:2, :2]) * edge, axis=1)
    assert 1 - np.exp(-distances / 2) == pytest.approx(0.95, abs=1e-4)


def test_a_ring_passes_through_a_moving_target_whose_radios_read_long():
    state, place = estimate([3, -1, 0]), (2.0, 1.0, 3.0)
    earlier = state.position - 0.8 * state.velocity
    reading = READING._replace(stamp=state.stamp - 800_000_000, range=1.07 * math.dist(earlier, place) + 0.3)
    health = TrackHealth(Status.TRACKING, reading.stamp, 0.07, 0.3, 0.1, {}, {})
    findings = Findings(health, rivals=[(np.array([7.0, 8.0, 0.0]), 0.3)], fitted={"a": place})
    markers = target_markers(SITE, "target", 0, state, [reading], findings).markers
    (ring,), (rival, label) = ([own for own in markers if own.ns == group] for group in ("rings", "rivals"))
    assert position_of(ring.pose)[:2].tolist() == [2, 1]
    assert ring.points[0].x == pytest.approx(math.dist(position_of(ring.pose), state.position))
    assert (position_of(rival.pose).tolist(), label.text) == ([7, 8, 0], "target?30%")


@pytest.mark.parametrize("place", [(90, 1), (-40, 70), (4, -30)])
def test_a_target_that_coasts_out_of_rvizs_view_keeps_its_name_and_status_in_it(place):
    state = estimate([0, 0, 0])._replace(position=np.array([*place, 0.0]), status=Status.COASTING)
    drawn = {own.ns: own for own in target_markers(SITE, "target", 0, state, []).markers}
    camera = yaml.safe_load(rviz_config(SITE, {"target": "target"}))["Visualization Manager"]["Views"]["Saved"][0]
    for text in drawn["label"], drawn["status"]:
        pixels = (position_of(text.pose)[:2] - (camera["X"], camera["Y"])) * camera["Scale"]
        assert (np.abs(pixels) < (900 / 2 - 40, 690 / 2 - 8)).all()
    end = drawn["leader"].points[-1]
    assert np.add(position_of(drawn["leader"].pose)[:2], (end.x, end.y)) == pytest.approx(place)


def test_the_path_leaves_out_the_first_guesses_after_a_dropout():
    trail = Trail(SITE)

    def visit(*steps):
        for time, x in steps:
            trail.extend(estimate([0, 0, 0])._replace(stamp=round(time * 1e9), position=np.array([x, 0.0, 0.0])), 0.0)

    visit((1, 1), (2, 2), (3, 30))
    trail.interrupt(2 * 10**9)
    visit((20, -40), (20.5, -20), (21, 5), (22, 6))
    assert [[start[0] + point.x for point in points] for start, points in trail.stretches()] == [[1, 2], [5, 6]]


def test_names_are_spelt_in_the_letters_that_rviz_has():
    assert list(map(drawable, ["Küche 2", "Straße", "小车\n"])) == ["Kuche_2", "Strasse", "<5C0F><8F66><A>"]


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
    raw = to_diagnostics("/hall/estimator", 9, [track_report("cart: 1", health, 9)])
    report = from_diagnostics(deserialize_message(raw, DiagnosticArray))["hall/estimator", "target", "cart: 1"]
    assert health_of(report, 7) == health
    assert report.level is Level.WARN
    assert "b. 2" in report.text


def test_diagnostics_carry_any_text_whatever_the_padding():
    reports = [Report("sensor", "é" * n, level, "x" * n, {"k" * n: "v" * n}) for n in range(5) for level in Level]
    reports.append(Report("node", "", Level.OK, "a\0b\udc80", {}))
    message = deserialize_message(to_diagnostics("/n", READING.stamp, reports), DiagnosticArray)
    assert stamp_of(message.header) == READING.stamp
    read = [(Level(s.level), s.message, {v.key: v.value for v in s.values}) for s in message.status]
    assert read == [*(report[2:] for report in reports[:-1]), (Level.OK, r"a\x00b\udc80", {})]
