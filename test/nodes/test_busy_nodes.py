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

    rig.until(lambda: poses, send, 0.2)
    assert [policies(node) for node in nodes] == [{os.SCHED_OTHER}] * 3
    first, busy = len(stamps), set()

    def burst():
        if stamp_of(poses[-1].header) == stamps[-1]:
            send(150)

    def all_were_busy():
        busy.update(node for node in nodes if policies(node) == {os.SCHED_BATCH})
        return len(busy) == 3

    def readings():
        layout = ReadingClouds(rig.site)
        return sorted(r.stamp for cloud in clouds for r in layout.from_cloud(cloud) if r.stamp >= stamps[first])

    rig.until(all_were_busy, burst)
    rig.until(lambda: readings() == sorted(4 * stamps[first:]))
    assert max(cloud.width for cloud in clouds) > 4
    rig.until(lambda: [policies(node) for node in nodes] == [{os.SCHED_OTHER}] * 3, send, 0.2)


def test_a_policy_that_the_user_chose_is_kept():
    subprocess.run([sys.executable, "-c", OWN_POLICY], check=True, timeout=60)
