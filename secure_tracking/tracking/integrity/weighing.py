"""Weighs the explanations of an installation by their evidence."""

import math
from operator import attrgetter

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.site.site import Site
from secure_tracking.tracking.integrity.explanations import (
    SOUND,
    Fit,
    calibrations,
    faults,
    fitted,
    from_the_middle,
    height,
)
from secure_tracking.tracking.integrity.fitting import Problem

Weighted = list[tuple[float, Fit]]  # the likeliest first

# In units of the expected noise: where a sound site is doubted, what still fits, and what is a poor fit.
_NOISY, FITS, POOR_FIT = 1.25, 1.3, 2.5
_QUIET = 0.65
NEGLIGIBLE = 0.01
_STRAINED = 3.0  # the sum of squares of terms over their priors
_LEAVES = 0.55  # of the sound site's noise: a rival that does not fit counts only if it leaves less
_MOST_SUSPECTS = 8
_LOW = 0.4  # m
_ONE_DIRECTION = 0.85  # the length of the mean line of sight
_score = attrgetter("score")


def sound_of(weighted: Weighted) -> Fit:
    return next(fit for _, fit in weighted if fit.explanation is SOUND)


def weigh(site: Site, target: str, problem: Problem, names: list[str], start: Array, depth: int) -> Weighted:
    """Rivals are tried where the sound site gives cause, and else by `depth`.

    1 tries the likeliest calibration and the height, 2 all calibrations, and 3 the sensors' faults too.
    """
    sound = fitted(SOUND, problem, names, start, search=False)
    if sound.noise > _NOISY:
        sound = max(sound, fitted(SOUND, problem, names, start, search=True), key=_score)
    if sound.score == -math.inf:
        return [(1.0, sound._replace(positions=start, noise=1.0))]
    fits, strains = [sound], sound.strains**2
    # Where the residuals are small already, no fault could remove enough of them to be named.
    is_strained = strains[2:].sum() > len(names) / 2 + 2 * _STRAINED
    is_faulty = sound.noise > _NOISY or (is_strained and sound.noise > _QUIET)
    depth = max(depth, 3 * is_faulty, 2 * (is_strained or strains[:2].sum() > _STRAINED))
    rivals = list(faults(_suspects(problem, names, sound), len(names))) if depth > 2 else []
    # From one direction a wrong calibration looks like a move, and only the sensors' flaws would speak for one.
    if sound.noise > _NOISY or (depth and _surrounds(problem, sound)):
        rivals += list(calibrations(site))[: None if depth > 1 else 1]
        rivals += [height(site.targets[target].height is not None)] * (problem.dimensions == 2)
    for rival in rivals:
        fit = fitted(rival, problem, names, start, sound.noise > 2 * _NOISY, sound)
        if rival.offset_sigma > 1:
            fit = max(fit, from_the_middle(fit, problem, names), key=_score)
        # A height that is small or unlikely is no news.
        is_news = rival.kind != "height" or (abs(fit.terms[-1]) > _LOW and fit.score > sound.score - 1)
        if is_news and fit.score > -math.inf and fit.noise <= max(FITS, _LEAVES * sound.noise):
            fits.append(fit)
    fits.sort(key=_score, reverse=True)
    weights = np.exp([fit.score - fits[0].score for fit in fits])
    return list(zip((weights / weights.sum()).tolist(), fits, strict=True))


def _suspects(problem: Problem, names: list[str], sound: Fit) -> list[str]:
    distances = np.linalg.norm(sound.positions[:, None] - problem.places, axis=2)
    misses = np.abs(problem.ranges - (problem.stretch + sound.terms[0]) * distances - sound.terms[1])
    worst = np.argsort(-np.nanmean(np.minimum(misses, 3.0), axis=0), kind="stable")
    return [names[index] for index in worst[:_MOST_SUSPECTS]]


def _surrounds(problem: Problem, sound: Fit) -> bool:
    """Whether the sensors of most rounds lie in more than one direction."""
    heard = np.isfinite(problem.ranges)
    sights = (sound.positions[:, None] - problem.places) * heard[..., None]
    total = (sights / (np.linalg.norm(sights, axis=2, keepdims=True) + 1e-9)).sum(1)
    return bool((np.linalg.norm(total, axis=1) / np.maximum(heard.sum(1), 1)).mean() < _ONE_DIRECTION)
