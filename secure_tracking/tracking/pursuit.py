"""Follows one target through readings in time order: the first fix, tracking, and being lost and found."""

import copy
import math

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.link.evidence import Evidence
from secure_tracking.link.likelihood import Likelihood
from secure_tracking.tracking.agreement import DOUBTFUL, LOST, Agreement
from secure_tracking.tracking.belief import Belief
from secure_tracking.tracking.estimate import Status
from secure_tracking.tracking.fix import Fix, Spheres
from secure_tracking.tracking.layout import Layout
from secure_tracking.tracking.noise_level import NoiseLevel
from secure_tracking.tracking.reading import Bound, Reading

# How long a first fix waits for more sensors to settle a mirror solution, and how often it tries, in s.
_PATIENCE, _FIRST_RETRY = 2.0, 0.25
_DOUBTFUL_RETRY, _LOST_RETRY = 2.0, 0.3
# An older range counts for less in a fix, as if the target moved this fast, in m/s.
_WANDER = 1.0
_FRESH = 2.0  # s
# The share of its first variance that the calibration gets back when a track starts afresh.
_REOPENED = 0.02
_BORNE_OUT_SEARCHES = 4
# Until it has taken this many ranges, a track may rest on a wrong first fix, and its calibration with it.
_YOUNG = 50
_MOST_HEARD, _FIRST_ROUND = 32, 8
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
        self._heard: dict[str, Reading] = {}  # from oldest to newest
        self._searched: int | None = None
        self._taken = 0
        self._outdone = 0  # how many searches in a row explained more than the track
        self._waiting_since, self._first_round, self._confirming = 0, False, False

    def copy(self) -> "Pursuit":
        twin = copy.copy(self)
        twin.belief = self.belief.copy() if self.belief else None
        twin.level, twin.agreement, twin._heard = copy.copy(self.level), self.agreement.copy(), dict(self._heard)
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
        if self.stamp is None or dt > self.layout.site.filter.lost_after:
            self._heard.clear()
            self._waiting_since = stamp
            if self.layout.site.filter.name == "bootstrap-pf":
                # Spread over the whole site, hardly one of its particles would fit the next range.
                self._inherited, self.belief = self.mean, None
        self.stamp = stamp
        is_new = self._heard.pop(sensor, None) is None
        self._heard[sensor] = reading
        if len(self._heard) > _MOST_HEARD:
            del self._heard[next(iter(self._heard))]
            is_new = False
        if self.belief is None:
            if is_new or self._is_due(stamp, _FIRST_RETRY):
                self._find_first(stamp)
            return
        # A fix from the fewest sensors cannot see an outlier, so it is made again as the rest of the round comes in.
        self._first_round &= is_new and len(self._heard) <= _FIRST_ROUND
        if self._first_round:
            self.belief = None
            self._start(self._spheres(list(self._heard.values()), stamp).fix())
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
        misfit, young = self.agreement.misfit, self._taken < _YOUNG
        if misfit <= (DOUBTFUL / 2 if young else DOUBTFUL):
            self._outdone, self._confirming = 0, False
        elif self._is_due(stamp, _LOST_RETRY if misfit > LOST or young or self._confirming else _DOUBTFUL_RETRY):
            self._find_again(stamp)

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
        self.stamp, self._first_round = stamp if self.stamp is None else self.stamp, False

    def _is_due(self, stamp: int, interval: float) -> bool:
        return self._searched is None or stamp - self._searched >= interval * 1e9

    def _find_first(self, stamp: int) -> None:
        # Where bits flip, one range more than the least may show a spoilt one.
        enough = min(self.layout.dimensions + 1 + bool(self.layout.site.link.flips), len(self.layout.sensors))
        impatient = stamp - self._waiting_since >= _PATIENCE * 1e9
        if len(self._heard) >= (min(2, enough) if impatient else enough):
            self._searched = stamp
            fix = self._spheres(list(self._heard.values()), stamp).fix()
            if impatient or not fix.ambiguous:
                self._start(fix)
                self._first_round = True

    def _find_again(self, stamp: int) -> None:
        """Move to where the ranges alone put the target, if that keeps explaining more than the track does."""
        d, heard = self.layout.dimensions, list(self._heard.values())
        since = self._searched if self._confirming and self._searched is not None else -math.inf
        fresh = [reading for reading in heard if stamp - reading.stamp <= _FRESH * 1e9]
        # With no range to spare a fix explains anything, so only a track that is lost gives way to one.
        needed = min(d + 1, max(len(heard), 1)) if self.agreement.misfit > LOST else d + 1
        if sum(reading.stamp > since for reading in heard) < needed:
            return
        self._searched = stamp
        spheres = self._spheres(fresh if len(fresh) >= needed else heard[-needed:], stamp)
        fix = spheres.fix()
        by_fix, by_track = spheres.explained(fix.state), spheres.explained(self.mean[self.layout.fixed])
        # Blocked paths can mimic a move. A track that most ranges still bear out waits for such a burst to pass.
        borne_out = by_track >= max(d + 2, len(spheres.centres) // 2 + 1)
        self._outdone = self._outdone + 1 if by_fix >= needed and by_fix > by_track else 0
        self._confirming = bool(self._outdone) and not borne_out
        if self._outdone >= (_BORNE_OUT_SEARCHES if borne_out else 2):
            self.restarts += 1
            self._start(fix)

    def _start(self, fix: Fix) -> None:
        self.belief = Belief(self.layout, fix, self._rng)
        self.agreement = Agreement(self.layout.site.link.flips)
        self._outdone, self._confirming = 0, False

    def _calibration(self) -> tuple[Array, Array]:
        """Scale and offset, and their sigmas. They may have been learned while the track went astray."""
        layout = self.layout
        terms, prior = slice(layout.scale, layout.biases), layout.prior()[1]
        if self.belief is None or self._taken < _YOUNG:
            return self._inherited[terms], np.sqrt(np.diag(prior)[terms])
        P = np.minimum(self.belief.filter.covariance + _REOPENED * prior, prior)
        return self.mean[terms], np.sqrt(np.diag(P)[terms])

    def _spheres(self, readings: list[Reading], stamp: int) -> Spheres:
        layout, settings = self.layout, self.layout.site.calibration
        common = self.level.sigma**2 + settings.slow_sigma**2 + settings.bias_sigma**2
        rows = []
        for reading in readings:
            distance = reading.range - settings.offset
            variance = common + reading.step**2 / 4 + (_WANDER * (stamp - reading.stamp) / 1e9) ** 2
            shortest = -math.inf if reading.censored is Bound.BELOW else distance
            rows.append((shortest, math.inf if reading.censored is Bound.ABOVE else distance, math.sqrt(variance)))
        centres = (1 + settings.scale) * np.array([layout.sensors[reading.sensor] for reading in readings])
        shortest_ones, longest_ones, sigmas = np.array(rows).T
        return Spheres(
            centres, shortest_ones, longest_ones, sigmas, *self._calibration(), layout.dimensions, layout.side
        )
