"""A robot's recent odometry as one continuous path, with its jumps taken out. Points of the plane are complex."""

import cmath
import math
from bisect import bisect_right
from collections import Counter
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import NamedTuple

from secure_tracking.tracking.sample_history import SampleHistory

# Odometry is extrapolated for this long, in s, or for three of its intervals if that is longer. Then it has stopped.
_STALE, _LONGEST_INTERVAL = 1.5, 5.0
_SPEED_MEMORY = 0.1  # s
_ACCELERATION = 1.0  # m/s², of a robot whose odometry is overdue
_MOST_SAMPLES = 20_000
# This many poses in a row from before the newest mean that the clock went back, or the newest stamp was wrong.
_CLOCK_WENT_BACK = 10


@dataclass(slots=True)
class Sample:
    stamp: int  # ns
    point: complex  # of the radio
    z: float
    yaw: float  # not wrapped
    velocity: complex
    climb: float
    yaw_rate: float
    distance: float  # so far, in m
    turning: float  # so far, in rad
    run: int  # changes when the odometry has stopped for a while
    frame: int  # changes when it may have started again meanwhile, at another yaw
    doubt: float = 0.0  # m²: the variance of an overdue extrapolation


_SMOOTH = attrgetter("point", "z", "yaw", "velocity", "climb", "yaw_rate", "distance", "turning")


class Step(NamedTuple):
    """The control of `OdometryMotion`: the robot went from one sample to the other."""

    start: Sample
    end: Sample
    has_height: bool
    slow_gain: float = 1.0  # on the variance of the ranges' slow errors


def wrapped(angle: float) -> float:
    return math.remainder(angle, math.tau)


class OdometryPath(SampleHistory[Sample]):
    """Keeps `memory` seconds. A pose as the robot sent it lies at turn · point + shift on the path."""

    def __init__(self, memory: float) -> None:
        self.counts: Counter[str] = Counter(poses=0, jumps=0, out_of_order=0)
        super().__init__(memory + 2 * _STALE, _MOST_SAMPLES)
        self.clear()

    def clear(self) -> None:
        self.has_height, self._interval = False, 0.0  # whether z has ever changed, and the usual time between poses
        super().clear()
        self.yaw_shift, self.turn, self.shift, self.z_shift = 0.0, 1 + 0j, 0j, 0.0
        self._last_jump: tuple[complex, float, float] | None = None
        self._refused = 0
        self._asked: Sample | None = None  # each range asks for its moment several times

    @property
    def patience(self) -> float:
        """How long the newest pose serves, in s."""
        return max(_STALE, 3 * self._interval)

    def add(self, stamp: int, point: complex, z: float, yaw: float, at_origin: bool, new_frame: bool = False) -> bool:
        """Take the radio's place in the odometry's own frame. Return False if the pose is no newer than the last."""
        last = self.newest
        if last is not None and stamp <= last.stamp:
            self._refused += stamp < last.stamp - self._memory
            if self._refused < _CLOCK_WENT_BACK:
                self.counts["out_of_order"] += stamp < last.stamp
                return False
            super().clear()
        self._refused, self._asked = 0, None
        self.counts["poses"] += 1
        if last is not None and 0 < (stamp - last.stamp) / 1e9 <= (
            self.patience if self._interval else _LONGEST_INTERVAL
        ):
            sample = self._continued(last, stamp, point, z, yaw, at_origin, new_frame)
        else:
            sample = self._begun(last, stamp, point, z, yaw, at_origin or new_frame)
        self._append(stamp, sample)
        return True

    def at(self, stamp: int) -> Sample | None:
        """Between two poses, or a little after the newest. None where the odometry had stopped."""
        if self._asked is None or self._asked.stamp != stamp:
            self._asked = self._find(stamp)
        return self._asked

    def _find(self, stamp: int) -> Sample | None:
        stamps = self._stamps
        index = len(stamps) if stamps and stamp >= stamps[-1] else bisect_right(stamps, stamp)
        if index == 0:
            return None
        a = self._samples[index - 1]
        if stamp == a.stamp:
            return a
        if index == len(stamps) or (b := self._samples[index]).run != a.run:
            return self._after(a, stamp) if stamp - a.stamp <= self.patience * 1e9 else None
        share = (stamp - a.stamp) / (b.stamp - a.stamp)
        between = [start + share * (end - start) for start, end in zip(_SMOOTH(a), _SMOOTH(b), strict=True)]
        return Sample(stamp, *between, a.run, a.frame)  # type: ignore[call-arg]

    def _after(self, a: Sample, stamp: int) -> Sample:
        age = (stamp - a.stamp) / 1e9
        turn = a.yaw_rate * age
        half = cmath.rect(1.0, turn / 2)
        step, overdue = a.velocity * age * half, max(age - 1.5 * self._interval, 0.0)
        return Sample(
            stamp,
            a.point + step,
            a.z + a.climb * age,
            a.yaw + turn,
            a.velocity * half * half,
            a.climb,
            a.yaw_rate,
            a.distance + abs(step),
            a.turning + abs(turn),
            a.run,
            a.frame,
            (_ACCELERATION * overdue * overdue / 2) ** 2,
        )

    def _begun(self, last: Sample | None, stamp: int, point: complex, z: float, yaw: float, anew: bool) -> Sample:
        point, z, yaw, self._last_jump = self.turn * point + self.shift, z + self.z_shift, yaw + self.yaw_shift, None
        if last is None:
            return Sample(stamp, point, z, yaw, 0j, 0.0, 0.0, 0.0, 0.0, 0, 0)
        if 0 < (gap := (stamp - last.stamp) / 1e9) <= _LONGEST_INTERVAL:
            # The odometry may have become slower.
            self._interval += 0.1 * (gap - self._interval)
        moved = abs(point - last.point) > 0.05 or abs(wrapped(yaw - last.yaw)) > 0.05
        frame = last.frame + (anew and moved)
        return Sample(stamp, point, z, yaw, 0j, 0.0, 0.0, last.distance, last.turning, last.run + 1, frame)

    def _continued(
        self, last: Sample, stamp: int, point: complex, z: float, yaw: float, at_origin: bool, new_frame: bool
    ) -> Sample:
        dt = (stamp - last.stamp) / 1e9
        self._interval += 0.1 * (dt - self._interval) if self._interval else dt
        step, rise = self.turn * point + self.shift - last.point, z + self.z_shift - last.z
        turn = wrapped(yaw + self.yaw_shift - last.yaw)
        rates, jump = (step / dt, rise / dt, turn / dt), self._last_jump
        # Two jumps alike in a row are a new speed.
        is_jump = _is_jump(rates, (last.velocity, last.climb, last.yaw_rate), dt, at_origin)
        if new_frame or (is_jump and (not jump or _is_jump(rates, jump, dt, at_origin))):
            sample, self._last_jump = replace(self._after(last, stamp), doubt=0.0), rates
            self.counts["jumps"] += 1
            self.yaw_shift, self.z_shift = sample.yaw - yaw, sample.z - z
            self.turn = cmath.rect(1.0, self.yaw_shift)
            self.shift = sample.point - self.turn * point
            return sample
        self._last_jump, self.has_height = None, self.has_height or abs(rise) > 1e-9
        # Stamps jitter, so a short step alone gives a poor velocity.
        share = 1.0 if jump else min(dt / _SPEED_MEMORY, 1.0)
        half = cmath.rect(1.0, turn / 2)
        return Sample(
            stamp,
            last.point + step,
            last.z + rise,
            last.yaw + turn,
            ((1 - share) * last.velocity * half + share * rates[0]) * half,
            last.climb + share * (rates[1] - last.climb),
            last.yaw_rate + share * (rates[2] - last.yaw_rate),
            last.distance + math.hypot(abs(step), rise),
            last.turning + abs(turn),
            last.run,
            last.frame,
        )


def _is_jump(
    rates: tuple[complex, float, float], expected: tuple[complex, float, float], dt: float, at_origin: bool
) -> bool:
    """Whether a step departs from the expected rates by more than a robot can. A driver that restarts sends 0."""
    off = math.hypot(abs(rates[0] - expected[0]), rates[1] - expected[1]) * dt
    turned = abs(rates[2] - expected[2]) * dt
    if at_origin:
        return off > 0.05 + dt * dt or turned > 0.1 + dt
    return off > 0.3 + 0.5 * abs(expected[0]) * dt + 2.5 * dt * dt or turned > 0.3 + 3 * dt
