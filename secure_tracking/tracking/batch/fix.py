"""Positions from the newest observations alone: before there is a track, and when they no longer fit it."""

import statistics
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.tracking.batch.locate import GATE, locate
from secure_tracking.tracking.mixture import RIVALS
from secure_tracking.tracking.observation import Observation
from secure_tracking.tracking.target_model import TargetModel

_STARTS, _MOST_FIXES = 32, 4
_WORSE = 8.0  # twice the logarithm of the odds at which a solution is left out
_MOVING = 2.0  # times the usual speed


class Fix(NamedTuple):
    mean: Array
    covariance: Array
    odds: float  # the logarithm, against the best
    outliers: frozenset[str]  # the sources that it does not explain


def fixes(
    model: TargetModel, observations: Sequence[Observation], noise: float, mean: Array, sigmas: Array
) -> list[Fix]:
    """The distinct solutions from many starts, the best first. `mean` and `sigmas` say what is known of the state.

    The constants are solved for too: taken as noise, they would hide a sensor that lies.
    """
    d, sources, speed = model.dimensions, [each.source for each in observations], _MOVING * model.scales.speed
    values, beyond = np.array([(each.value, each.beyond) for each in observations]).T
    errors = np.array(
        [
            _error(model, each, noise, model.scales.speed * (observations[-1].stamp - each.stamp) / 1e9)
            for each in observations
        ]
    )
    ranged = [column for column, source in enumerate(sources) if source not in model.others]
    places, radii = np.array([model.ranges.places[sources[column]][:d] for column in ranged]), np.abs(values[ranged])
    states, table, turn = np.tile(mean, (_STARTS, 1)), np.tile(values, (_STARTS, 1)), np.arange(_STARTS) % len(ranged)
    states[:, :d] = places[turn] + _directions(d) * radii[turn, None]
    # Most starts settle without one source, so that one of them has never seen the outlier.
    fewer = np.where(
        (np.arange(_STARTS)[:, None] % (len(values) + 1) == np.arange(len(values)))
        & (len(values) > model.unknowns + 1),
        np.nan,
        table,
    )
    # A weak pull home settles the directions that no value constrains.
    reach = np.maximum(model.installation.home_variances * 2, max(statistics.median(radii.tolist()), model.error) ** 2)
    terms = np.append(np.arange(d), model.constants[sigmas[model.constants] > 0])
    centre, precisions = (
        np.append(model.installation.home, mean[terms[d:]]),
        1 / np.append(reach, sigmas[terms[d:]] ** 2),
    )
    # Far from a solution, the constants would take the blame.
    states = locate(
        model, sources, fewer, errors, states, terms[:d], (centre[:d], precisions[:d]), [1e4] * 5, beyond
    ).states
    states = locate(
        model, sources, fewer, errors, states, terms, (centre, precisions), (100, 30, 10, 3, 1), beyond
    ).states
    found = locate(model, sources, table, errors, states, terms, (centre, precisions), [1] * 4, beyond)
    results: list[Fix] = []
    # Exact mirror images tie. Rounded, the order of the starts decides between them, and not the processor's last bit.
    excess = np.round(found.costs - found.costs.min(), 6)
    is_left = excess <= _WORSE
    while is_left.any() and len(results) < _MOST_FIXES:
        start, covariance = np.where(is_left, excess, np.inf).argmin(), np.diag(sigmas**2)
        covariance[terms[:, None], terms] = np.linalg.inv(found.information[start])
        covariance[d : 2 * d, d : 2 * d] = speed**2 * np.eye(d)
        residuals = zip(sources, found.residuals[start].tolist(), strict=True)
        outliers = frozenset(source for source, residual in residuals if abs(residual) > GATE)
        results.append(Fix(found.states[start], covariance, -excess[start] / 2, outliers))
        apart = (found.states[:, :d] - found.states[start, :d]).T
        is_left &= (apart * np.linalg.solve(covariance[:d, :d], apart)).sum(0) > RIVALS
    return results


def _error(model: TargetModel, observation: Observation, noise: float, travel: float) -> float:
    """An older value counts for less, since the target may have moved."""
    if observation.source in model.others:
        return model.error_of(observation.source) * (1 + travel / model.error)
    return float(np.linalg.norm([model.errors.total(noise), observation.step / 2, travel]))


@cache
def _directions(dimensions: int) -> Array:
    """A unit vector for each start. They are always the same, so that a fix depends on the observations alone."""
    directions = np.random.default_rng(0).standard_normal((_STARTS, dimensions))
    return directions / np.linalg.norm(directions, axis=1, keepdims=True)
