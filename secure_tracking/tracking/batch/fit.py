"""Fits rounds of values under a set of faults: a position for each round, the constants, and the errors' sizes.

It assumes nothing of the motion, so it sees only what the sources say against each other. Linearized, the residuals are
Gaussian with a covariance C that sums the positions' freedom, the constants' priors, each sensor's bias and slow error,
and the white noise. That gives the marginal likelihood, by which sets of faults and sizes of errors are compared.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dsymm
from scipy.linalg.lapack import dpotrf, dpotri

from secure_tracking.arrays import Array
from secure_tracking.tracking.batch.window import Table
from secure_tracking.tracking.scales import Errors
from secure_tracking.tracking.target_model import TargetModel

# The expected sizes count for these degrees of freedom, as inverse-gamma priors: offset, bias and slow error.
_PRIOR_WEIGHTS = 2.0, 2.0, 3.0
_TIME_BOUNDS = 1 / 3, 3.0  # times the expected slow time, whose logarithm has a standard normal prior
_ROUGH = 2.0  # times the noise, beyond which a value's roughness counts as its error
# A residual beyond this many times the usual error is an outlier, at this cost in the logarithm of the evidence.
GROSS, _OUTLIER_COST = 8.0, 2.0
_ONE_DIRECTION, _ONE_SIDED = 0.8, 4.0  # the square of the mean line of sight, and times the error that is added then
_POOR = 4.0, 1.7
_MOST_STEPS, _SETTLED = 10, 0.3


class _Pairs(NamedTuple):
    """Of values that have something in common, with the earlier one first. `flat` is their place in a square matrix."""

    first: Array
    second: Array
    flat: Array

    @classmethod
    def of(cls, groups: Array, counts: Array | bool) -> "_Pairs":
        order = np.arange(len(groups))
        flat = np.flatnonzero((np.where(counts, groups, -1)[:, None] == groups) & (order[:, None] <= order))
        first = flat // len(groups)
        return cls(first, flat - first * len(groups), flat)


class Rounds:
    """A table's values in one row, with what all fits to them share. `expected` is the centre of the errors' prior."""

    def __init__(self, table: Table, model: TargetModel, expected: Errors) -> None:
        self.expected, self.learns = expected, Errors.learnable(model.site)
        self.table, (self.rows, self.columns) = table, np.nonzero(np.isfinite(table.values))
        rows, columns, noise = self.rows, self.columns, model.scales.noise
        self.stamps, self.is_range = table.stamps[rows], np.array([name not in model.others for name in table.sources])
        self._noise = noise
        self.noises = np.where(self.is_range, noise, [model.error_of(name) for name in table.sources])
        self.white = self.noises[columns] ** 2 + 6 * np.maximum(
            table.roughness[rows, columns] ** 2 - (_ROUGH * noise) ** 2, 0.0
        )
        # From one direction a fault looks like a move, and only the sensors' flaws would speak for one.
        self.white += (_ONE_SIDED * model.error) ** 2 * (_is_one_sided(table, model)[rows] & self.is_range[columns])
        self.biases = ((columns[:, None] == np.arange(len(table.sources))) & self.is_range).astype(float)
        self.starts = np.searchsorted(rows, np.arange(len(table.stamps)))  # of each round's values
        # C is sparse but for the constants, so these list the pairs of values of one round, and of one sensor.
        self.round_pairs = _Pairs.of(rows, True)
        self.sensor_pairs = pairs = _Pairs.of(columns, self.is_range[columns])
        self.lags = (self.stamps[pairs.second] - self.stamps[pairs.first]) / 1e9
        # A round's pseudoranges share an offset that is as free as its position. `centring` takes their mean.
        self.floats, self.centring = model.floats(table.sources)[columns].astype(float), None
        if model.floating:
            shared = (rows[:, None] == np.arange(len(table.stamps))) * self.floats[:, None]
            self.centring = shared @ (shared / np.maximum(shared.sum(0), 1.0)).T
        self._of = {source: np.flatnonzero(columns == column) for column, source in enumerate(table.sources)}

    def of(self, source: str) -> Array:
        return self._of.get(source, self.rows[:0])

    def summed(self, values: Array) -> Array:
        """Over each round."""
        return np.add.reduceat(values, self.starts)

    def usual_errors(self, errors: Iterable[float]) -> Array:
        """Of each source."""
        return np.where(self.is_range, Errors(*errors).total(self._noise), self.noises)

    def decay(self, values: Array, time: float) -> Array:
        """The correlations of a Gauss-Markov error over these values."""
        return np.exp(-np.abs(self.stamps[values, None] - self.stamps[values]) / 1e9 / time)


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


def fit_rounds(
    rounds: Rounds, model: TargetModel, positions: Array, state: Array, steps: int = _MOST_STEPS
) -> tuple[Fit, Residuals] | None:
    """Gauss-Newton steps from this start, with MacKay's updates of the errors' sizes. None if they diverge."""
    table, rows, d, constants, scales = rounds.table, rounds.rows, model.dimensions, model.constants, model.scales
    errors, terms, count = model.errors, np.concatenate([np.arange(d), constants]), len(constants)
    holds, fixed, cells = holds_in(table.stamps, model), _fixed_covariance(rounds, model), (rows, rounds.columns)
    offset, variances = constants.tolist().index(model.layout.index("offset")), model.layout.sigmas()[constants] ** 2
    theta, states, best = state[constants], state[None].repeat(len(positions), 0), None
    states[:, :d], reach, identity = positions, max(scales.size, 30 * model.error) ** 2, np.eye(d)
    # The columns of J, and then y.
    J = (both := np.hstack([np.empty((len(rows), count)), rounds.biases, np.empty((len(rows), 1))]))[:, :-1]
    held, relative, (first, second, within) = (
        holds[rows],
        (scales.noise / rounds.noises)[cells[1], None],
        rounds.round_pairs,
    )
    for _ in range(steps):
        states[:, constants] = theta * holds
        residuals, slopes = model.linearize(table.sources, table.values, states, terms)
        residuals, slopes = residuals[cells], slopes[cells]
        sights, J[:, :count] = slopes[:, :d], slopes[:, d:] * held
        both[:, -1] = y = residuals + J[:, :count] @ theta
        prior = np.concatenate([variances, [errors.bias**2] * len(table.sources)])
        prior[offset] = errors.offset**2
        # Only the upper triangle of C counts, and LAPACK fills only that of its inverse W.
        slow, C = errors.slow**2 * np.exp(rounds.lags / -errors.slow_time), (J * prior) @ J.T
        C += fixed
        together = np.einsum("nd,nd->n", sights[first], sights[second])
        C.ravel()[within] += reach * (
            together + rounds.floats[first] * rounds.floats[second] if model.floating else together
        )
        C.ravel()[rounds.sensor_pairs.flat] += slow
        usual = rounds.usual_errors([min(own, 2 * most) for own, most in zip(errors, model.expected, strict=True)])
        excess = np.maximum(residuals**2 - GROSS**2 * (usual[cells[1]] ** 2 + fixed.diagonal()), 0.0)
        C.ravel()[:: len(C) + 1] += excess
        lower, failed = dpotrf(C.T, lower=True, overwrite_a=True)
        if failed or not math.isfinite(y.sum()):
            break
        volume, W = np.log(lower.diagonal()).sum(), dpotri(lower, lower=True, overwrite_c=True)[0].T
        weighted = dsymm(1.0, W.T, both, lower=True)
        alpha, products = weighted[:, -1], both.T @ weighted
        # The positions' own volume would favour the geometries that observe least, so it is taken out again.
        scaled = (sights if rounds.centring is None else sights - rounds.centring @ sights) * relative
        normals = rounds.summed(scaled[:, :, None] * scaled[:, None])
        volume -= np.linalg.slogdet(identity + reach / (scales.noise**2 + model.error**2) * normals)[1].sum() / 2
        penalty = _OUTLIER_COST * np.count_nonzero(excess) + _improbability(errors, rounds)
        evidence, posterior, seen = (
            -products[-1, -1] / 2 - volume - penalty,
            prior * products[:-1, -1],
            products[:-1, :-1],
        )
        # Along a direction that the values hardly constrain, their curvature limits the step.
        damping = math.hypot(scales.noise, errors.slow) / scales.size * identity
        moves = rounds.summed(sights * (reach * alpha)[:, None])
        states[:, :d] += np.linalg.solve(normals + damping, normals @ moves[..., None])[..., 0]
        theta, before = posterior[:count], -math.inf if best is None else best[0]
        if evidence > before:
            best = (
                evidence,
                errors,
                states[:, :d].copy(),
                posterior,
                prior,
                seen,
                (W, alpha, sights, residuals * (excess > 0)),
            )
        if abs(evidence - before) < _SETTLED:
            break
        freedoms, biases = prior * seen.diagonal(), posterior[count:]
        squares, freedom = (posterior[offset] ** 2, biases @ biases), (freedoms[offset], freedoms[count:].sum())
        errors = _resized(errors, rounds, slow, W, alpha, squares, freedom)
    if best is None:
        return None
    evidence, errors, positions, posterior, prior, seen, (W, *rest) = best
    state, W = state.copy(), W + W.T
    state[constants] = posterior[:count]
    W.ravel()[:: len(W) + 1] /= 2
    biases = dict(zip(table.sources, posterior[count:].tolist(), strict=True))
    shift, covariance = positions[-1] - table.positions[-1], np.diag(prior) - prior[:, None] * seen * prior
    fit = Fit(model.changed(errors=errors), float(evidence), table.stamps, positions, shift, state, biases, covariance)
    return fit, Residuals(W, *rest)


def _logarithms(errors: Errors, rounds: Rounds) -> list[float]:
    """Of those that are learned, over their expected sizes."""
    each = zip(errors, rounds.expected, rounds.learns, strict=True)
    return [math.log(own / expected) if learns else 0.0 for own, expected, learns in each]


def _improbability(errors: Errors, rounds: Rounds) -> float:
    *sizes, time = _logarithms(errors, rounds)
    costs = (weight * (size + math.expm1(-2 * size) / 2) for weight, size in zip(_PRIOR_WEIGHTS, sizes, strict=True))
    return sum(costs) + time**2 / 2


def _resized(
    errors: Errors, rounds: Rounds, slow: Array, W: Array, alpha: Array, squares: tuple, freedoms: tuple
) -> Errors:
    """MacKay's update. `squares` and `freedoms` are those of the offset and of the biases."""
    first, second, flat = rounds.sensor_pairs
    slow = slow * (1 + (first != second))
    pushes, pulls = slow * alpha[first] * alpha[second], slow * W.ravel()[flat]
    squares, freedoms = (*squares, errors.slow**2 * pushes.sum()), (*freedoms, pulls.sum())
    sizes = [
        math.sqrt(max(square, 0.0) + weight * expected**2) / math.sqrt(max(freedom, 0.0) + weight)
        for square, freedom, weight, expected in zip(squares, freedoms, _PRIOR_WEIGHTS, rounds.expected, strict=False)
    ]
    time = _logarithms(errors, rounds)[3]
    step = ((pushes - pulls) @ rounds.lags / errors.slow_time / 2 - time) / (freedoms[2] / 4 + 1)
    factor = min(max(math.exp(time + min(max(step, -1.0), 1.0)), _TIME_BOUNDS[0]), _TIME_BOUNDS[1])
    new = *sizes, rounds.expected.slow_time * factor
    return Errors(*[own if learns else old for own, old, learns in zip(new, errors, rounds.learns, strict=True)])


def _is_one_sided(table: Table, model: TargetModel) -> Array:
    """For each round, whether its sensors lie in one direction from the track."""
    states, d = np.zeros((len(table.stamps), model.layout.size)), model.dimensions
    states[:, :d], heard = (
        table.positions,
        np.isfinite(table.values) & [name not in model.others for name in table.sources],
    )
    sights = model.linearize(table.sources, table.values, states, np.arange(d))[1] * heard[..., None]
    return (sights.sum(1) ** 2).sum(1) > _ONE_DIRECTION * heard.sum(1) ** 2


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
