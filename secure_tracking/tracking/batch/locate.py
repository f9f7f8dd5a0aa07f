"""Robust least squares on single rounds of values, many at once: for a fix, and to start a fit."""

import statistics
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.tracking.target_model import TargetModel

# A value further off than this many sigmas is an outlier.
GATE = 3.0
# Beside a sharp range from kilometres away, rounding would swallow the prior, and leave a singular matrix.
_RIDGE = 1e-12


class Located(NamedTuple):
    states: Array
    residuals: Array  # in sigmas, and 0 where there is no value
    costs: Array  # twice the negative logarithm of the posterior
    information: Array  # of the free terms


def locate(
    model: TargetModel,
    sources: Sequence[str],
    values: Array,
    sigmas: Array,
    states: Array,
    terms: Array,
    prior: tuple[Array, Array],
    softness: Sequence[float],
    beyond: Array | int = 0,
) -> Located:
    """Move the `terms` of each state, which begin with its position, to fit its row of `values`.

    `prior` is their mean and precisions. There is one step for each `softness`, which multiplies the gate: the loss
    must harden as the states settle, or far starts are taken for outliers. `beyond` marks values that are only limits.
    """
    states, (centre, precisions), d = states.copy(), prior, model.dimensions
    is_given, floats = np.isfinite(values), model.floats(sources)
    longest = max(statistics.median(np.abs(values[is_given]).tolist() or [0.0]), model.scales.size) / 2
    ridge, pull = 1 + _RIDGE * np.eye(len(terms)), np.diag(precisions)
    for soft in (*softness, 0.0):
        residuals, slopes = model.linearize(sources, values, states, terms)
        binds = is_given & (residuals * beyond >= 0)
        residuals = np.where(binds, residuals, 0.0) / sigmas
        weights = binds / (1 + (residuals / (GATE * max(soft, 1.0))) ** 2) ** 2
        if model.floating:
            # The best offset of the pseudoranges goes with the position, so only what differs from the mean counts.
            shares = weights * floats / sigmas**2
            shares /= shares.sum(1, keepdims=True) + 1e-300
            slopes = slopes - floats[:, None] * (shares[:, None] @ slopes)
            residuals = residuals - binds * floats * (shares * residuals * sigmas).sum(1, keepdims=True) / sigmas
        slopes = slopes / sigmas[..., None]
        weighted = (slopes * weights[..., None]).transpose(0, 2, 1)
        information, apart = (weighted @ slopes) * ridge + pull, centre - states[:, terms]
        if soft:
            steps = np.linalg.solve(information, weighted @ residuals[..., None] + (precisions * apart)[..., None])
            lengths = np.sqrt((steps[:, :d] ** 2).sum(1))
            states[:, terms] += steps[..., 0] / np.maximum(lengths / longest, 1.0)
    costs = np.minimum(residuals**2, GATE**2).sum(1) + (precisions * apart**2).sum(1)
    return Located(states, residuals, costs, information)
