import signal
import sys

import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from secure_tracking.nodes.plan import NodePlan

STUCK = """
import threading
from secure_tracking.nodes import process
from secure_tracking.nodes.simulator import SimulatorNode

class Stuck(SimulatorNode):
    def destroy_node(self):
        threading.Event().wait(120)

process._LONGEST_ENDING = 1
process.run_node(Stuck)
"""


def test_a_node_that_hangs_on_its_way_out_says_where_and_ends(rig):
    rig.use_site()
    command = NodePlan("simulator", rig.namespace, {"site": str(rig.folder / "site.yaml")}).command
    node = rig.spawn("simulator", [sys.executable, "-c", STUCK, *command[command.index("--ros-args") :]])
    rig.until(lambda: rig.report("simulator", "node"))
    node.terminate()
    assert node.wait(60) == -signal.SIGALRM
    assert "in destroy_node" in rig.output("simulator")
