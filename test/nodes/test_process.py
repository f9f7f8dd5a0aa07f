import signal
import sys

import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from secure_tracking.io.bags.frames import frame_topic
from secure_tracking.io.bags.writer import BagWriter
from secure_tracking.nodes.launchers.plan import NodePlan

STUCK = """
import signal, threading, rclpy.node
from secure_tracking.nodes import process, {0}

def destroy_node(self):
    # The kernel may hand the alarm to any thread. Here it cannot be the one that hangs.
    threading.Timer(120, int).start()
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGALRM])
    threading.Event().wait(120)

rclpy.node.Node.destroy_node, process._LONGEST_ENDING = destroy_node, 1
{0}.main()
"""


@pytest.mark.parametrize("name", ["simulator", "recorder", "player"])
def test_a_node_that_hangs_on_its_way_out_says_where_and_ends(rig, name):
    rig.use_site()
    bag = rig.folder / "bag"
    if name == "player":
        with BagWriter(bag) as writer:
            writer.write(frame_topic("/frames"), 10**10, bytes(16))
    parameters = {"site": str(rig.folder / "site.yaml"), "bag": str(bag), "loop": True, "clock": False}
    node = rig.spawn(
        name, [sys.executable, "-c", STUCK.format(name), *NodePlan(name, rig.namespace, parameters).arguments]
    )
    rig.until(lambda: (name, rig.namespace) in rig.probe.get_node_names_and_namespaces())
    node.terminate()
    assert node.wait(60) == -signal.SIGALRM
    assert "in destroy_node" in rig.output(name)
    if name == "recorder":
        assert "Wrote 0 messages" in rig.output(name)
