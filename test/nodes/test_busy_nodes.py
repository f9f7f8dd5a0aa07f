import math
import os
import subprocess
import sys
import time
from contextlib import suppress

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from geometry_msgs.msg import PoseWithCovarianceStamped
from sensor_msgs.msg import PointCloud2, Range
from std_msgs.msg import UInt8MultiArray

from secure_tracking.crypto.frame import read_header
from secure_tracking.nodes.messages.clouds import ReadingClouds
from secure_tracking.nodes.messages.header import stamp_of, to_header
from secure_tracking.transport.coding import Coding
from secure_tracking.transport.reading import Bound

MAY_BATCH = """
import os
assert os.sched_getscheduler(0) == os.SCHED_OTHER
os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
"""
pytestmark = pytest.mark.skipif(
    subprocess.run([sys.executable, "-c", MAY_BATCH], capture_output=True).returncode != 0,
    reason="This system has no batch scheduling, or the tests already run under another policy.",
)

THREADS = """
import os, threading
from secure_tracking.nodes.runtime.scheduling import BatchScheduling

def new_thread():
    thread = threading.Thread(target=threading.Event().wait, daemon=True)
    thread.start()
    return thread.native_id

scheduling, chosen = BatchScheduling(), new_thread()
os.sched_setscheduler(chosen, os.SCHED_BATCH, os.sched_param(0))
scheduling.enter()
threads = [0, new_thread(), chosen]
assert [*map(os.sched_getscheduler, threads)] == [os.SCHED_BATCH] * 3
scheduling.leave()
assert [*map(os.sched_getscheduler, threads)] == [os.SCHED_OTHER, os.SCHED_OTHER, os.SCHED_BATCH]
"""


def policies(process):
    found = set()
    for thread in os.listdir(f"/proc/{process.pid}/task"):
        with suppress(ProcessLookupError):
            found.add(os.sched_getscheduler(int(thread)))
    return found


def test_a_busy_chain_batches_loses_no_frame_and_calms_down(rig):
    rig.use_site(output={"trigger": "reading"}, link={"max_age": 600})
    nodes = [rig.start(name) for name in ("sensor", "decryptor", "estimator")]
    radios = {name: rig.publisher(Range, f"target/range/{name}") for name in "abcd"}
    clouds, poses = rig.listen(PointCloud2, "readings"), rig.listen(PoseWithCovarianceStamped, "target/pose")
    frames, stamps = rig.listen(UInt8MultiArray, "frames"), []

    def send(rounds=1):
        for _ in range(rounds):
            stamps.append(rig.probe.get_clock().now().nanoseconds)
            for radio in radios.values():
                radio.publish(Range(header=to_header(stamps[-1], ""), range=5.0))

    def are_calm():
        return all(policies(node) == {os.SCHED_OTHER} for node in nodes)

    def all_are_heard():
        return all(rig.value("estimator", "target", "target", f"misfit.{name}") for name in radios)

    rig.until(lambda: frames and clouds and poses and all_are_heard(), send, 0.2)
    rig.until(are_calm, send, 0.2)
    start, busy, layout = stamps[-1], set(), ReadingClouds(rig.site)

    def burst():
        if all_arrived():
            send(80)

    def all_were_busy():
        busy.update(node for node in nodes if policies(node) == {os.SCHED_BATCH})
        return len(busy) == 3

    def all_arrived():
        # Drivers are heard at best effort, so the count starts from the frames.
        sent = [read_header(bytes(frame.data)).stamp for frame in frames]
        heard = [reading.stamp for cloud in clouds for reading in layout.from_cloud(cloud)]
        return [stamp for stamp in heard if stamp > start] == [stamp for stamp in sent if stamp > start]

    rig.until(all_were_busy, burst, 0.25)
    end = stamps[-1]
    rig.until(lambda: are_calm() and stamp_of(poses[-1].header) > end, send, 0.2)
    rig.until(all_arrived)
    assert max(cloud.width for cloud in clouds) > 4


def test_an_estimator_that_is_busy_with_a_fleet_still_finds_its_faults(rig):
    hall = {"a": [0, 0], "b": [30, 0], "c": [28, 20], "d": [0, 17], "e": [15, -2], "f": [12, 22]}
    rig.use_site(sensors=hall, targets=[f"t{index}" for index in range(12)])
    estimator, readings = rig.start("estimator"), rig.publisher(PointCloud2, "readings")
    codings, rng = [Coding(rig.site, name) for name in hall], np.random.default_rng(0)
    rig.until(readings.get_subscription_count)

    def send():
        now, places = time.time_ns(), hall | {"a": hall["e"], "e": hall["a"]}
        at = 10 + 4 * math.cos(now / 2e9), 10 + 4 * math.sin(now / 2e9)
        found = [
            own.decode(target, now, own.encode(rng.normal(math.dist(at, places[own.sensor]), 0.05)), Bound.NONE)
            for target in rig.site.targets
            for own in codings
        ]
        readings.publish(ReadingClouds(rig.site).to_cloud(found))

    def all_are_warned_while_busy():
        codes = [rig.value("estimator", "target", target, "warnings") for target in rig.site.targets]
        return all("swapped" in (own or "") for own in codes) and policies(estimator) == {os.SCHED_BATCH}

    rig.until(all_are_warned_while_busy, send, 0.05)


def test_leaving_restores_every_thread_but_one_whose_policy_the_user_chose():
    subprocess.run([sys.executable, "-c", THREADS], check=True, timeout=60)
