import numpy as np
import pytest

from secure_tracking.experiments.benchmarks.figures import cost, speed_up, take_turns
from secure_tracking.experiments.benchmarks.particle_course import SIGMA, Course
from secure_tracking.experiments.benchmarks.particle_step import run_ours
from secure_tracking.experiments.benchmarks.simulated import write_recording
from secure_tracking.experiments.benchmarks.whole_track import BareEkf


def test_a_miss_is_called_a_miss():
    assert "missed" in speed_up("work", "", "", 7.9, 8).line
    assert "missed" in cost("work", "", "", 3.1, 3).line
    assert speed_up("work", "", "", 8.1, 8).met
    assert cost("work", "", "", 2.9, 3).met


def test_jobs_take_turns():
    calls = []
    take_turns({"a": lambda: calls.append("a"), "b": lambda: calls.append("b")}, 2)
    assert calls == list("abab")


def test_the_timed_bootstrap_filter_beats_a_single_range():
    course = Course.circling(200, np.random.default_rng(1))
    assert course.rmse(run_ours(course.ranges, 1000)) < 0.8 * SIGMA


def test_the_timed_ekf_follows_a_simulated_recording(tmp_path):
    pytest.importorskip("filterpy", reason="filterpy is not installed")
    assert BareEkf(write_recording(tmp_path, 800)).rmse < 0.3
