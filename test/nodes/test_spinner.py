import subprocess
import sys

import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

SLOW_START = """
import time
import rclpy
from rclpy.clock import Clock, ClockType
from secure_tracking.nodes.runtime.spinner import Spinner

rclpy.init(args=[])
node, clock, calls = rclpy.create_node("slow_start"), Clock(clock_type=ClockType.STEADY_TIME), []
*timers, cancelled = [node.create_timer(1.0, lambda: calls.append(1), clock=clock) for _ in range(6)]
cancelled.cancel()
time.sleep(1.1)
spinner = Spinner(node)
spinner.until(lambda: len(calls) >= len(timers))
waits = [timer.time_until_next_call() for timer in timers]
assert max(waits) <= 10**9, waits
assert cancelled.is_canceled()
spinner.close()
"""


def test_timers_that_fell_due_during_a_slow_start_skip_no_period():
    result = subprocess.run([sys.executable, "-c", SLOW_START], capture_output=True, text=True, timeout=120)
    assert result.returncode == 0, result.stderr
