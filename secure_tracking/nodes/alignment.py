"""Where a robot's odometry frame lies in the map, as REP 105 asks of a localiser. Needs no ROS.

Ranges give positions and no heading. But a path has the same shape in both frames, so the rotation that lays the
odometry's recent path on the tracked one is the yaw between them.
"""

import cmath
import math
from bisect import bisect_left
from collections import deque
from typing import NamedTuple

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.tracking.estimate import Estimate

KNOWN_SIGMA = 0.1  # rad
_PAIRS = 100
_LEAST_PAIRS = 5
# A track's errors stay alike for about this long, so closer pairs are not independent. Some never average out.
_ERROR_SECONDS, _MOST_INDEPENDENT = 1.5, 10.0
_HISTORY, _MOST_POSES = 10 * 10**9, 5000
_LONGEST_GAP = 10**9
_FASTEST, _FASTEST_TURN = 30.0, 10.0  # m/s and rad/s
_MOST_MISSES = 5


class OdometryPose(NamedTuple):
    stamp: int  # ns
    tag: Array  # where the radio is in the odometry's frame
    yaw: float
    at_origin: bool = False


class Correction(NamedTuple):
    """The transform from map to odom: a point q of odom lies at Rz(yaw)·q + translation."""

    translation: Array
    yaw: float
    yaw_variance: float


class _Pair(NamedTuple):
    stamp: int
    in_map: complex
    in_odom: complex
    variance: float


class Alignment:
    """Pairs estimates with the odometry at the same instants, over the last `distance` m of travel."""

    def __init__(self, distance: float) -> None:
        self._step = distance / _PAIRS
        self._poses: deque[OdometryPose] = deque(maxlen=_MOST_POSES)
        self._waiting: deque[Estimate] = deque(maxlen=200)
        self._pairs: deque[_Pair] = deque(maxlen=_PAIRS)
        self._anchor: tuple[Array, Array] | None = None
        self._yaw: tuple[float, float] | None = None
        self._misses = 0

    @property
    def newest(self) -> OdometryPose | None:
        return self._poses[-1] if self._poses else None

    def correction(self) -> Correction | None:
        """None until the yaw is known. It puts the robot at the newest estimate, and odometry carries it from there."""
        if self._yaw is None or self._anchor is None:
            return None
        in_map, in_odom = self._anchor
        return Correction(in_map - rotated(in_odom, self._yaw[0]), *self._yaw)

    def add_odometry(self, pose: OdometryPose) -> None:
        if last := self.newest:
            if pose.stamp <= last.stamp:
                return
            if _has_restarted(last, pose):
                self.forget()
                self._poses.clear()
        self._poses.append(pose)
        while self._poses[0].stamp < pose.stamp - _HISTORY:
            self._poses.popleft()
        self._pair_up()

    def add_estimate(self, estimate: Estimate) -> None:
        self._waiting.append(estimate)
        self._pair_up()

    def set_heading(self, position: Array, yaw: float, variance: float) -> None:
        """Take the robot's present yaw in the map, and its radio's position, from an operator."""
        self.forget()
        if last := self.newest:
            self._yaw, self._anchor = (wrapped(yaw - last.yaw), variance), (position, last.tag)

    def forget(self) -> None:
        self._waiting.clear()
        self._pairs.clear()
        self._anchor, self._yaw, self._misses = None, None, 0

    def _pair_up(self) -> None:
        # Odometry often comes later than the ranges of the same instant.
        while self._waiting and self._poses and self._waiting[0].stamp <= self._poses[-1].stamp:
            estimate = self._waiting.popleft()
            if (tag := self._tag_at(estimate.stamp)) is None:
                continue
            variance = max(float(estimate.covariance[0, 0] + estimate.covariance[1, 1]) / 2, 1e-6)
            pair = _Pair(estimate.stamp, complex(*estimate.position[:2]), complex(*tag[:2]), variance)
            if not self._pairs or abs(pair.in_odom - self._pairs[-1].in_odom) >= self._step:
                self._extend(pair)
            self._anchor = estimate.position, tag

    def _tag_at(self, stamp: int) -> Array | None:
        index = bisect_left(self._poses, stamp, key=lambda pose: pose.stamp)
        after = self._poses[index]
        if after.stamp == stamp:
            return after.tag
        if index == 0 or after.stamp - (before := self._poses[index - 1]).stamp > _LONGEST_GAP:
            return None
        return before.tag + (after.tag - before.tag) * ((stamp - before.stamp) / (after.stamp - before.stamp))

    def _extend(self, pair: _Pair) -> None:
        if self._yaw is not None and self._pairs:
            # A robot that was carried, or whose wheels spun, no longer goes where the yaw says.
            back = self._pairs[max(len(self._pairs) - _PAIRS // 4, 0)]
            travel = (pair.in_odom - back.in_odom) * cmath.rect(1.0, self._yaw[0])
            allowed = 0.5 * abs(travel) + 4 * math.sqrt(pair.variance + back.variance)
            self._misses = self._misses + 1 if abs(pair.in_map - back.in_map - travel) > allowed else 0
            if self._misses >= _MOST_MISSES:
                self._pairs.clear()
                self._yaw, self._misses = None, 0
        self._pairs.append(pair)
        if len(self._pairs) >= _LEAST_PAIRS and (fit := _fit(self._pairs))[1] <= KNOWN_SIGMA**2:
            self._yaw = fit


def wrapped(angle: float) -> float:
    return math.remainder(angle, math.tau)


def rotated(point: Array, yaw: float) -> Array:
    turned = complex(*point[:2]) * cmath.rect(1.0, yaw)
    return np.array([turned.real, turned.imag, point[2]])


def _has_restarted(last: OdometryPose, pose: OdometryPose) -> bool:
    """Odometry is continuous, unless its driver has started again from 0."""
    seconds, moved = (pose.stamp - last.stamp) / 1e9, math.dist(last.tag, pose.tag)
    turned = abs(wrapped(pose.yaw - last.yaw))
    if pose.at_origin and (moved > 0.2 or turned > 0.2):
        return True
    return moved > 0.5 + _FASTEST * seconds or turned > 0.5 + _FASTEST_TURN * seconds


def _fit(pairs: deque[_Pair]) -> tuple[float, float]:
    """The yaw of the weighted least-squares rigid fit, and its variance. Points of the plane are complex numbers."""
    stamps, in_map, in_odom, variances = map(np.array, zip(*pairs, strict=True))
    weights = 1 / variances / np.sum(1 / variances)
    p, q = in_map - weights @ in_map, in_odom - weights @ in_odom
    yaw = cmath.phase(weights @ (p * q.conj()))
    misfit = weights @ np.abs(p - q * cmath.rect(1.0, yaw)) ** 2
    moving = np.minimum(np.diff(stamps) / 1e9 / _ERROR_SECONDS, 1.0).sum()
    independent = min(max(moving, 1.0), _MOST_INDEPENDENT)
    spread = max(weights @ np.abs(q) ** 2, 1e-12)
    # A misfit comes from slip, which is the same all along the path and so does not average out.
    return yaw, float(max(weights @ variances / independent, misfit / 4) / spread)
