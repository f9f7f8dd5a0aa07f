"""Fits rounds of values under a set of faults: a position for each round, the constants, and the errors' sizes.

It assumes nothing of the motion, so it sees only what the sources say against each other. Linearized, the residuals are
Gaussian with a covariance C that sums the positions' freedom, the constants' priors, each sensor's bias and slow error,
and the white noise. That gives the marginal likelihood, by which sets of faults and sizes of errors are compared.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dsymm
from scipy.linalg.lapack import dpotrf, dpotri

from secure_tracking.arrays import Array
from secure_tracking.tracking.batch.rounds import Rounds
from secure_tracking.tracking.scales import Errors
from secure_tracking.tracking.target_model import TargetModel

# The expected sizes count for these degrees of freedom, as inverse-gamma priors: offset, bias and slow error.
_PRIOR_WEIGHTS = 2.0, 2.0, 3.0
_TIME_BOUNDS = 1 / 3, 3.0  # times the expected slow time, whose logarithm has a standard normal prior
# A residual beyond this many times the usual error is an outlier, at this cost in the logarithm of the evidence.
GROSS, _OUTLIER_COST = 8.0, 2.0
_POOR = 4.0, 1.7
_MOST_STEPS, _SETTLED = 10, 0.3


class Fit(NamedTuple):
    model: TargetModel  # with the faults, and the errors that fit best
    evidence: float  # the logarithm of the marginal likelihood
    stamps: Array
    positions: Array
    shift: Array  # of the last one from the track's
    state: Array  # holds the constants
    biases: dict[str, float]
    covariance: Array  # of the constants, and then the biases

    @property
    def misfit(self) -> float:
        """The slow errors over their expected size."""
        model = self.model
        return model.errors.slow / max(model.expected.slow, model.scales.noise)

    @property
    def is_poor(self) -> bool:
        """Whether much is left unexplained. Biases that are far too large hide part of that."""
        model = self.model
        return self.misfit > _POOR[model.errors.bias > _POOR[0] * model.error]


class Residuals(NamedTuple):
    """What a test for one more fault needs."""

    precision: Array  # C⁻¹
    weighted: Array  # C⁻¹ times the residuals
    slopes: Array  # in the position
    outliers: Array  # the residuals that are gross, and 0 for the rest


class _Step(NamedTuple):
    """What one linearization says. The unknowns are the constants and then the biases, and J holds their slopes."""

    evidence: float
    errors: Errors
    positions: Array
    prior: Array  # the unknowns' variances
    posterior: Array  # their means
    seen: Array  # Jᵀ C⁻¹ J
    slow: Array  # the slow errors' covariance, for each pair of one sensor's values
    residuals: Residuals  # with only the upper triangle of the precision


def fit_rounds(
    rounds: Rounds, model: TargetModel, positions: Array, state: Array, steps: int = _MOST_STEPS
) -> tuple[Fit, Residuals] | None:
    """Gauss-Newton steps from this start, with MacKay's updates of the errors' sizes. None if they diverge."""
    solver, errors, best = _Solver(rounds, model, positions, state), model.errors, None
    for _ in range(steps):
        if (step := solver.step(errors)) is None:
            break
        gain = step.evidence - (best.evidence if best else -math.inf)
        best = step if gain > 0 else best
        if abs(gain) < _SETTLED:
            break
        errors = solver.resized(step)
    if best is None:
        return None
    table, count, state, prior = rounds.table, len(model.constants), state.copy(), best.prior
    state[model.constants], W = best.posterior[:count], best.residuals.precision + best.residuals.precision.T
    W.flat[:: len(W) + 1] /= 2
    biases = dict(zip(table.sources, best.posterior[count:].tolist(), strict=True))
    shift, covariance = best.positions[-1] - table.positions[-1], np.diag(prior) - prior[:, None] * best.seen * prior
    model = model.changed(errors=best.errors)
    fit = Fit(model, best.evidence, table.stamps, best.positions, shift, state, biases, covariance)
    return fit, best.residuals._replace(precision=W)


class _Solver:
    """Holds a state for each round, which each step moves."""

    def __init__(self, rounds: Rounds, model: TargetModel, positions: Array, state: Array) -> None:
        self._rounds, self._model, d, constants = rounds, model, model.dimensions, model.constants
        self._terms, self._holds = np.concatenate([np.arange(d), constants]), holds_in(rounds.table.stamps, model)
        self._offset = constants.tolist().index(model.layout.index("offset"))
        self._variances, self._fixed = model.layout.sigmas()[constants] ** 2, _fixed_covariance(rounds, model)
        self._reach = max(model.scales.size, 30 * model.error) ** 2  # the variance of a position, which is free
        self._constants, self._states = state[constants], state[None].repeat(len(positions), 0)
        self._states[:, :d] = positions

    def step(self, errors: Errors) -> _Step | None:
        rounds, model, table, d = self._rounds, self._model, self._rounds.table, self._model.dimensions
        self._states[:, model.constants] = self._constants * self._holds
        residuals, slopes = model.linearize(table.sources, table.values, self._states, self._terms)
        residuals, slopes = residuals[rounds.rows, rounds.columns], slopes[rounds.rows, rounds.columns]
        sights, by_constants = slopes[:, :d], slopes[:, d:] * self._holds[rounds.rows]
        y = residuals + by_constants @ self._constants
        both = np.concatenate([by_constants, rounds.biases, y[:, None]], 1)  # J, and then y
        prior = np.concatenate([self._variances, [errors.bias**2] * len(table.sources)])
        prior[self._offset] = errors.offset**2
        slow, excess = errors.slow**2 * np.exp(rounds.lags / -errors.slow_time), self._excess(residuals, errors)
        # LAPACK reads and fills one triangle, and takes the matrices transposed.
        C = self._covariance(both[:, :-1], prior, sights, slow, excess)
        lower, failed = dpotrf(C.T, lower=True, overwrite_a=True)
        if failed or not math.isfinite(y.sum()):
            return None
        volume, W = np.log(lower.diagonal()).sum(), dpotri(lower, lower=True, overwrite_c=True)[0].T
        weighted = dsymm(1.0, W.T, both, lower=True)
        alpha, products = weighted[:, -1], both.T @ weighted
        # The positions' own volume would favour the geometries that observe least, so it is taken out again.
        volume -= self._move(sights, alpha, errors)
        penalty = _OUTLIER_COST * np.count_nonzero(excess) + _improbability(errors, rounds)
        evidence, posterior = float(-products[-1, -1] / 2 - volume - penalty), prior * products[:-1, -1]
        self._constants, left = posterior[: len(self._variances)], Residuals(W, alpha, sights, residuals * (excess > 0))
        return _Step(evidence, errors, self._states[:, :d].copy(), prior, posterior, products[:-1, :-1], slow, left)

    def resized(self, step: _Step) -> Errors:
        """MacKay's update: each size's square becomes that of its terms, over their degrees of freedom."""
        rounds, errors, count, (W, alpha, _, _) = self._rounds, step.errors, len(self._variances), step.residuals
        (first, second, flat), own, biases = (
            rounds.sensor_pairs,
            step.prior * step.seen.diagonal(),
            step.posterior[count:],
        )
        slow = step.slow * (1 + (first != second))
        pushes, pulls = slow * alpha[first] * alpha[second], slow * W.take(flat)
        squares = step.posterior.item(self._offset) ** 2, float(biases @ biases), errors.slow**2 * pushes.sum()
        freedoms = own[self._offset], own[count:].sum(), pulls.sum()
        sizes = map(_size, squares, freedoms, _PRIOR_WEIGHTS, rounds.expected)
        time = _logarithms(errors, rounds)[3]
        change = ((pushes - pulls) @ rounds.lags / errors.slow_time / 2 - time) / (freedoms[2] / 4 + 1)
        factor = min(max(math.exp(time + min(max(change, -1.0), 1.0)), _TIME_BOUNDS[0]), _TIME_BOUNDS[1])
        each = zip((*sizes, rounds.expected.slow_time * factor), errors, rounds.learns, strict=True)
        return Errors(*[new if learns else old for new, old, learns in each])

    def _excess(self, residuals: Array, errors: Errors) -> Array:
        """The variance that makes an outlier count for little."""
        bounded = [min(own, 2 * usual) for own, usual in zip(errors, self._model.expected, strict=True)]
        usual = self._rounds.usual_errors(bounded)[self._rounds.columns] ** 2 + self._fixed.diagonal()
        return np.maximum(residuals**2 - GROSS**2 * usual, 0.0)

    def _covariance(self, J: Array, prior: Array, sights: Array, slow: Array, excess: Array) -> Array:
        """C, in its upper triangle."""
        rounds, (first, second, flat) = self._rounds, self._rounds.round_pairs
        C, together = (J * prior) @ J.T + self._fixed, np.einsum("nd,nd->n", sights[first], sights[second])
        if rounds.centring is not None:
            together += rounds.floats[first] * rounds.floats[second]
        entries = C.reshape(-1)
        entries[flat] += self._reach * together
        entries[rounds.sensor_pairs.flat] += slow
        entries[:: len(C) + 1] += excess
        return entries.reshape(C.shape)

    def _move(self, sights: Array, alpha: Array, errors: Errors) -> float:
        """Move each round's position, and return the logarithm of the volume that their freedom adds to C."""
        rounds, model, scales, identity = self._rounds, self._model, self._model.scales, np.eye(sights.shape[1])
        scaled = sights if rounds.centring is None else sights - rounds.centring @ sights
        scaled = scaled * (scales.noise / rounds.noises)[rounds.columns, None]
        normals, moves = rounds.summed(scaled[:, :, None] * scaled[:, None]), rounds.summed(sights * alpha[:, None])
        # Along a direction that the values hardly constrain, their curvature limits the step.
        damped = normals + math.hypot(scales.noise, errors.slow) / scales.size * identity
        self._states[:, : len(identity)] += self._reach * np.linalg.solve(damped, normals @ moves[..., None])[..., 0]
        return np.linalg.slogdet(identity + self._reach / (scales.noise**2 + model.error**2) * normals)[1].sum() / 2


def _size(square: float, freedom: float, weight: float, expected: float) -> float:
    return math.sqrt((max(square, 0.0) + weight * expected**2) / (max(freedom, 0.0) + weight))


def _logarithms(errors: Errors, rounds: Rounds) -> list[float]:
    """Of those that are learned, over their expected sizes."""
    each = zip(errors, rounds.expected, rounds.learns, strict=True)
    return [math.log(own / expected) if learns else 0.0 for own, expected, learns in each]


def _improbability(errors: Errors, rounds: Rounds) -> float:
    *sizes, time = _logarithms(errors, rounds)
    costs = (weight * (size + math.expm1(-2 * size) / 2) for weight, size in zip(_PRIOR_WEIGHTS, sizes, strict=True))
    return sum(costs) + time**2 / 2


def holds_in(stamps: Array, model: TargetModel) -> Array:
    """For each of these times, which of the constants hold then."""
    holds = np.ones((len(stamps), model.layout.size))
    for fault in model.faults:
        holds[:, model.layout[fault.name]] = ((fault.since <= stamps) & (stamps < fault.until))[:, None]
    return holds[:, model.constants]


def _fixed_covariance(rounds: Rounds, model: TargetModel) -> Array:
    """The part of C from the white noise and from erratic sources."""
    fixed = np.diag(rounds.white)
    for fault in model.faults:
        if fault.kind == "erratic":
            own, block = rounds.of(fault.sources[0]), model.block_of(fault)
            fixed[np.ix_(own, own)] += block.sigma**2 * rounds.decay(own, block.time)
    return fixed
