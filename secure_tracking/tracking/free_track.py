"""Follows a target with no odometry: the first fix, tracking, and being lost and found."""

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.copying import shallow
from secure_tracking.link.evidence import Evidence
from secure_tracking.tracking.hypothesis import Hypothesis
from secure_tracking.tracking.ranging.fix import Fix, Spheres
from secure_tracking.tracking.ranging.initiator import Initiator
from secure_tracking.tracking.ranging.noise_level import NoiseLevel
from secure_tracking.tracking.target_model import TargetModel
from secure_tracking.transport.reading import Reading

# The share of its first variance that the calibration gets back when a track starts afresh.
_REOPENED = 0.02
# Until it has taken this many ranges, a track may rest on a wrong first fix, and its calibration with it.
_YOUNG = 50


class FreeTrack:
    def __init__(self, model: TargetModel, rng: np.random.Generator) -> None:
        self.model, self._rng = model, rng
        self.hypothesis: Hypothesis | None = None
        self.restarts = 0
        self._inherited, self._level = model.layout.prior()[0], NoiseLevel(model.site.noise)
        self._initiator, self._taken = Initiator(model.ranges), 0

    def copy(self) -> "FreeTrack":
        twin = shallow(self)
        twin.hypothesis, twin._initiator = self.hypothesis and self.hypothesis.copy(), self._initiator.copy()
        return twin

    def successor(self) -> "FreeTrack":
        """One that knows the calibration and the noise, but nothing of where the target is."""
        heir = FreeTrack(self.model, self._rng)
        heir._inherited, heir._level = self.mean, shallow(self.level)
        return heir

    @property
    def mean(self) -> Array:
        """The state's mean. Before the first fix, only its scale and offset mean anything."""
        return self.hypothesis.filter.mean if self.hypothesis else self._inherited

    @property
    def level(self) -> NoiseLevel:
        return self.hypothesis.ranges.level if self.hypothesis else self._level

    def take_range(
        self, reading: Reading, evidence: Evidence, dt: float, after_silence: bool, is_spare: bool
    ) -> float | None:
        """Move on by `dt`, and return the probability of the reading, or None if it went into a first fix.

        A spare track is not part of the estimate, so it draws no particles.
        """
        initiator = self._initiator
        if after_silence and self.model.is_cloud:
            # Spread over the whole site, hardly one of its particles would fit the next range.
            self._inherited, self._level, self.hypothesis = self.mean, self.level, None
        initiator.hear(reading, after_silence)
        if (hypothesis := self.hypothesis) is None:
            if fix := initiator.first_fix(self._spheres):
                self._start(fix)
            return None
        # A fix from the fewest sensors cannot see an outlier, so it is made again as the rest of the round comes in.
        if initiator.first_round:
            self._level, self.hypothesis = self.level, None
            self._start(self._spheres(initiator.readings).fix())
            return None
        if dt > 0:
            hypothesis.predict(dt)
        probability = hypothesis.take_range(reading, evidence, is_spare).probability
        self._taken += 1
        misfit = hypothesis.ranges.agreement.misfit
        if initiator.doubts(misfit, self._taken < _YOUNG) and (
            fix := initiator.better_fix(self._spheres, self.mean[self.model.ranges.fixed], misfit)
        ):
            self.restarts += 1
            self._start(fix)
        return probability

    def place(self, position: Array, covariance: Array, velocity: Array | None = None) -> None:
        """Start afresh from a position in the site's frame."""
        ranges, d = self.model.ranges, self.model.dimensions
        stretch = ranges.stretch(self.mean)
        calibration, sigmas = self._calibration()
        P = np.diag(np.append(np.full(d, 1e-6), sigmas**2))
        P[:d, :d] += stretch**2 * covariance[:d, :d]
        self._start(Fix(np.append(stretch * (position - ranges.origin)[:d], calibration), P), velocity)
        self._initiator.first_round = False

    def warm_up(self) -> None:
        """After a reading, load or compile the kernels that it did not reach."""
        spheres = self._spheres(self._initiator.readings)
        spheres.explained(spheres.fix().state)
        if self.hypothesis:
            self.hypothesis.warm_up()

    def _start(self, fix: Fix, velocity: Array | None = None) -> None:
        self.hypothesis = Hypothesis.at_fix(self.model, fix, shallow(self.level), self._rng, velocity)
        self._initiator.trust()

    def _calibration(self) -> tuple[Array, Array]:
        """Scale and offset, and their sigmas. They may have been learned while the track went astray."""
        terms, prior = self.model.layout.indices("scale", "offset"), self.model.layout.prior()[1]
        if self.hypothesis is None or self._taken < _YOUNG:
            return self._inherited[terms], np.sqrt(np.diag(prior)[terms])
        P = np.minimum(self.hypothesis.filter.covariance + _REOPENED * prior, prior)
        return self.mean[terms], np.sqrt(np.diag(P)[terms])

    def _spheres(self, readings: list[Reading]) -> Spheres:
        return self.model.ranges.spheres(readings, self.level.sigma, self._calibration())
