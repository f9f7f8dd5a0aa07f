import os
import subprocess
import sys

import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from geometry_msgs.msg import PoseWithCovarianceStamped
from sensor_msgs.msg import PointCloud2, Range

from secure_tracking.nodes.messages.clouds import ReadingClouds
from secure_tracking.nodes.messages.header import stamp_of, to_header

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="Batch scheduling is Linux's.")

OWN_POLICY = """
import os
from secure_tracking.nodes.scheduling import BatchScheduling
os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
scheduling = BatchScheduling()
for step in (scheduling.enter, scheduling.leave):
    step()
    assert os.sched_getscheduler(0) == os.SCHED_IDLE
"""


def policies(process):
    return {os.sched_getscheduler(int(thread)) for thread in os.listdir(f"/proc/{process.pid}/task")}


def test_a_busy_chain_batches_loses_nothing_and_calms_down(rig):
    rig.use_site(output={"trigger": "reading"}, link={"max_age": 600})
    nodes = [rig.start(name) for name in ("sensor", "decryptor", "estimator")]
    radios = {name: rig.publisher(Range, f"target/range/{name}") for name in "abcd"}
    clouds, poses = rig.listen(PointCloud2, "readings"), rig.listen(PoseWithCovarianceStamped, "target/pose")
    stamps = []

    def send(rounds=1):
        for _ in range(rounds):
            stamps.append(rig.probe.get_clock().now().nanoseconds)
            for radio in radios.values():
                radio.publish(Range(header=to_header(stamps[-1], ""), range=5.0))

    def are_calm():
        return all(policies(node) == {os.SCHED_OTHER} for node in nodes)

    def all_are_heard():
        return all(rig.value("estimator", "target", "target", f"misfit.{name}") for name in radios)

    rig.until(lambda: poses and all_are_heard(), send, 0.2)
    rig.until(are_calm, send, 0.2)
    first, busy, layout = len(stamps), set(), ReadingClouds(rig.site)

    def burst():
        # No more than DDS can hold, since drivers are heard at best effort.
        if all_arrived():
            send(80)

    def all_were_busy():
        busy.update(node for node in nodes if policies(node) == {os.SCHED_BATCH})
        return len(busy) == 3

    def all_arrived():
        heard = [reading.stamp for cloud in clouds for reading in layout.from_cloud(cloud)]
        return sorted(stamp for stamp in heard if stamp > stamps[first - 1]) == sorted(4 * stamps[first:])

    rig.until(all_were_busy, burst)
    rig.until(lambda: all_arrived() and stamp_of(poses[-1].header) == stamps[-1])
    assert max(cloud.width for cloud in clouds) > 4
    rig.until(are_calm, send, 0.2)


def test_a_policy_that_the_user_chose_is_kept():
    subprocess.run([sys.executable, "-c", OWN_POLICY], check=True, timeout=60)
