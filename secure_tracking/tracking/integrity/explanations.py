"""The accounts of an installation that compete for a set of rounds, and the site that each amounts to."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.site.site import Site
from secure_tracking.tracking.integrity.fitting import EVERYONE, NOBODY, Problem, fit

_FIXED = 1e-6
# The log of each kind's prior odds against a sound site. The sensors, or their pairs, share that of a fault.
_FAULT_ODDS, _HEIGHT_ODDS = -4.0, -2.0
# The standard deviations of the offset and of each bias, in m, and the odds: UWB with no calibration, and Wi-Fi.
_WIDE_CALIBRATIONS = ((0.5, 0.35, -3.5), (0.6, 0.0, -3.5), (4.0, 0.0, -4.5), (4.0, 0.4, -5.0), (4.0, 1.2, -6.0))
_MOVE, _LIE, _HEIGHT = 1.5, 1.5, 1.5  # m
_EXPLAINS = 0.7
_BIAS_OF_NOISE = 0.4
_ERRATIC = 15.0  # times the noise


class Explanation(NamedTuple):
    """The `kind` is sound, calibration, height, swapped, misplaced, biased or erratic."""

    kind: str
    sensors: tuple[str, ...] = ()
    odds: float = 0.0
    offset_sigma: float = 0.0
    bias_sigma: float = 0.0


class Fit(NamedTuple):
    explanation: Explanation
    score: float  # the log of its posterior probability, but for a constant
    noise: float  # over the expected one
    terms: Array
    positions: Array  # of each round
    spreads: Array  # a position's covariance from the terms' uncertainty, and from the expected noise
    strains: Array  # each term over its prior's standard deviation

    def is_proven(self, sound: "Fit") -> bool:
        """Real radios' errors follow the place, so any freedom fits a little better. A fault must explain most."""
        return not self.explanation.sensors or self.noise <= _EXPLAINS * sound.noise


SOUND = Explanation("sound")


def height(is_stated: bool) -> Explanation:
    """Many a site lists no heights, and then tracks in the sensors' plane by default."""
    return Explanation("height", (), _FAULT_ODDS if is_stated else _HEIGHT_ODDS)


def calibrations(site: Site) -> Iterator[Explanation]:
    """What the site fixes stays fixed."""
    settings = site.calibration
    for offset, bias, odds in _WIDE_CALIBRATIONS:
        if settings.offset_sigma and (settings.bias_sigma or not bias):
            yield Explanation("calibration", (), odds, offset, bias)


def faults(suspects: Sequence[str], count: int) -> Iterator[Explanation]:
    """Those of some of `count` sensors."""
    for name in suspects:
        for kind in ("misplaced", "biased", "erratic"):
            yield Explanation(kind, (name,), _FAULT_ODDS - math.log(count))
    for pair in combinations(sorted(suspects), 2):
        yield Explanation("swapped", pair, _FAULT_ODDS - math.log(count * (count - 1) / 2))


def fitted(
    explanation: Explanation, sound: Problem, names: list[str], start: Array, search: bool, near: Fit | None = None
) -> Fit:
    """It starts from the positions `start`, or from a fit that is `near`."""
    kind, own = explanation.kind, [names.index(name) for name in explanation.sensors]
    priors, places, sigmas, mover = sound.priors.copy(), sound.places.copy(), sound.sigmas.copy(), NOBODY
    terms, positions, spreads = np.zeros(len(priors)), start.copy(), np.zeros((2, 3, 3))
    priors[1], priors[2:-3] = max(priors[1], explanation.offset_sigma), max(priors[2], explanation.bias_sigma)
    if kind == "swapped":
        places[own] = places[own[::-1]]
    elif kind == "misplaced":
        mover, priors[-3:] = own[0], (_MOVE, _MOVE, _MOVE / 2 if sound.dimensions == 3 else _FIXED)
    elif kind == "biased":
        priors[2 + own[0]] = _LIE
    elif kind == "erratic":
        sigmas[own] *= _ERRATIC
    elif kind == "height":
        # At the sensors' own height no range depends on it.
        mover, priors[-1], terms[-1] = EVERYONE, _HEIGHT, -_HEIGHT / 2 * (abs(places[:, 2].mean()) < _HEIGHT / 2)
    if near and not search:
        terms[:-3], positions = near.terms[:-3], near.positions.copy()
    problem = sound._replace(places=places, sigmas=sigmas, mover=mover, priors=priors)
    cost, noise = fit(problem, terms, positions, near.noise if near else 1.0, search, spreads)
    score = explanation.odds - cost if math.isfinite(cost) and np.isfinite(positions).all() else -math.inf
    return Fit(explanation, score, noise, terms, positions, spreads, terms / priors)


def from_the_middle(other: Fit, sound: Problem, names: list[str]) -> Fit:
    """The same explanation from another start: an offset of metres can pass for a target outside the sensors."""
    terms, middle = np.zeros(len(other.terms)), np.zeros(other.positions.shape)
    middle[:, 2] = sound.side
    terms[1] = np.nanmedian(sound.ranges - np.linalg.norm(sound.places, axis=1))
    return fitted(
        other.explanation, sound, names, middle, False, other._replace(terms=terms, positions=middle, noise=8.0)
    )


def sound_priors(site: Site, count: int, noise: float) -> Array:
    """Noisy radios have large biases too."""
    settings = site.calibration
    bias = settings.bias_sigma and max(settings.bias_sigma, _BIAS_OF_NOISE * noise)
    sigmas = [settings.scale_sigma, settings.offset_sigma, *[bias] * count, 0.0, 0.0, 0.0]
    return np.maximum(sigmas, _FIXED)


def corrected(site: Site, target: str, found: Fit, names: list[str]) -> Site:
    """The site as the fit has it. The target keeps its dimensions and its plane."""
    (kind, own, *_), (scale, offset, *biases), move = found.explanation, found.terms[:-3].tolist(), found.terms[-3:]
    places = {name: np.array(sensor.xyz) for name, sensor in site.sensors.items()}
    if kind == "swapped":
        places[own[0]], places[own[1]] = places[own[1]], places[own[0]]
    for name in site.sensors if kind == "height" else own * (kind == "misplaced"):
        places[name] = places[name] + move
    bias_of = dict(zip(names, biases, strict=True))
    sensors = {
        name: replace(sensor, position=tuple(places[name].tolist()), offset=sensor.offset + bias_of.get(name, 0.0))
        for name, sensor in site.sensors.items()
    }
    stated = site.calibration
    return replace(
        site,
        sensors=sensors,
        targets={target: replace(site.targets[target], height=site.height_of(target))},
        motion=replace(site.motion, dimensions=3),
        calibration=replace(stated, scale=min(max(stated.scale + scale, -0.5), 1.0), offset=stated.offset + offset),
    )
