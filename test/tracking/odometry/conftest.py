import cmath
import math

import numpy as np
import pytest

from secure_tracking import Site, Tracker
from secure_tracking.transport.coding import Coding
from secure_tracking.transport.reading import Bound

ROOM = {"a": (0, 0), "b": (20, 0), "c": (20, 16), "d": (0, 16)}


class Robot:
    """Drives a figure of eight. Its odometry has its own frame, a wrong scale, a drifting yaw and some noise.

    Each tenth of a second it sends a pose, and one sensor in turn ranges its radio.
    """

    def __init__(self, settings=None, sensors=ROOM, seed=0, arm=0j, flies=False):
        self.site = Site.parse({"sensors": sensors}).with_settings(settings or {})
        self.fused, self.alone = Tracker(self.site, seed), Tracker(self.site, seed)
        self.codings = {name: Coding(self.site, name) for name in sensors}
        self.rng, self.arm, self.flies = np.random.default_rng(seed), arm, flies
        self.step, self.centre, self.sigma = 0, 10 + 8j, 0.15
        self.wheel_scale, self.yaw_drift, self.slip = 1.04, 0.003, 0.0
        self.point, self.yaw = 3 - 2j, 2.0  # as the odometry has them
        self.report = lambda position, yaw: (position, yaw)
        self.delay, self.waiting, self.ranged = 0, [], True
        self.poses, self.readings = [], []

    @property
    def stamp(self):
        return self.step * 10**8

    def true(self, step=None):
        """The robot's place in the plane, its height and its yaw."""
        angle = (self.step if step is None else step) / 80
        place = self.centre + complex(6 * math.sin(angle), 3 * math.sin(2 * angle))
        return place, self.flies * (2 + math.sin(3 * angle)), math.atan2(math.cos(2 * angle), math.cos(angle))

    def radio(self, step=None):
        place, height, yaw = self.true(step)
        place += self.arm * cmath.rect(1, yaw)
        return np.array([place.real, place.imag, height])

    def advance(self):
        (before, _, yaw_before), (place, height, yaw) = self.true(), self.true(self.step + 1)
        self.step += 1
        ahead = (place - before) * cmath.rect(1, -yaw_before) / self.wheel_scale * self.rng.normal(1, 0.02)
        self.point += (ahead + self.slip) * cmath.rect(1, self.yaw)
        self.yaw += math.remainder(yaw - yaw_before, math.tau) - 0.1 * self.yaw_drift + self.rng.normal(0, 0.001)
        position = np.array([self.point.real, self.point.imag, height / self.wheel_scale - 7 * self.flies])
        if pose := self.report(position, self.yaw):
            self.waiting.append((self.stamp, *pose))
        while self.waiting and self.waiting[0][0] <= self.stamp - self.delay * 1e9:
            self.poses.append(self.waiting.pop(0))
            self.fused.add_odometry(*self.poses[-1])
        if self.ranged:
            name, coding = list(self.codings.items())[self.step % len(self.codings)]
            distance = math.dist(self.radio(), self.site.sensors[name].xyz) + self.rng.normal(0, self.sigma)
            self.readings.append(coding.decode(*self.site.targets, self.stamp, coding.encode(distance), Bound.NONE))
            self.fused.update(self.readings[-1])
            self.alone.update(self.readings[-1])

    def run(self, seconds):
        """The RMSE with odometry and without. Also set the share of ellipses that hold the truth, and the faults."""
        errors, held, self.faults = [], [], set()
        for _ in range(round(10 * seconds)):
            self.advance()
            both = [tracker.estimate(stamp=self.stamp) for tracker in (self.fused, self.alone)]
            if all(both):
                errors.append([estimate.position - self.radio() for estimate in both])
                error = errors[-1][0][:2]
                held.append(error @ np.linalg.solve(both[0].covariance[:2, :2], error) < 5.991)
            self.faults |= {self.fused.odometry_health().fault} - {None}
        self.coverage = np.mean(held)
        return np.sqrt(np.square(errors).sum(2).mean(0))

    def yaw_error(self):
        """In radians, and in the heading's own standard deviations."""
        yaw, variance = self.fused.heading(stamp=self.stamp)
        error = abs(math.remainder(yaw - self.true()[2], math.tau))
        return error, error / math.sqrt(variance)


@pytest.fixture
def robot():
    return Robot


@pytest.fixture
def settled():
    robot = Robot()
    robot.run(40)
    return robot
