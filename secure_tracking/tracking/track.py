"""One target's hypotheses through time: the first fix, tracking, and being lost and found."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.copying import shallow
from secure_tracking.filters.base import Innovation
from secure_tracking.tracking.batch.fix import Fix, fixes
from secure_tracking.tracking.batch.window import Window
from secure_tracking.tracking.estimate import Status
from secure_tracking.tracking.hypothesis import Hypothesis
from secure_tracking.tracking.images import propose_images
from secure_tracking.tracking.installation import Installation
from secure_tracking.tracking.integrity.audit import Audit, Findings
from secure_tracking.tracking.integrity.proposals import adopt
from secure_tracking.tracking.mixture import REFUTED, Mixture, combined, outside
from secure_tracking.tracking.noise_level import NoiseLevel
from secure_tracking.tracking.observation import Observation
from secure_tracking.tracking.scales import Errors, Scales
from secure_tracking.tracking.sensor_model import SensorModel
from secure_tracking.tracking.sensor_states import DOUBTFUL, LOST
from secure_tracking.tracking.target_model import Assumptions, TargetModel

# A first fix is made again with each new source of the first round, and waits this many rounds for enough of them.
_FIRST_ROUND, _PATIENCE = 8, 4
_REVIEW = 0.04  # crossing times between reviews
_INITIALIZING, _TRACKING, _COASTING, _LOST = Status  # an enum's members are slow to look up
_YOUNG = 12  # reviews
_RESCALED = 1.3  # the factor by which a scale must have changed
_MISLED = 2.0  # the factor by which the guessed errors must be off for the first fix to be made again
_NO_PATIENCE = 2**30
_JUMP_ODDS = -5.0  # the logarithm of those on a new fix, against a track that misses many values
_REOPENED = 0.02  # the share of its first variance that a constant gets back when a track starts afresh

# None only moves a track on in time. Findings are an input, so that going back for a late reading does not lose them.
Input = Observation | Findings | None


class MotionInput(Protocol):
    """An input such as odometry. It keeps hypotheses that it drives, which take `share` of the weight.

    That is of what the inputs before it have left.
    """

    share: float

    @property
    def mixture(self) -> Mixture | None: ...

    def copy(self) -> "MotionInput": ...

    def restart(self, track: "Track", heading: tuple[float, float] | None) -> None: ...

    def advance(self, stamp: int) -> None: ...

    def update(self, observation: Observation, track: "Track", free: Innovation) -> None: ...

    def ahead(self, stamp: int) -> list[Hypothesis]: ...


@dataclass(slots=True)
class Switches:
    """All copies of a track share these, as they do the motions' paths."""

    has_inputs: bool = False  # whether any motion has been given a sample
    queue: dict[str, None] | None = None  # if given, a target whose search is due is put here, and not searched


class Track:
    """`free` moves by no input. `stamp` is the time of the state, and `heard` that of the newest range."""

    __slots__ = (
        "_ancestor", "_flips", "_free_stamp", "_is_first_round", "_is_placed", "_review_due", "_reviewed", "_rng",
        "_search_due", "_silences", "_unplaced", "_window", "audit", "free", "heard", "is_resting", "level",
        "motions", "reviews", "sound", "stamp", "switches",
    )  # fmt: skip

    def __init__(
        self,
        installation: Installation,
        sensor_models: Mapping[str, SensorModel],
        motions: Sequence[MotionInput],
        rng: np.random.Generator,
    ) -> None:
        self.motions, self._rng, self._window = motions, rng, Window(installation)
        site, scales = installation.site, self._window.scales(None)
        # What a new fix starts from: the model with no fault, and a hypothesis whose constants it inherits.
        self.sound = TargetModel(Assumptions(installation, sensor_models, scales, Errors.expected(site, scales)))
        self._ancestor: Hypothesis | None = None
        self.level, self._silences = NoiseLevel(site.noise), scales.silences(site)
        self._flips = site.link.flips
        self.free: Mixture | None = None
        self.audit, self.switches = Audit(), Switches()
        self.stamp: int | None = None
        self.heard: int | None = None
        self.reviews = self._unplaced = 0
        self._free_stamp = self._reviewed = self._review_due = self._search_due = 0
        self._is_first_round = self._is_placed = self.is_resting = False

    def copy(self) -> "Track":
        twin = shallow(self)
        twin.free, twin.motions = self.free and self.free.copy(), [motion.copy() for motion in self.motions]
        twin.level, twin.audit, twin._window = shallow(self.level), shallow(self.audit), self._window.copy()
        return twin

    def forget_position(self) -> None:
        """Keep the scales, the calibration and the faults."""
        self._ancestor, self.free, self.stamp, self.heard = self.ancestor, None, None, None
        self._window.clear()
        for motion in self.motions:
            motion.restart(self, None)

    @property
    def best(self) -> Hypothesis | None:
        """The hypothesis that is shown."""
        mixture = self.leading if self.switches.has_inputs else self.free
        return mixture.hypotheses[0] if mixture else None

    @property
    def leading(self) -> Mixture | None:
        for motion in self.motions:
            if motion.share >= 0.5:
                return motion.mixture
        return self.free

    @property
    def ancestor(self) -> Hypothesis | None:
        return self.free.shown if self.free else self._ancestor

    @property
    def is_young(self) -> bool:
        """The first rounds fit many explanations."""
        return self.reviews < _YOUNG

    def apply(self, stamp: int, observation: Input) -> None:
        self.stamp = stamp
        if not isinstance(observation, Observation):
            if observation is None:
                self._advance(stamp)
            else:
                self._take(observation)
            return
        elapsed, self._free_stamp, window = stamp - self._free_stamp, stamp, self._window
        if stamp != self.heard and observation.source not in self.sound.others:
            self._hear(stamp)
        if observation.is_held and self.free:
            self._rest(self.free)
            self._advance(stamp)
            return
        is_new, self.is_resting = window.add(observation), False
        if window.floating is not self.sound.floating and window.floating != self.sound.floating:
            self._rescale(self.sound.scales)
        self._is_first_round = self._is_first_round and is_new and len(window.sources()) <= _FIRST_ROUND
        if (free := self.free) is None or self._is_first_round:
            self._start(is_new)
            return
        if elapsed > 0:
            for hypothesis in free.hypotheses:
                hypothesis.predict(elapsed / 1e9)
        if self.switches.has_inputs:
            # Hypotheses that are no part of the estimate draw no particles.
            share = max([motion.share for motion in self.motions])
            innovation = free.update(observation, self.level, share < 0.5, share < 1)
            for motion in self.motions:
                motion.update(observation, self, innovation)
        else:
            free.update(observation, self.level, True)
        sensors = free.hypotheses[0].sensors
        if self._flips and sensors.is_stray(observation.source):
            # The filter's likelihood knows of flipped bits, but the scales and the fits take values as they come.
            window.retract()
        if sensors.misfit > DOUBTFUL and stamp >= self._search_due:
            self._search(free, stamp)
            sensors = free.shown.sensors
        if stamp >= self._review_due or (sensors.blocked and not sensors.suspects() <= self.audit.suspects):
            self._review(free, stamp)

    def hypotheses_at(self, stamp: int) -> list[tuple[float, Hypothesis]]:
        """With their weights, the one shown first, and predicted to a stamp that is not before `stamp`."""
        left, leading, parts = 1.0, self.leading, []
        for motion in self.motions:
            if motion.share and left and (driven := motion.mixture):
                parts.append((driven, left * motion.share, motion.ahead(stamp)))
                left *= 1 - motion.share
        if (free := self.free) and left:
            dt = (stamp - self._free_stamp) / 1e9
            parts.append((free, left, [own.ahead(dt) for own in free.hypotheses] if dt > 0 else free.hypotheses))
        weighted: list[tuple[float, Hypothesis]] = []
        for mixture, share, hypotheses in parts:
            others = [(share * weight, own) for weight, own in zip(mixture.weights, hypotheses, strict=True)]
            weighted = others + weighted if mixture is leading else weighted + others
        return weighted

    def kinematics(self, stamp: int) -> tuple[Array, Array] | None:
        """The moments of position and velocity, with a covariance that covers each hypothesis."""
        if not self.switches.has_inputs and stamp == self._free_stamp and self.free and len(self.free.hypotheses) == 1:
            state, covariance = self.free.hypotheses[0].kinematics()
        elif weighted := self.hypotheses_at(stamp):
            state, covariance = combined(weighted)[:2] if len(weighted) > 1 else weighted[0][1].kinematics()
        else:
            return None
        if unexplained := self.audit.unexplained:
            for axis in range(self.sound.dimensions):
                covariance[axis, axis] += unexplained**2
        return state, covariance

    def status(self, stamp: int) -> Status:
        if (best := self.best) is None or self.heard is None:
            return _INITIALIZING
        silence = (stamp - self.heard) / 1e9
        if silence > self._silences[1] or best.sensors.misfit > LOST:
            return _LOST
        return _COASTING if silence > self._silences[0] else _TRACKING

    def place(self, stamp: int, position: Array, covariance: Array, heading: tuple[float, float] | None) -> None:
        """Start afresh from a position in the site's frame, and perhaps the robot's yaw with its variance."""
        model, mean, sigmas = self._inheritance()
        d, stretch, P = model.dimensions, model.stretch(mean), np.diag(sigmas**2)
        mean[:d] = stretch * (position - model.installation.origin)[:d]
        P[:d, :d] = stretch**2 * covariance[:d, :d] + (model.error / 50) ** 2 * np.eye(d)
        P[d : 2 * d, d : 2 * d] = (2 * model.scales.speed) ** 2 * np.eye(d)
        self.free, self._is_first_round = (
            Mixture([self._hypothesis(model, Fix(mean, P, 0.0, frozenset()))]),
            False,
        )
        self.free.shown.exposure, self._is_placed = math.inf, True
        self.stamp = self._free_stamp = stamp if self.stamp is None else self.stamp
        self.heard = self.stamp if self.heard is None else self.heard
        self._review_due = self._search_due = self._reviewed = self.stamp
        for motion in self.motions:
            motion.restart(self, heading)

    def search_faults(self) -> Findings | None:
        """If a review has asked for that. The track changes only when it takes the findings."""
        is_due = self.audit.is_requested and self._window.rounds and self.free
        return self.audit.search(self._window.table(), self.sound) if is_due else None

    def _take(self, findings: Findings) -> None:
        # A late reading may have undone the fix, or shown that a sensor gives only differences.
        if self.free and findings.sound.floating == self.sound.floating:
            self.audit.take(findings, self.reviews)
            for mixture in self._mixtures() if findings.explanations else ():
                adopt(mixture, findings.explanations, self._free_stamp)

    def _mixtures(self) -> list[Mixture]:
        return [mixture for mixture in (self.free, *[motion.mixture for motion in self.motions]) if mixture]

    def _hear(self, stamp: int) -> None:
        if self.heard is not None and stamp - self.heard > self._silences[1] * 1e9:
            self._window.recent.clear()
            if self.sound.is_cloud:
                # Spread over the whole site, hardly one of its particles would fit the next range.
                self._ancestor, self.free = self.ancestor, None
        self.heard = stamp

    def _advance(self, stamp: int) -> None:
        for motion in self.motions:
            motion.advance(stamp)

    def _start(self, is_new: bool) -> None:
        """A fix from the fewest sources cannot see an outlier, so it is made again as the rest of the round comes."""
        window, site, d = self._window, self.sound.site, self.sound.unknowns
        self._unplaced += 1
        count = len(window.sources() & site.sensors.keys())
        # One range more than the least may show a spoilt one. It is worth the rest of a round, or longer if bits flip.
        enough = min(d + 1 + (is_new or bool(site.link.flips)), len(site.sensors))
        is_impatient = self._unplaced > _PATIENCE * max(count, 2)
        if count < (min(2, enough) if is_impatient else enough) or not (
            is_new or is_impatient or self._unplaced % count == 0
        ):
            return
        if self._ancestor is None:
            self._rescale(window.scales(None), is_first=True)
        self.free = None
        newest = window.newest(self.sound.scales)
        if not any(each.source in site.sensors for each in newest):
            return
        model, found = self._fixes(newest)
        # A few more rounds may settle rival solutions.
        # With few values to spare, a fix that leaves one out may have left out a sound one.
        is_disputed = len({fix.outliers for fix in found}) > 1 and bool(found[0].outliers)
        may_hear_more = is_new and count < min(len(site.sensors), d + 3)
        if (is_disputed and not is_impatient) or (may_hear_more and (len(found) > 1 or found[0].outliers)):
            return
        hypotheses = [self._hypothesis(model, fix) for fix in found]
        for hypothesis, fix in zip(hypotheses, found, strict=True):
            hypothesis.family = hypotheses[0].family if fix.outliers == found[0].outliers else hypothesis.family
        self.free, self._is_first_round, self._unplaced = Mixture(hypotheses), is_new, 0
        self._review_due = self._search_due = self._reviewed = self._free_stamp
        propose_images(self.free, window.newest(model.scales, model.view_time))

    def _search(self, free: Mixture, stamp: int) -> None:
        """Propose the positions that explain more of the newest values than the track does."""
        shown, scales, d = free.shown, self.sound.scales, self.sound.unknowns
        self._search_due = stamp + round(max(scales.interval, _REVIEW * scales.crossing) * 1e9)
        newest = self._window.newest(scales, 2 * self.sound.view_time)
        ranged = sum(observation.source in self.sound.site.sensors for observation in newest)
        missed = sum(shown.sensors.blocked.get(observation.source, 0.0) > 0.5 for observation in newest)
        # With no value to spare a fix explains anything, and blocked paths can mimic a move that most values refute.
        is_borne_out = len(newest) - missed >= max(d + 2, len(newest) // 2 + 1)
        if not ranged or is_borne_out or (ranged <= d and shown.sensors.misfit < LOST):
            return
        model, found = self._fixes(newest)
        for fix in found:
            if len(fix.outliers) < missed:
                (hypothesis := self._hypothesis(model, fix)).fixes = shown.fixes + 1
                free.add(hypothesis, fix.odds + _JUMP_ODDS * (not self.is_young))

    def _inheritance(self) -> tuple[TargetModel, Array, Array]:
        """The model of a new fix, and the means and sigmas of its state. A young track may rest on a wrong fix."""
        if (ancestor := self.ancestor) is None or (self.is_young and not ancestor.model.key):
            model = self.sound if ancestor is None else ancestor.model
            return model, np.zeros(model.layout.size), model.layout.sigmas()
        model, (old, P) = ancestor.model, ancestor.moments()
        mean, sigmas, terms = (
            np.zeros(len(old)),
            model.layout.sigmas(),
            np.append(model.constants, model.layout.indices("biases")),
        )
        mean[terms], sigmas[terms] = (
            old[terms],
            np.minimum(np.sqrt(np.diagonal(P) + _REOPENED * sigmas**2), sigmas)[terms],
        )
        return model, mean, sigmas

    def _fixes(self, observations: list[Observation]) -> tuple[TargetModel, list[Fix]]:
        model, mean, sigmas = self._inheritance()
        model = model.changed(floating=self.sound.floating)
        usable = [
            each for each in observations if each.source not in model.others or model.others[each.source].is_static
        ]
        found = fixes(model, usable, self.level.sigma, mean, sigmas)
        if len(found[0].outliers) > 1 and len(usable) > model.unknowns + 1 and Errors.learnable(model.site)[0]:
            # Some radios are off by as much as the site is large.
            sigmas[model.layout["offset"]] = model.scales.size
            wide = fixes(model, usable, self.level.sigma, mean, sigmas)
            if len(wide[0].outliers) < len(found[0].outliers):
                return model, wide
        return model, found

    def _hypothesis(self, model: TargetModel, fix: Fix) -> Hypothesis:
        hypothesis = Hypothesis(model, fix.mean, fix.covariance, self._rng)
        if (ancestor := self.ancestor) is not None:
            hypothesis.sensors, hypothesis.fixes = ancestor.sensors.afresh(), ancestor.fixes
        for observation in self._window.newest(model.scales, 2 * model.view_time):
            if observation.source not in model.others:
                hypothesis.see(observation.source)
        hypothesis.prior = fix.odds - min(outside(hypothesis, *hypothesis.kinematics()) ** 2 / 2, REFUTED)
        hypothesis.sensors.blocked = dict.fromkeys(fix.outliers, 1.0)
        return hypothesis

    def _rest(self, free: Mixture) -> None:
        """Held values are no news, but they say that the target stands, so time stands still for its hypotheses."""
        for index, hypothesis in enumerate(() if self.is_resting else free.hypotheses):
            (mean, P), velocity = hypothesis.moments(), hypothesis.model.layout["velocity"]
            mean[velocity], P[velocity], P[:, velocity] = 0.0, 0.0, 0.0
            P[velocity, velocity] = self.sound.scales.speed**2 * np.eye(self.sound.dimensions)
            free.hypotheses[index] = hypothesis.variant(hypothesis.model, mean, P)
            free.hypotheses[index].family = hypothesis.family
        self.is_resting = True

    def _review(self, free: Mixture, stamp: int) -> None:
        """Take a round, measure the scales, fit the rounds, and propose mirror images."""
        window, shown, scales = self._window, free.shown, self.sound.scales
        audit, self.reviews = self.audit, self.reviews + 1
        usable, mean = {name for name, other in self.sound.others.items() if other.is_static}, shown.filter.mean
        is_due = audit.is_due(self.reviews, shown.sensors.suspects())
        if is_due or not 1 / _RESCALED < window.speed(scales.speed) / scales.speed < _RESCALED:
            was_guessed = not window.has_measured
            if (measured := window.scales(scales)).differs(scales, _RESCALED):
                is_misled = was_guessed and not 1 / _MISLED < measured.error / scales.error < _MISLED
                if is_misled and not self._is_placed:
                    self.free, audit.explanations, self._unplaced = None, [], _NO_PATIENCE
                    self._start(is_new=False)
                    return
                self._rescale(scales := measured)
        is_wanted = is_due and not audit.calm and not self.is_young
        if window.take_round(scales, mean, usable, is_wanted) and is_due:
            audit.request(self.reviews)
        elif is_due and not window.rounds:
            audit.postpone(self.reviews)
        if audit.is_requested and self.switches.queue is not None:
            self.switches.queue[self.sound.installation.target] = None
        elif findings := self.search_faults():
            self._take(findings)
        for mixture in self._mixtures():
            mixture.review((stamp - self._reviewed) / 1e9)
            propose_images(mixture, window.newest(scales, 2 * self.sound.view_time) if self.sound.others else ())
        pause = max(0.9 * scales.interval, _REVIEW * scales.crossing * min(self.reviews / _YOUNG, 1.0) ** 2)
        self._reviewed, self._review_due = stamp, stamp + round(pause * 1e9)

    def _rescale(self, scales: Scales, is_first: bool = False) -> None:
        """Errors that no fit has measured follow the scales."""
        site, floating = self.sound.site, self._window.floating
        self.sound = self.sound.changed(scales=scales, errors=Errors.expected(site, scales), floating=floating)
        self.level.rescale(scales, is_first)
        self._silences = scales.silences(site)
        for mixture in self._mixtures():
            for hypothesis in mixture.hypotheses:
                errors = hypothesis.model.errors if self.audit.explanations else self.sound.errors
                hypothesis.retune(hypothesis.model.changed(scales=scales, errors=errors, floating=floating))
