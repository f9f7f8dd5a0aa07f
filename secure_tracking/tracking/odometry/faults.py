"""Names what is wrong with odometry, from the chords of its path beside those of a track that does not use it."""

import cmath
import statistics
from typing import NamedTuple

from secure_tracking.copying import shallow
from secure_tracking.tracking.odometry.path import Sample, wrapped

_SHORTEST_CHORD, _CHORD_SIGMAS = 0.4, 4.0  # m, and standard deviations of the track
_CHORDS, _RECENT = 16, 5
_LONGEST_GAP, _MEMORY = 5 * 10**9, 120 * 10**9
_BACKWARD_DISTANCE = 10.0  # m
_FROZEN = 0.02


class Fault(NamedTuple):
    code: str
    text: str


def fault_of_travel(ratio: float) -> Fault:
    """For odometry that reports `ratio` times the robot's travel."""
    if ratio < _FROZEN:
        return Fault("frozen", "is frozen while the robot moves. Check its driver and the encoders.")
    return Fault("scale", f"reports {ratio:.2g} times the robot's travel. Check its unit and the wheels' size.")


class _Chord(NamedTuple):
    tracked: complex
    reported: complex
    joined: bool  # to the one before it


class FaultFinder:
    __slots__ = ("_chords", "_joined", "_newest", "_seen", "_start", "fault")

    def __init__(self) -> None:
        self._start: tuple[complex, float, Sample] | None = None
        self._joined, self._seen, self._newest = False, 0, 0
        self._chords: tuple[_Chord, ...] = ()
        self.fault: Fault | None = None

    def copy(self) -> "FaultFinder":
        return shallow(self)

    def add(self, position: complex, sigma: float, sample: Sample, is_astray: bool) -> None:
        """Take the track's position and its standard deviation, with the odometry at that time."""
        unheard, self._seen = sample.stamp - self._seen > _LONGEST_GAP, sample.stamp
        if sample.stamp - self._newest > _MEMORY:
            self._chords, self.fault = (), None
        if (
            self._start is None
            or is_astray
            or unheard
            or self._start[2].run != sample.run
            or 2 * sigma < self._start[1]
        ):
            self._start, self._joined = (position, sigma, sample), False
        start, first_sigma, first = self._start
        tracked, reported = position - start, sample.point - first.point
        if max(abs(tracked), abs(reported) / 4) >= max(_SHORTEST_CHORD, _CHORD_SIGMAS * max(sigma, first_sigma)):
            self._chords = (*self._chords[1 - _CHORDS :], _Chord(tracked, reported, self._joined))
            self._start, self._joined, self._newest = (position, sigma, sample), True, sample.stamp
            self.fault = self._diagnose()

    def _diagnose(self) -> Fault | None:
        ratios = [abs(chord.reported) / max(abs(chord.tracked), 1e-9) for chord in self._chords[-_RECENT:]]
        if len(ratios) >= 3 and max(ratios[-3:]) < _FROZEN:
            return fault_of_travel(0.0)
        if len(ratios) == _RECENT and not 0.6 < (ratio := statistics.median(ratios)) < 1.7 and ratio >= _FROZEN:
            return fault_of_travel(ratio)
        alike = [
            _bend(before.tracked, after.tracked) * _bend(before.reported, after.reported)
            for before, after in zip(self._chords, self._chords[1:], strict=False)
            if after.joined
        ]
        if sum(alike) < -0.5 and sum(alike) < -0.7 * sum(map(abs, alike)):
            return Fault(
                "reversed", "is reversed: it turns left where the robot turns right. Check the signs of y and yaw."
            )
        return None


class SignCheck:
    """Faults that leave the path's shape right, and only the robot's yaw wrong. They show in the odometry alone."""

    def __init__(self) -> None:
        self._start: Sample | None = None
        self._course: tuple[float, float] | None = None
        self._forward = self._travel = self._with = self._turned = 0.0

    @property
    def fault(self) -> Fault | None:
        if self._turned > 2 and self._with < -0.7 * self._turned:
            return Fault(
                "reversed", "has its yaw reversed: it turns against its own path. Check the signs of y and yaw."
            )
        if self._travel > _BACKWARD_DISTANCE and self._forward < -0.8 * self._travel:
            return Fault(
                "reversed", "has driven backwards nearly all the way. If the robot has not, its sign is reversed."
            )
        return None

    def add(self, sample: Sample) -> None:
        if (start := self._start) is None or start.run != sample.run:
            self._start, self._course = sample, None
        elif abs(chord := sample.point - start.point) >= _SHORTEST_CHORD / 2:
            yaw, course = (start.yaw + sample.yaw) / 2, cmath.phase(chord)
            self._forward += (chord * cmath.rect(1.0, -yaw)).real
            self._travel += abs(chord)
            if self._course and abs(bend := wrapped(course - self._course[0])) < 2:
                turn = yaw - self._course[1]
                self._with += min(abs(bend), abs(turn)) * (1 if bend * turn > 0 else -1)
                self._turned += max(abs(bend), abs(turn))
            self._start, self._course = sample, (course, yaw)


def _bend(before: complex, after: complex) -> float:
    """The sine of the turn between two chords."""
    turn = after * before.conjugate()
    return turn.imag / abs(turn) if turn else 0.0
