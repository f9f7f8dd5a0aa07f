"""Weighs the explanations of an installation against each other, and chooses the one to track under."""

import math
import statistics
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.site.site import Site
from secure_tracking.track_warning import TrackWarning
from secure_tracking.tracking.integrity.cover import cover
from secure_tracking.tracking.integrity.explanations import (
    SOUND,
    Fit,
    calibrations,
    corrected,
    faults,
    fitted,
    height,
    sound_priors,
)
from secure_tracking.tracking.integrity.fitting import NOBODY, Problem
from secure_tracking.tracking.integrity.history import History
from secure_tracking.tracking.integrity.rounds import Round, Rounds
from secure_tracking.tracking.integrity.verdict import POOR_FIT, verdict
from secure_tracking.tracking.ranging.model import RangeModel

# A sound site is doubted when its noise is this many times the expected, or when its terms strain their priors.
_NOISY, _STRAINED = 1.25, 3.0
# A rival counts if it leaves this many times the expected noise, or this share of what the sound site leaves.
_FITS, _EXPLAINS = 1.3, 0.55
_MOST_SUSPECTS = 6
_CALM = 6  # audits in a row
_NEGLIGIBLE, _UNPROVEN = 0.01, 0.25
# The fits take the rounds' errors as independent, but they last, so the fits' variances count this many times.
_LASTING = 2.0
_LOW = 0.4  # m
_ONE_DIRECTION = 0.85  # the length of the mean line of sight
_LEAST_SIGMA = 0.04  # m
_WORTH_ADOPTING = 0.03  # m
_FEWEST_TO_NAME, _STANDING = 8, 5 * 10**9
_LONGEST_WAIT, _LONGEST_ROUTINE = 32, 128  # rounds


class Correction(NamedTuple):
    site: Site
    stamp: int
    position: Array  # at that stamp
    noise: float  # m


class Audit:
    """`doubt` is the covariance that the filter cannot know of: from the rival explanations, and from a poor fit."""

    def __init__(self, site: Site, target: str, stated: RangeModel) -> None:
        self._site, self._target, self._model = site, target, stated
        self._rounds, self._wait, self._calm, self.noise = Rounds(), 0, 0, site.noise.sigma
        self._adopted: tuple[Fit, list[str]] | None = None
        self.doubt: Array | None = None
        self._warnings: list[TrackWarning] = []
        self._named_from = self._count = 0
        self._suspected: set[str] = set()  # a new suspect brings the next audit forward
        self._routine, self._has_rivals = _FEWEST_TO_NAME, False

    def warnings(self, stamp: int) -> list[TrackWarning]:
        """The first rounds fit many explanations, so none is named before the target has moved or stood a while."""
        return self._warnings if len(self._rounds.kept) >= _FEWEST_TO_NAME or stamp >= self._named_from else []

    @property
    def is_calm(self) -> bool:
        return self._calm > _CALM and self.doubt is None

    @property
    def moved(self) -> tuple[str, ...]:
        """The sensors whose positions come from the track, and so cannot vouch for it."""
        explanation = self._adopted[0].explanation if self._adopted else SOUND
        return explanation.sensors if explanation.kind == "misplaced" else ()

    def add(self, new: Round, histories: Mapping[str, History], suspects: set[str]) -> Correction | None:
        """`suspects` are the sensors that the filter already all but ignores."""
        if len(new.ranges) <= self._model.dimensions or not self._rounds.add(new, self.noise):
            return None
        kept, self._wait, self._count = self._rounds.kept, self._wait - 1, self._count + 1
        if self._wait > 0 and not (suspects - self._suspected):
            return None
        (names, ranges), self._suspected = self._rounds.table(), self._suspected | suspects
        problem = self._problem(names, ranges, histories)
        start = np.array([each.position for each in kept]) - self._model.origin
        weighted = self._weigh(problem, names, start)
        self._has_rivals = weighted[0][0] < 1 - _NEGLIGIBLE or weighted[0][1].explanation is not SOUND
        if self._count >= self._routine:
            self._routine = self._count + min(self._count, _LONGEST_ROUTINE)
        chosen = self._choose(weighted, suspects)
        self._named_from = kept[0].stamp + _STANDING
        self._warnings = verdict(self._site, self._target, weighted, names)
        held, assumed = self._site.calibration.bias_sigma, problem.priors[2]
        # Where nothing is corrected, the filter's own way of discounting sensors decides where the track lies.
        tracked = start if chosen.explanation is SOUND else chosen.positions
        self.doubt = _doubt(weighted, tracked, 1 - (held / assumed) ** 2 if assumed > 2 * held > 0 else 0.0)
        best, correction = weighted[0][1], self._adopt(chosen, names)
        is_calm = correction is None and (weighted[0][0] > 0.95 or len(kept) > 4 * _FEWEST_TO_NAME)
        self._calm = self._calm + 1 if is_calm else 0
        self._wait = min(len(kept) // 8 + self._calm * len(kept) // 6, _LONGEST_WAIT)
        if best.noise > POOR_FIT and len(kept) > 4 * _FEWEST_TO_NAME:
            # The installation may have changed since the first rounds.
            self._rounds.forget_oldest()
        return correction

    def _problem(self, names: list[str], ranges: Array, histories: Mapping[str, History]) -> Problem:
        site, model, settings = self._site, self._model, self._site.calibration
        noises = [noise for name in names if (noise := histories[name].noise(fewest=4)) is not None]
        self.noise = statistics.median(noises) if noises else site.noise.sigma
        steps = np.array([max(histories[name].heard.step, site.link_of(name).resolution) for name in names])
        sigmas = np.maximum(np.sqrt(self.noise**2 + settings.slow_sigma**2 + steps**2 / 6), _LEAST_SIGMA)
        places = np.array([model.sensors[name] for name in names])
        reach = 2 * max(math.sqrt(model.spread), float(np.nanmedian(ranges[-1])), 1.0)
        stated = ranges - [model.offsets[name] for name in names]
        priors = sound_priors(site, len(names), self.noise)
        return Problem(stated, sigmas, places, 1 + settings.scale, model.dimensions, model.side, reach, NOBODY, priors)

    def _weigh(self, problem: Problem, names: list[str], start: Array) -> list[tuple[float, Fit]]:
        """The likeliest first. Each further group is tried only where the sound site gives cause."""
        sound = fitted(SOUND, problem, names, start, search=False)
        if sound.noise > _NOISY:
            sound = max(sound, fitted(SOUND, problem, names, start, search=True), key=lambda fit: fit.score)
        if sound.score == -math.inf:
            return [(1.0, sound._replace(positions=start, noise=1.0))]
        fits, strains = [sound], sound.strains**2
        is_faulty = sound.noise > _NOISY or strains[2:].sum() > len(names) / 2 + 2 * _STRAINED or bool(self._adopted)
        rivals = list(faults(self._suspects(problem, names, sound), len(names))) if is_faulty else []
        # From one direction a wrong calibration looks like a move, and only the sensors' flaws would speak for one.
        has_cause, is_routine = is_faulty or strains[:2].sum() > _STRAINED, self._count >= self._routine
        has_cause = has_cause or self._has_rivals
        if sound.noise > _NOISY or ((has_cause or is_routine) and _surrounds(problem, sound)):
            # A sound site fits a wrong calibration or height nearly as well, so now and then the likeliest are tried.
            rivals += list(calibrations(self._site))[: None if has_cause else 1]
            rivals += [height(self._site.targets[self._target].height is not None)] * (problem.dimensions == 2)
        fits += [fitted(rival, problem, names, start, sound.noise > 2 * _NOISY, sound) for rival in rivals]
        fits = [fit for fit in fits if fit is sound or fit.noise <= max(_FITS, _EXPLAINS * sound.noise)]
        # A height that is small or unlikely is no news.
        fits = [
            f for f in fits if f.explanation.kind != "height" or (abs(f.terms[-1]) > _LOW and f.score > sound.score - 1)
        ]
        fits.sort(key=lambda fit: -fit.score)
        weights = np.exp([fit.score - fits[0].score for fit in fits])
        return list(zip((weights / weights.sum()).tolist(), fits, strict=True))

    def _suspects(self, problem: Problem, names: list[str], sound: Fit) -> list[str]:
        distances = np.linalg.norm(sound.positions[:, None] - problem.places, axis=2)
        misses = np.abs(problem.ranges - (problem.stretch + sound.terms[0]) * distances - sound.terms[1])
        worst = np.argsort(-np.nanmean(np.minimum(misses, 3.0), axis=0), kind="stable")
        return [names[index] for index in worst[: _MOST_SUSPECTS + 2 * (len(names) <= _MOST_SUSPECTS + 2)]]

    def _choose(self, weighted: list[tuple[float, Fit]], suspects: set[str]) -> Fit:
        """The likely explanation whose track lies nearest to those of all."""
        sound = next(fit for _, fit in weighted if fit.explanation is SOUND)
        likely = [(weight, fit) for weight, fit in weighted if weight > 0.05 * weighted[0][0]]
        held = self._adopted[0].explanation if self._adopted else SOUND
        # From one place, a moved sensor explains any range.
        has_moved = len(sound.positions) >= _FEWEST_TO_NAME
        proven = [e for e in likely if e[1].is_proven(sound) and (has_moved or e[1].explanation.kind != "misplaced")]
        if not proven:
            return next((fit for _, fit in weighted if fit.explanation == held), sound)

        def risk(entry: tuple[float, Fit]) -> float:
            own = entry[1]
            error = sum(weight * float(((fit.positions - own.positions) ** 2).sum()) for weight, fit in likely)
            return error / (3 if own.explanation == held else 1)

        chosen = min(proven, key=risk)[1] if len(proven) > 1 else proven[0][1]
        kind, sensors = chosen.explanation[:2]
        if kind == "erratic" or (kind == "biased" and sensors[0] in suspects):
            # The filter follows such a sensor's changes within a second, which a correction would not.
            return chosen._replace(explanation=SOUND)
        return chosen if self._site.calibration.adapt else sound

    def _adopt(self, chosen: Fit, names: list[str]) -> Correction | None:
        before, is_sound = self._adopted, chosen.explanation is SOUND
        if before is None and is_sound:
            return None
        if before and (before[0].explanation[:2], before[1]) == (chosen.explanation[:2], names):
            change = np.abs(chosen.terms - before[0].terms)
            if max(change[1:].max(), change[0] * math.sqrt(self._model.spread)) < max(_WORTH_ADOPTING, self.noise / 3):
                return None
        self._adopted = None if is_sound else (chosen, names)
        site = self._site if is_sound else corrected(self._site, self._target, chosen, names)
        return Correction(site, self._rounds.kept[-1].stamp, chosen.positions[-1] + self._model.origin, self.noise)


def _doubt(weighted: list[tuple[float, Fit]], tracked: Array, unmodelled: float) -> Array | None:
    """`unmodelled` is the share of the variance of a sound site's biases that the filter does not hold."""
    doubt, sound = np.zeros((3, 3)), next(fit for _, fit in weighted if fit.explanation is SOUND)
    for weight, fit in weighted:
        if weight < _NEGLIGIBLE:
            continue
        apart = (fit.positions - tracked) * (fit is not sound or fit.noise > _FITS or weight < 0.5)
        own = apart.T @ apart / len(apart) + np.outer(apart[-1], apart[-1]) / 2
        if fit.explanation.kind == "height":
            own[2, 2] += fit.terms[-1] ** 2
        spread = fit.spreads[0] * (unmodelled if fit.explanation.kind in ("sound", "erratic") else 1.0)
        # Only part of a lasting error shows in the residuals. The rest moves the position.
        misfit = _LASTING * fit.spreads[1] * max(fit.noise**2 - _FITS**2, 0.0)
        doubt += (cover(weight) if fit.is_proven(sound) else _UNPROVEN * weight) * (own + _LASTING * (spread + misfit))
    return doubt if doubt.any() and np.isfinite(doubt).all() else None


def _surrounds(problem: Problem, sound: Fit) -> bool:
    """Whether the sensors of most rounds lie in more than one direction."""
    sights = (sound.positions[:, None] - problem.places) * np.isfinite(problem.ranges)[..., None]
    total = (sights / (np.linalg.norm(sights, axis=2, keepdims=True) + 1e-9)).sum(1)
    return bool((np.linalg.norm(total, axis=1) / np.isfinite(problem.ranges).sum(1)).mean() < _ONE_DIRECTION)
