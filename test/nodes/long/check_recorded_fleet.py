"""Five real robots, played through the nodes that fleet.launch.py starts."""

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from geometry_msgs.msg import PoseWithCovarianceStamped
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import PointCloud2

from secure_tracking.io.ranges.range_log import read_ranges
from secure_tracking.io.sites.sensor_list import read_sensors
from secure_tracking.io.truth import read_truth
from secure_tracking.nodes.launchers.plan import Request, planned
from secure_tracking.nodes.messages.header import stamp_of, to_header
from secure_tracking.nodes.messages.poses import position_of
from secure_tracking.offline.pipeline import run_offline
from secure_tracking.offline.results import write_results

SECOND = 10**9


def test_the_five_robots_of_mrclam6_are_tracked_live_each_in_its_own_namespace(rig, recordings):
    recording, start, robots = recordings / "mrclam6", 1000 * SECOND, ["R1", "R2", "R3", "R4", "R5"]
    output = {"trigger": "reading", "rate": 1, "visual_rate": 0.1}
    rig.use_site(sensors=read_sensors(recording / "sensors.csv"), targets=robots, output=output)
    log, truth = read_ranges(recording / "ranges.csv", list(rig.site.sensors)), read_truth(recording / "truth.csv")
    # This comes first, so that five estimators do not each compile the filter.
    offline = write_results(run_offline(rig.site, log), rig.folder, truth, report=False)["rmse"]
    files = rig.folder / "site.yaml", rig.folder / "keys", {}, [recording / "ranges.csv"]
    with planned(Request(*files, namespace=rig.namespace, use_sim_time=True, estimators=None)) as plan:
        plan.nodes[0].parameters["start_time"] = start // SECOND
        rig.start_plan(plan)
    nodes = ["sensor", "decryptor", *(f"{robot}/estimator" for robot in robots)]
    poses = {robot: rig.listen(PoseWithCovarianceStamped, f"{robot}/pose") for robot in robots}
    clouds, clock = rig.listen(PointCloud2, "readings"), rig.publisher(Clock, "/clock", subscribers=len(nodes))

    def tick(stamp):
        return lambda: clock.publish(Clock(clock=to_header(stamp, "").stamp))

    def passed(stamp):
        # A frame can overtake a long step of the clock, and is then refused as coming from the future.
        refused = lost(rig, nodes)
        return lambda: (clouds and stamp_of(clouds[-1].header) >= stamp) or lost(rig, nodes) > refused

    def count(robot):
        return int(rig.value(f"{robot}/estimator", "target", robot, "count.readings") or 0)

    rig.until(lambda: all(getattr(rig.report(n, "node"), "text", "") == "running" for n in nodes), tick(start - SECOND))
    stamps = (log.stamps - log.stamps[0] + start).tolist()
    for stamp in {stamp // (SECOND // 4): stamp for stamp in stamps}.values():
        # The clock waits for the nodes four times a second. It goes a little past, since the sensor plays on a timer.
        rig.until(passed(stamp), tick(stamp + SECOND // 200))
    rig.until(lambda: sum(map(count, robots)) + lost(rig, nodes) >= len(log))
    assert lost(rig, nodes) < 0.01 * len(log)

    errors = {}
    for robot in robots:
        true = truth[robot].at([stamp_of(pose.header) - start + log.stamps[0] for pose in poses[robot]])
        errors[robot] = np.sum((true - [position_of(pose.pose.pose) for pose in poses[robot]]) ** 2, axis=1)
        rmse = np.sqrt(np.nanmean(errors[robot]))
        print(f"{robot}: {count(robot)} readings, {len(poses[robot])} poses, RMSE {rmse:.2f} m")
        assert len(poses[robot]) > 0.1 * count(robot)
    live = np.sqrt(np.nanmean(np.concatenate(list(errors.values()))))
    print(f"RMSE {live:.2f} m live and {offline:.2f} m offline. {lost(rig, nodes)} of {len(log)} ranges were refused.")
    assert live < 1.25 * offline


def lost(rig, nodes):
    return sum(int(count) for node in nodes for count in rig.report(node, "node").values.values())
