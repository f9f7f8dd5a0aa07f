"""Decides when to weigh the explanations of an installation, and which one to track under."""

import math
import statistics
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.errors import InputError
from secure_tracking.site.site import Site
from secure_tracking.track_warning import TrackWarning
from secure_tracking.tracking.integrity.doubt import doubt_of
from secure_tracking.tracking.integrity.explanations import SOUND, Explanation, Fit, corrected, sound_priors
from secure_tracking.tracking.integrity.fitting import NOBODY, Problem
from secure_tracking.tracking.integrity.history import History
from secure_tracking.tracking.integrity.rounds import Round, Rounds
from secure_tracking.tracking.integrity.verdict import verdict
from secure_tracking.tracking.integrity.weighing import NEGLIGIBLE, POOR_FIT, Weighted, sound_of, weigh
from secure_tracking.tracking.ranging.model import RangeModel

_CALM = 6  # audits in a row
_LEAST_SIGMA, _WORTH_ADOPTING = 0.04, 0.03  # m
_FADING, _FORGETTING, _WORSE = 0.7, 0.98, 1.35
_PLAIN_WAIT = 12  # rounds between audits that have few rivals to fit
_STANDING = 5 * 10**9
# In rounds: those that show a target has moved, those that are plenty, and the most between audits and routine checks.
_MOVED, _PLENTY, _LONGEST_WAIT, _LONGEST_ROUTINE = 8, 32, 32, 128


class Correction(NamedTuple):
    site: Site
    stamp: int
    position: Array  # at that stamp
    noise: float  # m


class Audit:
    """`doubt` is to be added to the position's covariance, and `noise` is the ranges' white noise."""

    def __init__(self, site: Site, target: str, stated: RangeModel) -> None:
        self._site, self._target, self._model = site, target, stated
        self._rounds, self.noise = Rounds(), site.noise.sigma
        self.doubt: Array | None = None
        self._lingering: Array | None = None
        self._adopted: tuple[Fit, list[str]] | None = None
        self._warnings: list[TrackWarning] = []
        self._suspected: set[str] = set()
        self._first = self._count = self._wait = self._calm = self._depth = 0
        self._routine, self._last_fit = _MOVED, (math.inf, 0)

    @property
    def is_calm(self) -> bool:
        return self._calm > _CALM and self.doubt is None

    @property
    def moved(self) -> tuple[str, ...]:
        """The sensors whose positions come from the track, and so cannot vouch for it."""
        return self._held.sensors if self._held.kind == "misplaced" else ()

    @property
    def _held(self) -> Explanation:
        return self._adopted[0].explanation if self._adopted else SOUND

    def warnings(self, stamp: int) -> list[TrackWarning]:
        """The first rounds fit many explanations, so none is named before the target has moved or stood a while."""
        return self._warnings if len(self._rounds.kept) >= _MOVED or stamp - self._first >= _STANDING else []

    def add(self, new: Round, histories: Mapping[str, History], suspects: set[str]) -> Correction | None:
        """`suspects` are the sensors that the filter all but ignores. A new one brings the next audit forward."""
        if len(new.ranges) <= self._model.dimensions or not self._rounds.add(new, self.noise):
            return None
        self._first = self._first if self._count else new.stamp
        kept, self._wait, self._count = self._rounds.kept, self._wait - 1, self._count + 1
        if self._wait > 0 and suspects <= self._suspected:
            return None
        (names, ranges), self._suspected = self._rounds.table(), self._suspected | suspects
        problem = self._problem(names, ranges, histories)
        start = np.array([each.position for each in kept]) - self._model.origin
        # A sound site fits a wrong calibration or height nearly as well, so now and then those are tried anyway.
        if is_routine := self._count >= self._routine:
            self._routine = self._count + min(self._count, _LONGEST_ROUTINE)
        weighted = weigh(self._site, self._target, problem, names, start, max(self._depth, is_routine))
        (weight, best), chosen = weighted[0], self._choose(weighted, suspects)
        self._warnings = verdict(self._site, self._target, weighted, names)
        # Where nothing is corrected, the filter's own way of discounting sensors decides where the track lies.
        self._set_doubt(weighted, start if chosen.explanation is SOUND else chosen.positions, problem.priors[2])
        correction = self._adopt(chosen, names)
        self._depth = 3 if self._adopted else 2 * (weight < 1 - NEGLIGIBLE or best.explanation is not SOUND)
        self._calm = self._calm + 1 if correction is None and (weight > 0.95 or len(kept) > _PLENTY) else 0
        self._wait = min(len(kept) // 8 + self._calm * len(kept) // 6, _LONGEST_WAIT)
        self._wait = min(self._wait, _PLAIN_WAIT) if len(weighted) < 4 else self._wait
        self._notice_change(best.noise)
        return correction

    def _notice_change(self, noise: float) -> None:
        """A fit that has become worse may mean that the installation has changed, so older rounds would mislead."""
        kept, (before, stamp) = self._rounds.kept, self._last_fit
        # Real radios fit better here and worse there, so the worst recent fit is the measure.
        usual = max(noise, _FORGETTING * before) if before < math.inf else noise
        self._last_fit = usual if len(kept) >= _MOVED else before, kept[-1].stamp
        if noise > _WORSE * before:
            self._rounds.forget(sum(each.stamp <= stamp for each in kept))
            self._depth, self._calm, self._wait = 3, 0, 0
        elif noise > POOR_FIT and len(kept) > _PLENTY:
            self._rounds.forget(len(kept) // 4)

    def _problem(self, names: list[str], ranges: Array, histories: Mapping[str, History]) -> Problem:
        site, model, settings = self._site, self._model, self._site.calibration
        heard = [histories[name] for name in names if name in histories]
        noises = [noise for history in heard if (noise := history.noise(fewest=4)) is not None]
        self.noise = statistics.median(noises) if noises else site.noise.sigma
        step = max((max(own.heard.step, site.link_of(own.heard.sensor).resolution) for own in heard), default=0.0)
        sigma = max(math.sqrt(self.noise**2 + settings.slow_sigma**2 + step**2 / 6), _LEAST_SIGMA)
        places, sigmas = np.array([model.sensors[name] for name in names]), np.full(len(names), sigma)
        reach = 2 * max(math.sqrt(model.spread), statistics.median(self._rounds.kept[-1].ranges.values()), 1.0)
        stated = ranges - [model.offsets[name] for name in names]
        priors = sound_priors(site, len(names), self.noise)
        return Problem(stated, sigmas, places, 1 + settings.scale, model.dimensions, model.side, reach, NOBODY, priors)

    def _choose(self, weighted: Weighted, suspects: set[str]) -> Fit:
        """The likely explanation whose track lies nearest to those of all."""
        sound, held = sound_of(weighted), self._held
        likely = [(weight, fit) for weight, fit in weighted if weight > 0.05 * weighted[0][0]]
        # From one place, a moved sensor explains any range.
        has_moved = len(sound.positions) >= _MOVED
        proven = [
            fit for _, fit in likely if fit.is_proven(sound) and (has_moved or fit.explanation.kind != "misplaced")
        ]
        if not proven:
            return next((fit for _, fit in weighted if fit.explanation == held), sound)

        def risk(own: Fit) -> float:
            error = sum(weight * float(((fit.positions - own.positions) ** 2).sum()) for weight, fit in likely)
            return error / (3 if own.explanation == held else 1)

        chosen = min(proven, key=risk) if len(proven) > 1 else proven[0]
        kind, sensors = chosen.explanation[:2]
        if kind == "erratic" or (kind == "biased" and sensors[0] in suspects):
            # The filter follows such a sensor's changes within a second, which a correction would not.
            return chosen._replace(explanation=SOUND)
        return chosen if self._site.calibration.adapt else sound

    def _set_doubt(self, weighted: Weighted, tracked: Array, bias_sigma: float) -> None:
        held, before = self._site.calibration.bias_sigma, self._lingering
        doubt = doubt_of(weighted, tracked, 1 - (held / bias_sigma) ** 2 if bias_sigma > 2 * held > 0 else 0.0)
        # A site that fitted badly can fit one stretch of the path by chance, so that doubt fades slowly.
        if weighted[0][1].noise > POOR_FIT and len(tracked) >= _MOVED:
            self._lingering = doubt
        else:
            self._lingering = None if before is None or np.trace(before) < _LEAST_SIGMA**2 else _FADING * before
        self.doubt = max(doubt, self._lingering, key=lambda matrix: -1 if matrix is None else np.trace(matrix))

    def _adopt(self, chosen: Fit, names: list[str]) -> Correction | None:
        before, is_sound = self._adopted, chosen.explanation is SOUND
        if before is None and is_sound:
            return None
        if before and (before[0].explanation[:2], before[1]) == (chosen.explanation[:2], names):
            change = np.abs(chosen.terms - before[0].terms)
            if max(change[1:].max(), change[0] * math.sqrt(self._model.spread)) < max(_WORTH_ADOPTING, self.noise / 3):
                return None
        try:
            site = self._site if is_sound else corrected(self._site, self._target, chosen, names)
        except InputError:
            # Ranges that are nonsense can ask for a site beyond the settings' bounds.
            return None
        self._adopted = None if is_sound else (chosen, names)
        return Correction(site, self._rounds.kept[-1].stamp, chosen.positions[-1] + self._model.origin, self.noise)
