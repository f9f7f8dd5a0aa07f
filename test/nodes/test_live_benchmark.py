"""The live benchmark's bookkeeping. No time is asserted."""

import math
import subprocess
import sys

import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from secure_tracking.nodes.benchmark.fleet import Trial, largest_fleet

TRIAL = """
import sys
from pathlib import Path
from secure_tracking.nodes.benchmark.fleet import Setup, run_trial
settings = {"link.max_age": 600, "link.sample_every": 2}
print(*run_trial(Path(sys.argv[1]), 2.0, Setup(settings), 2))
"""


@pytest.mark.long
def test_a_trial_counts_the_ranges_that_reach_no_track(tmp_path):
    done = subprocess.run([sys.executable, "-c", TRIAL, tmp_path], capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    trial = Trial(*map(float, done.stdout.split()))
    # The sensors send every second range.
    assert (trial.sent, trial.lost) == (2 * 4 * 30, 4 * 30)
    assert 0 < trial.median < math.inf
    assert trial.rmse < 0.3
    assert not trial.holds


@pytest.mark.parametrize(
    ("limit", "found"), [(20, "18 targets"), (80, "70 targets"), (0, "none"), (999, "200 targets")]
)
def test_the_largest_fleet_is_found_from_either_side(limit, found):
    def trial(targets):
        return Trial(100, 0, 0.001, 0.01 if targets <= limit else 0.03, None, 0, 0)

    assert largest_fleet(trial, 50).startswith(found)
