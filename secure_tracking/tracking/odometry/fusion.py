"""Decides how far a robot's odometry is believed, by how well it predicts the ranges beside a track without it."""

import math

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.copying import shallow
from secure_tracking.filters.base import Innovation
from secure_tracking.tracking.driven import (
    AWAY,
    CREDIT,
    DECIDED,
    FIRST_ODDS,
    GIVEN_UP,
    MOST_ODDS,
    ODDS_AGAIN,
    evidence_for,
    share_of,
)
from secure_tracking.tracking.hypothesis import Hypothesis
from secure_tracking.tracking.mixture import Mixture
from secure_tracking.tracking.observation import Observation
from secure_tracking.tracking.odometry.driven_track import DrivenTrack
from secure_tracking.tracking.odometry.faults import Fault, FaultFinder, fault_of_travel
from secure_tracking.tracking.odometry.motion import ODOMETRY_BLOCKS
from secure_tracking.tracking.odometry.path import OdometryPath, Sample
from secure_tracking.tracking.odometry.travel_check import TravelCheck
from secure_tracking.tracking.sensor_states import DOUBTFUL
from secure_tracking.tracking.track import Track

_SLIPPING = 0.8  # the probability of slipping wheels at which the odds on the odometry are even
# The further odds that each range adds where the free track is far vaguer than a range, if the travel check assents.
# There it predicts errors that persist by straying after them.
_VAGUE_CREDIT, _VAGUE = 1.0, 4.0
_FIRST_MOVE = 0.05  # m
_LOOK_EVERY = 250_000_000
_FAILURES, _FAILURE_MEMORY = 2.5, 60.0
_UNEXPLAINED = Fault("inconsistent", "does not fit the ranges. Check its clock, its frame and the radio's offset.")


class Fusion:
    """`share` is the weight of the `driven` track in the estimate. Unless it `fuses`, that gives only the heading."""

    __slots__ = (
        "_credit", "_finder", "_fuses", "_known", "_last_driven", "_looked", "_odds", "_recent_failures", "_rng",
        "_travel", "_waiting_from", "driven", "failures", "fault", "path", "share", "was_told",
    )  # fmt: skip

    def __init__(self, path: OdometryPath, rng: np.random.Generator, fuses: bool) -> None:
        self.path, self._rng, self._fuses = path, rng, fuses
        self.driven: DrivenTrack | None = None
        self.share, self.failures = 0.0, 0
        self.was_told = False  # whether an operator gave the heading
        self.fault: Fault | None = None
        self._odds, self._finder, self._looked, self._last_driven = FIRST_ODDS, FaultFinder(), 0, 0
        self._known: tuple[int, Array, Array] | None = None  # the odometry's frame, and the moments of its blocks
        self._waiting_from: float | None = None
        self._recent_failures, self._credit, self._travel = 0.0, CREDIT, TravelCheck()

    @property
    def is_believed(self) -> bool:
        return self.driven is not None and self._odds > 0

    @property
    def slow_gain(self) -> float:
        return self.driven.slow.usual_gain if self.driven and self.share else 1.0

    def copy(self) -> "Fusion":
        twin = shallow(self)
        twin.driven, twin._finder = self.driven and self.driven.copy(), self._finder.copy()
        twin._travel = self._travel.copy()
        return twin

    @property
    def mixture(self) -> Mixture | None:
        return self.driven.mixture if self.driven else None

    def ahead(self, stamp: int) -> list[Hypothesis]:
        return self.driven.ahead(self.path, stamp) if self.driven else []

    def restart(self, track: Track, heading: tuple[float, float] | None) -> None:
        """Forget the heading, or take the robot's yaw in the site's frame and its variance."""
        self.driven = self._known = self.fault = self._waiting_from = None
        self._finder, self._travel, self._recent_failures, self.was_told = FaultFinder(), TravelCheck(), 0.0, False
        self._set_odds(FIRST_ODDS)
        if heading and track.free and (sample := self.path.at(track.stamp or 0)) and (newest := self.path.newest):
            variances = [block.sigma**2 for block in ODOMETRY_BLOCKS for _ in range(block.size)]
            mean, covariance = np.zeros(len(variances)), np.diag(variances)
            mean[0], covariance[0, 0] = heading[0] - newest.yaw, heading[1]
            self.driven = DrivenTrack(track.free, self._rng, sample, (mean, covariance), sure=True)
            self._last_driven, self.was_told = sample.stamp, True
            self._set_odds(DECIDED)

    def advance(self, stamp: int) -> None:
        if (driven := self.driven) is not None:
            driven.advance(self.path, stamp)
            if driven.is_driven:
                self._last_driven = stamp
            if stamp - self._last_driven > AWAY or ((newest := self.path.newest) and newest.frame != driven.frame):
                self._drop(FIRST_ODDS)

    def update(self, observation: Observation, track: Track, free: Innovation) -> None:
        """`free` is what the hypotheses without odometry expected."""
        if not self.path.counts["poses"]:
            return
        stamp, level, is_range = observation.stamp, track.level, observation.source not in track.sound.others
        self.advance(stamp)
        if self.driven:
            if track.free:
                self.driven.trust_as(track.free, observation)
            own = self.driven.update(observation, self.path, level, self.share >= 0.5)
            self._judge(evidence_for(observation, own, free, level.sigma * is_range))
            if self.driven and track.free:
                # What the odometry has earned does not outlast wheels that slip, or ranges that only it misses.
                excess = (self.driven.mixture.shown.sensors.misfit - track.free.shown.sensors.misfit) / DOUBTFUL
                doubt = max(excess, self.driven.slipping / _SLIPPING)
                self._set_odds(min(self._odds, max(MOST_ODDS * (1 - doubt), -DECIDED)))
        if is_range and abs(stamp - self._looked) >= _LOOK_EVERY and track.free and (sample := self.path.at(stamp)):
            self._travel.add(observation, level.sigma, sample)
            self._recent_failures *= math.exp(-abs(stamp - self._looked) / 1e9 / _FAILURE_MEMORY)
            self._looked = stamp
            self._look(track.free, level.sigma, sample)

    def _judge(self, step: float) -> None:
        self._set_odds(min(self._odds + step + self._credit, MOST_ODDS))
        if self._odds < GIVEN_UP:
            self.failures += 1
            self._recent_failures += 1
            self._drop(ODDS_AGAIN)

    def _look(self, free: Mixture, noise: float, sample: Sample) -> None:
        state, covariance = free.shown.kinematics()
        sigma = math.sqrt(covariance[0, 0] + covariance[1, 1])
        ratio, vagueness = self._travel.ratio, max(1 - (_VAGUE * noise / sigma) ** 2, 0.0)
        self._credit = CREDIT + _VAGUE_CREDIT * vagueness * (ratio == 1)
        self._finder.add(complex(state[0], state[1]), sigma, sample, free.shown.sensors.misfit > DOUBTFUL)
        # A free track in poor geometry can wander, and blocked ranges can change while the robot stands.
        # So the word of either alone counts only where the odometry has not proved itself.
        doubted, found = self._odds < DECIDED, self._finder.fault
        if found and found.code == "reversed" and len(free.hypotheses) > 1:
            # A mirror image turns the other way too, and the driven hypotheses try both.
            found = None
        if ratio is not None and ratio != 1 and (found or doubted):
            found = found or fault_of_travel(ratio)
        elif not doubted or (found and found.code == "scale" and vagueness and ratio == 1):
            found = None
        self.fault = found or (_UNEXPLAINED if self._recent_failures > _FAILURES else None)
        if found:
            self._drop(ODDS_AGAIN)
        elif self.driven is None:
            if self._waiting_from is None:
                self._waiting_from = sample.distance
            # At rest no range can tell the headings apart, and each costs a filter.
            if sample.distance - self._waiting_from >= _FIRST_MOVE or self._known:
                known = self._known[1:] if self._known and self._known[0] == sample.frame else None
                self.driven, self._last_driven = DrivenTrack(free, self._rng, sample, known), sample.stamp
                self._set_odds(self._odds)

    def _drop(self, odds: float) -> None:
        if self.driven:
            self._known = self.driven.frame, *self.driven.odometry_moments()
        self.driven = self._waiting_from = None
        self.was_told = False
        self._set_odds(odds)

    def _set_odds(self, odds: float) -> None:
        self._odds = odds
        self.share = share_of(odds) if self.driven and self._fuses else 0.0


def fusion_of(track: Track) -> Fusion:
    for motion in track.motions:
        if isinstance(motion, Fusion):
            return motion
    raise LookupError("The track takes no odometry.")
