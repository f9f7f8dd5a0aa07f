"""The estimator as a process over DDS, alone and behind the other nodes."""

import math
from functools import partial

import numpy as np
import pytest
import yaml

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry, Path
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import PointCloud2
from std_srvs.srv import Trigger
from visualization_msgs.msg import Marker, MarkerArray

from secure_tracking.io.ranges.range_log import read_ranges
from secure_tracking.io.sites.sensor_list import read_sensors
from secure_tracking.io.truth import read_truth
from secure_tracking.nodes.messages.clouds import ReadingClouds
from secure_tracking.nodes.messages.header import stamp_of, to_header
from secure_tracking.nodes.messages.poses import position_of
from secure_tracking.offline.pipeline import run_offline
from secure_tracking.offline.results import write_results
from secure_tracking.transport.receiver import Receiver
from secure_tracking.transport.sender import Sender
from secure_tracking.view.rviz import local_frame, rviz_config

SECOND = 10**9
DISPLAYS = {"MarkerArray": MarkerArray, "PointCloud2": PointCloud2}


class World:
    """Owns the clock, and stands in for the decryptor."""

    def __init__(self, rig):
        self.site, self.now = rig.site, 100 * SECOND
        self.clock, self.readings = rig.publisher(Clock, "/clock"), rig.publisher(PointCloud2, "readings")
        self._senders = {name: Sender(rig.site, name, rig.keys) for name in rig.site.sensors}
        self._keys = rig.keys

    def step(self, lead=0, silent=(), moved=None, **positions):
        self.now += SECOND // 10
        self._tick()
        receiver = Receiver(self.site, self._keys)
        places = {name: sensor.position for name, sensor in self.site.sensors.items()} | (moved or {})
        readings = [
            receiver.receive(sender.send(self.now + lead, math.dist(at, places[name]), target))
            for target, at in positions.items()
            for name, sender in self._senders.items()
            if name not in silent
        ]
        if readings:
            self.readings.publish(ReadingClouds(self.site).to_cloud(readings))

    def paced(self, poses, step):
        """A step that waits for the pose of the last one, so that a slow machine lengthens no prediction."""
        return lambda: self._tick() if poses and stamp_of(poses[-1].header) < self.now else step()

    def _tick(self):
        self.clock.publish(Clock(clock=to_header(self.now, "").stamp))


def is_near(poses, position):
    return bool(poses) and math.dist(position_of(poses[-1].pose.pose)[:2], position) < 0.3


def test_each_hosted_target_has_its_own_poses_until_it_is_lost(rig):
    rig.use_site(targets=["cart 1", "7", "elsewhere"], filter={"coast_after": 0.5, "lost_after": 2})
    rig.start("estimator", use_sim_time=True, targets=["cart 1", "7"])
    cart, seven = (rig.listen(PoseWithCovarianceStamped, f"{name}/pose") for name in ("cart_1", "id_7"))
    world, places = World(rig), {"cart 1": (2, 3), "7": (6, 1), "elsewhere": (4, 4)}

    def disturbed():
        world.step(lead=3600 * SECOND, **{"7": (1, 1)})
        world.step(lead=-50 * SECOND * bool(seven), **{"7": (6, 1)})
        world.readings.publish(PointCloud2())
        world.step(**places)

    rig.until(
        lambda: is_near(cart, (2, 3)) and is_near(seven, (6, 1)) and rig.rejected("estimator", "future"), disturbed
    )
    rig.until(lambda: rig.rejected("estimator", "malformed"))
    rig.until(lambda: int(rig.value("estimator", "target", "7", "count.too_late") or 0), disturbed)
    assert "jumped back" not in rig.output("estimator")
    assert not rig.probe.count_publishers("elsewhere/pose")

    silent_since = world.now
    del places["7"]
    rig.until(lambda: stamp_of(cart[-1].header) > silent_since + 3 * SECOND, lambda: world.step(**places), 0.02)
    rig.until(lambda: rig.value("estimator", "target", "7", "status") == "lost")
    assert silent_since + SECOND < stamp_of(seven[-1].header) <= silent_since + 2 * SECOND
    heard_last = [pose for pose in seven if stamp_of(pose.header) <= silent_since + SECOND // 2][-1]
    assert seven[-1].pose.covariance[0] > 2 * heard_last.pose.covariance[0]

    world.now += 3600 * SECOND
    rig.until(lambda: is_near(seven, (3, 5)), lambda: world.step(**{"7": (3, 5)}), 0.02)
    assert all(np.isfinite(pose.pose.covariance).all() for pose in seven)

    world.now = 10 * SECOND
    rig.until(lambda: is_near(cart, (7, 5)), lambda: world.step(**{"cart 1": (7, 5)}))
    assert stamp_of(cart[-1].header) < silent_since
    rig.until(lambda: rig.value("estimator", "target", "7", "status") == "initializing")


def test_rviz_gets_every_topic_of_its_config_and_can_set_the_pose(rig):
    rig.use_site(output={"path_length": 3})
    rig.start("estimator", use_sim_time=True)
    config, heard = yaml.safe_load(rviz_config(rig.site, {"target": "target"}))["Visualization Manager"], {}
    for display in config["Displays"][1], *config["Displays"][2]["Displays"][:2]:
        topic = display["Topic"]
        assert (topic["Reliability Policy"], topic["Durability Policy"]) == ("Reliable", "Volatile")
        heard[topic["Value"]] = rig.listen(DISPLAYS[display["Class"].partition("/")[2]], topic["Value"])
    heard["target/pose"] = rig.listen(PoseWithCovarianceStamped, "target/pose")
    world, paths = World(rig), rig.listen(Path, "target/path")

    def circle():
        world.step(target=(4 + math.cos(world.now / SECOND), 3 + math.sin(world.now / SECOND)))

    rig.until(
        lambda: all(heard.values()) and sum(len(path.poses) == 3 for path in paths) > 5,
        world.paced(heard["target/pose"], circle),
    )
    assert max(len(path.poses) for path in paths) == 3
    assert paths[-1].header.frame_id == config["Global Options"]["Fixed Frame"]
    assert heard["target/particles"][-1].width >= 10
    assert {"rings", "ellipse"} <= {marker.ns for marker in heard["target/markers"][-1].markers}

    clicks = rig.publisher(PoseWithCovarianceStamped, config["Tools"][-1]["Topic"]["Value"])
    click = PoseWithCovarianceStamped(header=to_header(0, "map"))
    click.pose.pose.position.x = math.nan
    rig.until(lambda: rig.rejected("estimator", "bad_pose"), lambda: clicks.publish(click))
    click.pose.pose.position.x = 30.0
    # Only once, since a second click could arrive after the reset.
    clicks.publish(click)
    rig.until(lambda: is_near(heard["target/pose"], (30, 0)), world.paced(heard["target/pose"], world.step))
    assert rig.call(Trigger, "estimator/reset", Trigger.Request()).success
    rig.until(lambda: rig.value("estimator", "target", "target", "status") == "initializing")


def test_the_yaw_follows_the_direction_of_travel_over_a_slow_link(rig):
    rig.use_site()
    rig.start("estimator", use_sim_time=True)
    world, poses, delay = World(rig), rig.listen(Odometry, "target/odom"), 3 * SECOND // 10

    def circle():
        angle = (world.now + SECOND // 10 - delay) / SECOND / 2
        world.step(lead=-delay, target=(4 + 2 * math.cos(angle), 3 + 2 * math.sin(angle)))

    rig.until(
        lambda: poses and stamp_of(poses[-1].header) > stamp_of(poses[0].header) + 6 * SECOND,
        world.paced(poses, circle),
        0.01,
    )
    for pose in poses[-30:]:
        q, tangent = pose.pose.pose.orientation, stamp_of(pose.header) / SECOND / 2 + math.pi / 2
        # The target turns by a quarter of a radian in the half second that a pose may be predicted for.
        assert abs(math.remainder(2 * math.atan2(q.z, q.w) - tangent, math.tau)) < 0.5


def drawn(messages, group):
    markers = messages[-1].markers if messages else ()
    return [marker for marker in markers if marker.ns.startswith(group) and marker.action == Marker.ADD]


def texts(messages, group):
    return [marker.text for marker in drawn(messages, group) if marker.text]


def test_a_far_site_is_drawn_finely_and_a_dropout_leaves_no_excursion(rig):
    east, north = 583_210.0, 4_477_104.0
    corners = {"a": [0, 0], "b": [8, 0], "c": [8, 6], "Küche": [0, 6]}
    sensors = {name: [east + x, north + y] for name, (x, y) in corners.items()}
    rig.use_site(sensors=sensors, filter={"coast_after": 0.5, "lost_after": 3})
    rig.start("estimator", use_sim_time=True)
    own, site = rig.listen(MarkerArray, "target/markers"), rig.listen(MarkerArray, "sensor_markers")
    world, poses = World(rig), rig.listen(Odometry, "target/odom")
    rig.until(lambda: texts(own, "label") == ["target:initializing"] and texts(site, "health"), world.step)
    assert (texts(site, "names")[-1], texts(site, "health")) == ("Kuche", ["silent"] * 4)
    assert {marker.type for marker in drawn(own, "")} == {Marker.TEXT_VIEW_FACING}

    def circle():
        angle = world.now / SECOND / 2
        world.step(silent=["b"], target=(east + 4 + 2 * math.cos(angle), north + 3 + 2 * math.sin(angle)))

    def path():
        """As RViz has it: the pose in the local frame, and the points as they are, both in 32 bits."""
        starts = [(position_of(line.pose) - local_frame(rig.site).origin, line) for line in drawn(own, "path")]
        points = [np.float32(start) + np.float32([p.x, p.y, p.z]) for start, line in starts for p in line.points]
        return np.reshape(points, (-1, 3))[:, :2] + local_frame(rig.site).origin[:2] - (east + 4, north + 3)

    rig.until(lambda: len(path()) > 15 and len(texts(site, "health")) == 1, world.paced(poses, circle))
    assert position_of(drawn(site, "health")[0].pose)[:2].tolist() == sensors["b"]
    assert (texts(own, "status"), len(drawn(own, "heading")), len(drawn(own, "rings"))) == (["tracking"], 1, 3)
    rig.until(lambda: texts(own, "status") == ["lost"], world.step)
    assert not drawn(own, "ellipse") + drawn(own, "target") + drawn(own, "rings")
    assert np.abs(np.linalg.norm(path()[5:], axis=1) - 2).max() < 0.15

    assert rig.call(Trigger, "estimator/reset", Trigger.Request()).success
    clicks = rig.publisher(PoseWithCovarianceStamped, "target/initialpose")
    poses.clear()
    click, local = PoseWithCovarianceStamped(), local_frame(rig.site)
    click.header.frame_id, click.pose.pose.position.x = local.name, 1.0
    rig.until(
        lambda: is_near(poses, (local.origin[0] + 1, local.origin[1])), lambda: (clicks.publish(click), world.step())
    )


def test_a_sensor_is_drawn_silent_long_before_a_track_would_be_lost(rig):
    rig.use_site(filter={"coast_after": 0.5, "lost_after": 1e6})
    rig.start("estimator", use_sim_time=True)
    site, world, first = rig.listen(MarkerArray, "sensor_markers"), World(rig), next(iter(rig.site.sensors))

    def circle(silent=()):
        world.step(silent=silent, target=(4 + math.cos(world.now / SECOND), 3 + math.sin(world.now / SECOND)))

    def is_marked():
        covered = [tuple(position_of(own.pose)) for own in drawn(site, "health") if own.type == Marker.CUBE]
        return texts(site, "health") == ["silent"] and covered == [tuple(rig.site.sensors[first].xyz)]

    rig.until(lambda: site and not texts(site, "health"), circle)
    rig.until(is_marked, lambda: circle([first]))


@pytest.mark.long
def test_a_misplaced_sensor_is_drawn_where_it_is(rig):
    rig.use_site(sensors={"a": [0, 0], "b": [8, 0], "c": [8, 6], "d": [0, 6], "e": [4, -1], "f": [4, 7]})
    rig.start("estimator", use_sim_time=True)
    own, site = rig.listen(MarkerArray, "target/markers"), rig.listen(MarkerArray, "sensor_markers")
    world = World(rig)

    def drive():
        angle = world.now / SECOND / 3
        world.step(moved={"c": (9, 4.5)}, target=(4 + 3 * math.cos(angle), 3 + 2 * math.sin(angle)))

    def is_placed():
        spheres = [marker for marker in drawn(site, "health") if marker.type == Marker.SPHERE]
        return len(spheres) == 1 and math.dist(position_of(spheres[0].pose)[:2], (9, 4.5)) < 0.2

    rig.until(
        lambda: is_placed() and texts(site, "health") == ["misplaced"] and texts(own, "warnings") == ["!misplaced"],
        drive,
    )
    assert position_of(drawn(site, "health")[0].pose)[:2].tolist() == [8, 6]


@pytest.mark.long
def test_a_minute_of_a_real_recording_scores_as_it_does_offline(rig, recordings):
    recording, start = recordings / "labyrinth", 1000 * SECOND
    header, *rows = (recording / "ranges.csv").read_text().splitlines()
    path = rig.folder / "ranges.csv"
    path.write_text("\n".join([header, *(row for row in rows if float(row.split(",")[0]) < 60)]))
    rig.use_site(sensors=read_sensors(recording / "sensors.csv"), output={"trigger": "reading"})
    log, truth = read_ranges(path, list(rig.site.sensors)), read_truth(recording / "truth.csv")[None]
    rig.start("sensor", use_sim_time=True, log=str(path), start_time=start // SECOND)
    rig.start("decryptor", use_sim_time=True)
    rig.start("estimator", use_sim_time=True)
    poses, clock = rig.listen(Odometry, "target/odom"), rig.publisher(Clock, "/clock", subscribers=3)

    def tick(stamp):
        return lambda: clock.publish(Clock(clock=to_header(stamp, "").stamp))

    def ready():
        reports = [rig.report(node, "node") for node in ("sensor", "decryptor", "estimator")]
        return all(report and report.text == "running" for report in reports)

    def caught_up(stamp):
        newest = poses or clouds
        return newest and stamp_of(newest[-1].header) >= stamp

    clouds = rig.listen(PointCloud2, "readings")
    rig.until(ready, tick(start - SECOND))
    stamps = (log.stamps - log.stamps[0] + start).tolist()
    # Only a pose shows that all the nodes have found each other. So rehearse up to one, and then start afresh.
    rehearsal = iter(stamps)
    rig.until(lambda: poses, lambda: tick(next(rehearsal, stamps[-1]))())
    rig.until(lambda: all("jumped back" in rig.output(node) for node in rig.processes), tick(start - SECOND))
    rig.reports.clear()
    rig.until(lambda: rig.value("estimator", "target", "target", "status") == "initializing")
    poses.clear()
    clouds.clear()
    for stamp in stamps:
        # The clock waits for the nodes, so a slow machine changes nothing.
        rig.until(partial(caught_up, stamp), tick(stamp))
    true = truth.at([stamp_of(pose.header) - start + log.stamps[0] for pose in poses])
    live = np.sqrt(np.mean(np.sum((true - [position_of(pose.pose.pose) for pose in poses]) ** 2, axis=1)))
    offline = write_results(run_offline(rig.site, log), rig.folder, {"target": truth}, report=False)["rmse"]
    assert len(poses) > 0.9 * len(log)
    assert live == pytest.approx(offline, rel=0.1)
