"""Long jobs, chores and a flood of input, on a real executor."""

import subprocess
import sys

import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

SPREAD = """
import sys, time
import rclpy
from secure_tracking.nodes.runtime.spinner import Spinner
from secure_tracking.nodes.runtime.turns import Turns

class Inputs(list):
    def take_batch(self):
        done.extend(self)
        self.clear()

def job():
    for step in range(3):
        time.sleep(0.002)
        done.append(step)
        inputs.append("input")
        turns.request(int(sys.argv[1]))
        yield

rclpy.init()
node = rclpy.create_node("turns")
spinner, turns, inputs, done = Spinner(node), Turns(node, 0), Inputs(), []
turns.queues.append(inputs)
turns.spread(job())
spinner.until(lambda: len(done) == 6)
spinner.close()
print(*done)
"""


@pytest.mark.parametrize(("inputs", "order"), [(1, "0 1 2 input input input"), (10**9, "0 input 1 input 2 input")])
def test_only_a_busy_node_takes_input_between_the_steps_of_a_long_job(inputs, order):
    done = subprocess.run([sys.executable, "-c", SPREAD, str(inputs)], capture_output=True, text=True, timeout=120)
    assert done.stdout.strip() == order, done.stderr


CHORES = """
import sys
import rclpy
from secure_tracking.nodes.runtime import turns as module
from secure_tracking.nodes.runtime.spinner import Spinner

class Work(list):
    def take_batch(self):
        done.extend(self[:1])
        del self[:1]
        clock.now += float(sys.argv[1])

class clock:
    now = 0.0
    monotonic = staticmethod(lambda: clock.now)

rclpy.init()
node, module.time, done = rclpy.create_node("turns"), clock, []
spinner, turns = Spinner(node), module.Turns(node, 0)
turns.queues.append(Work("iiiii"))
turns.chores.append(Work("cc"))
turns.request()
spinner.until(lambda: len(done) == 7)
spinner.close()
print(*done, sep="")
"""


@pytest.mark.parametrize(("seconds", "order"), [(0.001, "iiiiicc"), (0.03, "iiciici")])
def test_chores_wait_until_the_input_is_done_but_not_for_long(seconds, order):
    done = subprocess.run([sys.executable, "-c", CHORES, str(seconds)], capture_output=True, text=True, timeout=120)
    assert done.stdout.strip() == order, done.stderr
