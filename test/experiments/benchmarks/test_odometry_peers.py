import numpy as np
import pytest

from secure_tracking.experiments.benchmarks import odometry_peers as peers
from secure_tracking.experiments.benchmarks.baselines import Problem
from secure_tracking.io.recording import OdometryLog

PLACES = np.array([[0, 0], [10, 0], [10, 8], [0, 8.0]])


@pytest.fixture
def problem():
    """A circle, with odometry that wanders in a turned frame, and ranges that are 0.2 m off."""
    times, index = np.arange(400) / 10, np.arange(400) % 4
    path = 5 + 4j + 2 * np.exp(0.5j * times)
    wander = np.cumsum(np.random.default_rng(1).normal(0, 0.005, (400, 2)) @ (1, 1j))
    truth, odometry = np.column_stack([path.real, path.imag]), (path - path[0]) * np.exp(-2j) + wander
    ranges = np.linalg.norm(truth - PLACES[index], axis=1) + np.random.default_rng(0).normal(0, 0.2, 400)
    positions = np.column_stack([odometry.real, odometry.imag, 0 * times])
    log = OdometryLog(np.arange(400) * 10**8, positions, times / 2 + np.pi / 2 - 2)
    return peers.DrivenProblem.of(Problem(times, PLACES[index], index, ranges, truth), log)


def test_the_grid_is_filterpys_ekf_and_its_best_averages_the_noise_away(problem):
    pytest.importorskip("filterpy", reason="filterpy is not installed")
    poses = peers.grid_poses(problem)
    for index in (0, 101, 250):
        np.testing.assert_allclose(poses[:, index], peers.run_ekf(problem, peers._GRID[index]), atol=1e-4)
    assert peers.tuned_peers([problem], with_gtsam=False)[0] < 0.1


def test_gtsam_beats_the_filter(problem):
    pytest.importorskip("gtsam", reason="gtsam is not installed: pip install '.[bench]'")
    ekf, gtsam = peers.tuned_peers([problem], with_gtsam=True)
    assert gtsam < 0.8 * ekf
