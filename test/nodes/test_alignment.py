"""REP 105's map to odom, from a track and odometry. Needs no ROS."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from secure_tracking.nodes.alignment import KNOWN_SIGMA, Alignment, OdometryPose, wrapped
from secure_tracking.tracking.estimate import Estimate, Status

TICK = 50_000_000


def turned(point, yaw):
    return Rotation.from_euler("z", yaw).apply(point)


class Robot:
    """Drives in the map. Its odometry's frame lies at `origin`, turned by `yaw`, and its track's errors last 1 s."""

    def __init__(self, yaw, sigma=0.05, seed=0):
        self.alignment, self.yaw, self.origin = Alignment(10.0), yaw, np.array([500_000.0, 4_000_000.0, 0.0])
        self.position, self.heading, self.stamp = self.origin + np.array([3.0, -2.0, 0.0]), 0.3, 10**18
        self._sigma, self._rng = sigma, np.random.default_rng(seed)
        self._error = self._rng.normal(0, sigma, 3) * [1, 1, 0]

    @property
    def in_odom(self):
        return turned(self.position - self.origin, -self.yaw)

    def drive(self, seconds, speed=1.0, turn=0.0, stuck=False):
        for _ in range(round(seconds * 1e9 / TICK)):
            step = turned([speed * TICK / 1e9, 0, 0], self.heading)
            self.heading += turn * TICK / 1e9
            self.position, self.origin = (
                (self.position, self.origin - step) if stuck else (self.position + step, self.origin)
            )
            self.stamp += TICK
            self._error = 0.95 * self._error + self._rng.normal(0, 0.312 * self._sigma, 3) * [1, 1, 0]
            # A range falls between two odometry messages, and arrives before the later one.
            seen = self.position - step / 2 * (not stuck) + self._error
            covariance = np.eye(6) * self._sigma**2
            self.alignment.add_estimate(Estimate("r", self.stamp - TICK // 2, seen, step, covariance, Status.TRACKING))
            self.alignment.add_odometry(OdometryPose(self.stamp, self.in_odom, wrapped(self.heading - self.yaw)))
        return self.alignment.correction()


@pytest.mark.parametrize(("yaw", "speed", "turn"), [(2.0, 1, 0), (-3.1, -0.5, 0.2), (math.pi, 1, 1)])
def test_the_correction_carries_odometry_onto_the_map_forwards_and_in_reverse(yaw, speed, turn):
    robot = Robot(yaw, sigma=1e-4)
    correction = robot.drive(10, speed, turn)
    assert wrapped(correction.yaw - yaw) == pytest.approx(0, abs=1e-3)
    assert math.dist(turned(robot.in_odom, correction.yaw) + correction.translation, robot.position) < 2e-3


def test_there_is_no_correction_until_the_robot_has_gone_somewhere():
    robot = Robot(1.0)
    assert robot.drive(60, speed=0) is None
    assert robot.drive(10, speed=0, turn=1) is None
    assert robot.drive(0.5) is None
    known = robot.drive(3)
    assert robot.drive(60, speed=0).yaw == pytest.approx(known.yaw, abs=0.02)


def test_the_first_yaw_is_as_good_as_it_claims():
    errors = []
    for seed in range(60):
        robot = Robot(seed, sigma=0.1, seed=seed)
        while (correction := robot.drive(0.1, speed=0.5)) is None:
            assert robot.stamp < 10**18 + 20 * 10**9
        errors.append(wrapped(correction.yaw - seed))
    assert np.sqrt(np.mean(np.square(errors))) < 1.2 * KNOWN_SIGMA


def test_spinning_wheels_give_no_yaw_and_withdraw_a_known_one():
    robot = Robot(1.0)
    assert robot.drive(30, stuck=True) is None
    assert robot.drive(15).yaw == pytest.approx(1.0, abs=0.1)
    assert robot.drive(5, stuck=True) is None


def test_drifting_odometry_is_followed():
    robot = Robot(0.0)
    for _ in range(100):
        before = robot.in_odom
        robot.yaw += 0.005
        robot.origin = robot.position - turned(before, robot.yaw)
        correction = robot.drive(1, turn=0.1)
    assert correction.yaw == pytest.approx(0.5, abs=0.05)


def test_odometry_that_starts_again_is_aligned_anew():
    robot = Robot(1.0)
    assert robot.drive(10)
    robot.origin, robot.yaw, robot.stamp = robot.position, robot.heading, robot.stamp + 5 * 10**9
    robot.alignment.add_odometry(OdometryPose(robot.stamp, np.zeros(3), 0.0, at_origin=True))
    assert robot.alignment.correction() is None
    assert robot.drive(6).yaw == pytest.approx(robot.heading, abs=0.1)


def test_an_operators_heading_serves_at_once():
    robot = Robot(1.0)
    robot.drive(1, speed=0)
    robot.alignment.set_heading(robot.position, robot.heading, 0.07)
    correction = robot.alignment.correction()
    assert (correction.yaw, correction.yaw_variance) == pytest.approx((1.0, 0.07))
    assert math.dist(correction.translation, robot.origin) < 1e-6
