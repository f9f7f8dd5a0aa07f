"""Decides how far an IMU is believed, by how well it predicts the ranges beside a track without it."""

import cmath
import math

import numpy as np

from secure_tracking.copying import shallow
from secure_tracking.filters.base import Innovation
from secure_tracking.tracking.driven import (
    AWAY,
    CREDIT,
    FIRST_ODDS,
    GIVEN_UP,
    MOST_ODDS,
    ODDS_AGAIN,
    Driven,
    evidence_for,
    share_of,
)
from secure_tracking.tracking.home import VAGUE
from secure_tracking.tracking.hypothesis import Hypothesis
from secure_tracking.tracking.inertial.agreement import Agreement
from secure_tracking.tracking.inertial.motion import INERTIAL
from secure_tracking.tracking.inertial.path import GRAVITY, InertialPath, Sample, Step
from secure_tracking.tracking.mixture import NOTABLE, Mixture
from secure_tracking.tracking.observation import Observation
from secure_tracking.tracking.track import Track

_FAILURES, _FAILURE_MEMORY = 2.5, 60.0
_UNEXPLAINED = "does not fit the ranges, so it is not used. Check its axes, its units and its clock."
_VAGUE_MEMORY = 30  # observations
_LEVELLED = 0.15  # m/s²
_MISFIT = 0.4  # the share of the yaw factor's squared error in length that is added to its angle's variance
# The yaw factor's length is the share of the IMU's accelerations that the ranges confirm. One that is under this, by
# so many standard deviations, refutes the IMU, and one as far over it clears it. Once refuted, it must do better.
_CONFIRMED, _CONFIRMED_AGAIN, _SURE = 0.5, 0.8, 3.0
UNAIDED = 0.1  # rad: the error of a tilt that no track corrects
# The share of the recent time that had no sample, from which the IMU is said to be missing, and its memory in s.
_MISSING, _MISSING_MEMORY = 0.3, 5.0


class InertialTrack(Driven):
    __slots__ = ("run", "vagueness")

    longest_step = 200_000_000

    def __init__(self, free: Mixture, rng: np.random.Generator, path: InertialPath, sample: Sample) -> None:
        seeds = [
            own
            for weight, own in zip(free.weights, free.hypotheses, strict=True)
            if weight > NOTABLE or own is free.shown
        ]
        hypotheses = []
        for seed in seeds:
            mean, P = seed.moments(model := seed.model.changed(drive=INERTIAL))
            lean = model.layout.indices("imu lean")
            # The longer the frame has been levelled, the less of the target's own acceleration is in it.
            mean[lean[2]], P[lean, lean] = -path.excess, _LEVELLED**2 + P[lean, lean] / (1 + path.age) ** 2
            hypotheses.append(seed.variant(model, mean, P, rng))
        super().__init__(Mixture(hypotheses), sample)
        self.run = sample.run
        self.vagueness = 0.0  # the share of the recent observations that it could hardly predict

    def control(self, path: InertialPath, start: Sample, end: Sample) -> Step:
        return path.step(start, end)

    def confirmation(self) -> tuple[float, float]:
        """The least and the most that the yaw factor's length can be."""
        shown = self.mixture.shown
        mean, P = shown.filter.leading_moments(shown.model.layout.through("imu yaw"))
        length, doubt = math.hypot(*mean[-2:]), _SURE * math.sqrt(max(P[-2, -2], P[-1, -1]))
        return length - doubt, length + doubt

    def frame(self) -> tuple[float, float, complex, float]:
        """The yaw of the path's frame in the site's and its variance, and its tilt about x and y and their variance."""
        shown = self.mixture.shown
        (mean, P), at = shown.moments(), shown.model.layout.index("imu yaw")
        z, lean = complex(*mean[at : at + 2]), complex(*mean[at + 2 : at + 4])
        spread, across = P[at, at] + P[at + 1, at + 1], np.array([-z.imag, z.real]) / (abs(z) + 1e-12)
        # The factor's true length is 1, and a mean far from that shows errors that the model lacks.
        variance = across @ P[at : at + 2, at : at + 2] @ across + _MISFIT * (1 - abs(z)) ** 2
        variance /= min(max(abs(z) ** 2, 1e-12), 1.0)
        tilt = 1j * lean * z.conjugate() / max(abs(z) ** 2 + spread, 1e-12) / GRAVITY
        doubt = P[at + 2, at + 2] + P[at + 3, at + 3] + abs(lean) ** 2 * min(variance, 1.0)
        unconfirmed = max(1 - self.confirmation()[1], 0.0)
        # Ranges that are linearized about a vague position teach a wrong yaw as readily as the right one.
        variance += self.vagueness
        return cmath.phase(z), float(variance), tilt, float(doubt) / (2 * GRAVITY**2) + (UNAIDED * unconfirmed) ** 2


class InertialFusion:
    """`share` is the weight of the `driven` track. Unless it `fuses`, that gives only the attitude."""

    __slots__ = (
        "_agreement", "_failures", "_fuses", "_last_driven", "_missing", "_observed", "_odds", "_refutations", "_rng",
        "driven", "path", "share",
    )  # fmt: skip

    def __init__(self, path: InertialPath, rng: np.random.Generator, fuses: bool) -> None:
        self.path, self._rng, self._fuses = path, rng, fuses
        self.driven: InertialTrack | None = None
        self.share, self._odds, self._failures, self._last_driven = 0.0, FIRST_ODDS, 0.0, 0
        self._agreement, self._refutations = Agreement(), 0
        self._missing, self._observed = 0.0, 0

    @property
    def mixture(self) -> Mixture | None:
        return self.driven.mixture if self.driven else None

    @property
    def fault(self) -> str | None:
        """In words that follow "The IMU"."""
        # A jolt while the frame is still being levelled can refute a sound IMU once.
        is_unexplained = self._refutations > 1 or self._failures > _FAILURES
        return self._agreement.fault or (_UNEXPLAINED if is_unexplained else None)

    @property
    def is_missing(self) -> bool:
        """Whether the recent observations often found no sample of their time."""
        return self._missing > _MISSING

    def copy(self) -> "InertialFusion":
        twin = shallow(self)
        twin.driven, twin._agreement = self.driven and self.driven.copy(), shallow(self._agreement)
        return twin

    def restart(self, track: Track, heading: tuple[float, float] | None) -> None:
        self._agreement, self._failures, self._refutations = Agreement(), 0.0, 0
        self._drop(FIRST_ODDS)

    def ahead(self, stamp: int) -> list[Hypothesis]:
        return self.driven.ahead(self.path, stamp) if self.driven else []

    def advance(self, stamp: int) -> None:
        if (driven := self.driven) is not None:
            self._failures *= math.exp(-max(stamp - driven.stamp, 0) / 1e9 / _FAILURE_MEMORY)
            driven.advance(self.path, stamp)
            self._last_driven = stamp if driven.is_driven else self._last_driven
            if stamp - self._last_driven > AWAY or driven.run != self.path.run:
                self._drop(min(self._odds, FIRST_ODDS))

    def update(self, observation: Observation, track: Track, free: Innovation) -> None:
        if not self.path.run or track.free is None:
            return
        stamp, level = observation.stamp, track.level
        self.advance(stamp)
        self._agreement.add(stamp, track.free, self.path)
        dt, self._observed = min(max(stamp - self._observed, 0) / 1e9, 1.0), stamp
        self._missing += ((not self.path.covers(stamp)) - self._missing) * dt / _MISSING_MEMORY
        if self._agreement.fault:
            self._drop(ODDS_AGAIN)
        elif driven := self.driven:
            driven.trust_as(track.free, observation)
            own = driven.mixture.update(observation, level, track.leading is driven.mixture)
            step = evidence_for(observation, own, free, level.sigma * (observation.source not in track.sound.others))
            # Ranges so far apart that the IMU cannot bridge them leave it no better than a guess.
            is_vague = own.variance > (VAGUE * track.sound.scales.size) ** 2
            self._odds = min(self._odds + step + CREDIT, 0.0 if is_vague else MOST_ODDS)
            driven.vagueness += (is_vague - driven.vagueness) / _VAGUE_MEMORY
            least, most = driven.confirmation()
            self._refutations *= least < _CONFIRMED
            self.share = share_of(self._odds) * (self._fuses and driven.is_driven and not self.fault)
            if most < (_CONFIRMED_AGAIN if self._refutations else _CONFIRMED):
                # The vibration of a target at rest wears the factor down too. Then only the yaw is sought anew.
                self._refutations += self._agreement.is_stirred
                self._drop(ODDS_AGAIN)
            elif self._odds < GIVEN_UP:
                # At rest a track that assumes rest predicts better, which is no fault of the IMU.
                self._failures += self._agreement.is_stirred
                self._drop(ODDS_AGAIN)
        elif (sample := self.path.at(stamp)) and sample.run == self.path.run:
            self.driven, self._last_driven = InertialTrack(track.free, self._rng, self.path, sample), stamp

    def _drop(self, odds: float) -> None:
        self.driven, self.share, self._odds = None, 0.0, odds
