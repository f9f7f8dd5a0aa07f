"""Follows one target through readings in time order: the first fix, tracking, and being lost and found."""

import copy
import math

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.jit import COMPILING
from secure_tracking.link.evidence import Evidence
from secure_tracking.link.likelihood import Likelihood
from secure_tracking.tracking.belief import Belief
from secure_tracking.tracking.estimate import Status
from secure_tracking.tracking.filter_choice import is_cloud
from secure_tracking.tracking.layout import Layout
from secure_tracking.tracking.ranging.agreement import LOST, Agreement
from secure_tracking.tracking.ranging.compiled_fix import CompiledSpheres
from secure_tracking.tracking.ranging.fix import Fix, Spheres
from secure_tracking.tracking.ranging.initiator import Search
from secure_tracking.tracking.ranging.noise_level import NoiseLevel
from secure_tracking.transport.reading import Bound, Reading

# An older range counts for less in a fix, as if the target moved this fast, in m/s.
_WANDER = 1.0
# The share of its first variance that the calibration gets back when a track starts afresh.
_REOPENED = 0.02
# Until it has taken this many ranges, a track may rest on a wrong first fix, and its calibration with it.
_YOUNG = 50
# A suspect sensor's noise is this many times its lie: a steady pull must not add up, not even over an hour.
_DISTRUST = 30.0
# A day-long gap leaves no less knowledge than this one, in s, and the arithmetic stays well-conditioned.
_LONGEST_STEP = 3600.0


class Pursuit:
    def __init__(self, layout: Layout, rng: np.random.Generator) -> None:
        self.layout, self._rng = layout, rng
        self.belief: Belief | None = None
        self.stamp: int | None = None
        self._inherited = layout.prior()[0]
        self.level, self.agreement = NoiseLevel(layout.site.noise), Agreement(layout.site.link.flips)
        self.restarts = 0
        self._search, self._taken = Search(layout), 0

    def copy(self) -> "Pursuit":
        twin = copy.copy(self)
        twin.belief = self.belief.copy() if self.belief else None
        twin.level, twin.agreement, twin._search = copy.copy(self.level), self.agreement.copy(), self._search.copy()
        return twin

    def successor(self) -> "Pursuit":
        """A pursuit that knows the calibration and the noise, but nothing of where the target is."""
        heir = Pursuit(self.layout, self._rng)
        heir._inherited, heir.level = self.mean, copy.copy(self.level)
        return heir

    @property
    def mean(self) -> Array:
        """The state's mean. Before the first fix, only its scale and offset mean anything."""
        return self.belief.filter.mean if self.belief else self._inherited

    def apply(self, reading: Reading, evidence: Evidence) -> None:
        sensor, stamp = reading.sensor, reading.stamp
        dt = 0.0 if self.stamp is None else (stamp - self.stamp) / 1e9
        search, after_silence = self._search, self.stamp is None or dt > self.layout.site.filter.lost_after
        if after_silence and is_cloud(self.layout.site):
            # Spread over the whole site, hardly one of its particles would fit the next range.
            self._inherited, self.belief = self.mean, None
        self.stamp = stamp
        search.hear(reading, after_silence)
        if self.belief is None:
            if fix := search.first_fix(self._spheres):
                self._start(fix)
            return
        # A fix from the fewest sensors cannot see an outlier, so it is made again as the rest of the round comes in.
        if search.first_round:
            self.belief = None
            self._start(self._spheres(search.readings).fix())
            return
        if dt > 0:
            self.belief.predict(min(dt, _LONGEST_STEP))
        level, lie = self.level, self.agreement.lie(sensor)
        suspect = lie > level.sigma
        noise = level.noise.scaled(_DISTRUST * lie / level.sigma) if suspect else level.noise
        likelihood = Likelihood(evidence, noise, reading.range, reading.step**2 / (6 if reading.dithered else 12))
        innovation = self.belief.update(sensor, likelihood)
        if not suspect:
            level.learn(likelihood, innovation)
        self.agreement.add(reading, innovation, level.sigma)
        self._taken += 1
        misfit = self.agreement.misfit
        if search.doubts(misfit, self._taken < _YOUNG) and (
            fix := search.better_fix(self._spheres, self.mean[self.layout.fixed], misfit)
        ):
            self.restarts += 1
            self._start(fix)

    def belief_at(self, stamp: int) -> Belief | None:
        """The belief predicted to a later stamp. Nothing changes here."""
        if self.belief is None or self.stamp is None or stamp <= self.stamp:
            return self.belief
        belief = self.belief.copy()
        belief.filter.predict(min((stamp - self.stamp) / 1e9, _LONGEST_STEP))
        return belief

    def status(self, stamp: int) -> Status:
        if self.belief is None or self.stamp is None:
            return Status.INITIALIZING
        settings, silence = self.layout.site.filter, (stamp - self.stamp) / 1e9
        if silence > settings.lost_after or self.agreement.misfit > LOST:
            return Status.LOST
        return Status.COASTING if silence > settings.coast_after else Status.TRACKING

    def place(self, stamp: int, position: Array, covariance: Array) -> None:
        """Start afresh from a position in the site's frame."""
        layout, d = self.layout, self.layout.dimensions
        stretch = layout.stretch(self.mean)
        calibration, sigmas = self._calibration()
        P = np.diag(np.append(np.full(d, 1e-6), sigmas**2))
        P[:d, :d] += stretch**2 * covariance[:d, :d]
        self._start(Fix(np.append(stretch * (position - layout.origin)[:d], calibration), P))
        self.stamp, self._search.first_round = stamp if self.stamp is None else self.stamp, False

    def warm_up(self) -> None:
        """After a reading, load or compile the kernels that it did not reach."""
        self._spheres(self._search.readings).fix()
        if self.belief:
            self.belief.warm_up()

    def _start(self, fix: Fix) -> None:
        self.belief = Belief(self.layout, fix, self._rng)
        self.agreement = Agreement(self.layout.site.link.flips)
        self._search.trust()

    def _calibration(self) -> tuple[Array, Array]:
        """Scale and offset, and their sigmas. They may have been learned while the track went astray."""
        layout = self.layout
        terms, prior = slice(layout.scale, layout.biases), layout.prior()[1]
        if self.belief is None or self._taken < _YOUNG:
            return self._inherited[terms], np.sqrt(np.diag(prior)[terms])
        P = np.minimum(self.belief.filter.covariance + _REOPENED * prior, prior)
        return self.mean[terms], np.sqrt(np.diag(P)[terms])

    def _spheres(self, readings: list[Reading]) -> Spheres:
        """The readings go from oldest to newest."""
        layout, settings, stamp = self.layout, self.layout.site.calibration, readings[-1].stamp
        common = self.level.sigma**2 + settings.slow_sigma**2 + settings.bias_sigma**2
        rows = []
        for reading in readings:
            distance = reading.range - settings.offset
            variance = common + reading.step**2 / 4 + (_WANDER * (stamp - reading.stamp) / 1e9) ** 2
            shortest = -math.inf if reading.censored is Bound.BELOW else distance
            rows.append((shortest, math.inf if reading.censored is Bound.ABOVE else distance, math.sqrt(variance)))
        centres = (1 + settings.scale) * np.array([layout.sensors[reading.sensor] for reading in readings])
        shortest_ones, longest_ones, sigmas = np.array(rows).T
        return (CompiledSpheres if COMPILING else Spheres)(
            centres, shortest_ones, longest_ones, sigmas, *self._calibration(), layout.dimensions, layout.side
        )
