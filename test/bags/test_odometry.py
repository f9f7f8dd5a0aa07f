"""`track` with odometry, from tables and from bags."""

import csv
import io

import numpy as np
import pytest

from secure_tracking.experiments.benchmarks.simulated import write_recording
from secure_tracking.io.bags.writer import BagWriter
from secure_tracking.io.odometry.odometry_bag import odometry_messages
from secure_tracking.io.odometry.odometry_file import read_odometry
from secure_tracking.nodes.launchers.installation import config_file


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return write_recording(tmp_path_factory.mktemp("recording"), 1200)


@pytest.fixture
def ranged(track, folder):
    inputs = folder / "ranges.csv", "--sensors", folder / "sensors.csv", "--truth", folder / "truth.csv"
    return lambda *more, **options: track(*inputs, *more, **options)


def column(run, name):
    return np.array([float(row[name] or "nan") for row in csv.DictReader(io.StringIO(run.csv.decode()))])


def test_odometry_lowers_the_error_and_gives_a_yaw(ranged, folder):
    alone, fused = ranged(), ranged("--odometry", folder / "odometry.csv", "--report")
    assert fused.summary["rmse"] < 0.85 * alone.summary["rmse"]
    assert ranged("--odometry", folder / "odometry.csv", "--smooth").summary["rmse"] < 0.8 * fused.summary["rmse"]
    assert fused.summary["targets"]["target"]["odometry"]["share"] > 0.9
    assert b"yaw" not in alone.csv
    # The simulated robot faces the way that it goes.
    course = np.arctan2(column(fused, "vy"), column(fused, "vx"))
    assert np.median(np.abs(np.angle(np.exp(1j * (column(fused, "yaw") - course))))[200:]) < 0.05
    assert (column(fused, "cov_yaw")[200:] < 0.01).all()


def test_the_setting_turns_the_fusion_off(ranged, folder):
    off = ranged("--odometry", folder / "odometry.csv", "--set", "motion.fuse_odometry=false")
    assert off.summary["rmse"] == ranged().summary["rmse"]


def test_a_fault_is_printed_and_kept_in_the_summary(ranged, folder, tmp_path):
    poses = np.loadtxt(folder / "odometry.csv", delimiter=",", skiprows=1) * (1, 10, 10, 1)
    np.savetxt(tmp_path / "large.csv", poses, "%.4f", ",", header="time,x,y,yaw", comments="")
    run = ranged("--odometry", tmp_path / "large.csv")
    assert "times the robot's travel" in run.text
    assert [fault["code"] for fault in run.summary["targets"]["target"]["odometry"]["faults"]] == ["scale"]


def test_a_bags_odometry_gives_the_track_of_the_same_table(ranged, folder, tmp_path):
    (log,) = read_odometry(folder / "odometry.csv").values()
    with BagWriter(tmp_path / "bag") as writer:
        for message in odometry_messages("/wheels", "odom", "base_link", log):
            writer.write(*message)
    bag, table = ranged("--odometry", tmp_path / "bag"), ranged("--odometry", folder / "odometry.csv")
    np.testing.assert_allclose(column(bag, "x"), column(table, "x"), atol=2e-3)
    assert "/wheels" in ranged("--odometry", tmp_path / "bag", "--odometry-topic", "/odom", status=1)


def test_the_fleet_demo_fuses_odometry_and_its_bag_replays_to_the_same_track(demos, track):
    demo = demos("--site", config_file("fleet.yaml"))
    replayed = track(demo / "bag", demo=demo)
    assert replayed.summary["targets"]["robot2"]["odometry"]["share"] > 0.5
    original = np.loadtxt(demo / "track.csv", delimiter=",", skiprows=1, usecols=(2, 3))
    np.testing.assert_allclose(column(replayed, "x"), original[:, 0], atol=2e-3)
