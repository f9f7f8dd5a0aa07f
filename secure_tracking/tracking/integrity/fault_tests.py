"""Finds the faults that are worth fitting, beside those that a fit already has."""

import functools
import math
from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.tracking.batch.fit import Fit, Residuals
from secure_tracking.tracking.batch.locate import locate
from secure_tracking.tracking.batch.rounds import Rounds
from secure_tracking.tracking.faults import ALWAYS, DISPLACEMENT, NEVER, USUAL_SIZE, Fault
from secure_tracking.tracking.target_model import TargetModel

# The logarithms of prior odds: on a fault of some sensor, and on one that begins or ends within the rounds.
_FAULT, _CHANGE = -2.5, -2.0
# Many a site lists no heights, and then tracks in the sensors' plane by default.
_UNSTATED_HEIGHT = -0.5
_SHORTEST = 2  # rounds: one value alone is an outlier
_ERRATIC_SHARES = 0.25, 1.0  # of the usual size
_AMPLE, _ROUNDING = 1e200, 1e-13  # these keep a bordered matrix positive definite
_SWAP_ROUNDS, _MOST_SWAPPED, _SWAPS, _PAIRS = 6, 12, 3, 2


def prior_odds(fault: Fault, rounds: Rounds, fit: Fit) -> float:
    count, site = len(rounds.table.sources), fit.model.site
    if fault.kind == "height":
        return _FAULT if site.targets[fit.model.installation.target].height is not None else _UNSTATED_HEIGHT
    changes = (fault.since > rounds.table.stamps[0]) + (fault.until != NEVER)
    return (
        _FAULT
        - math.log(max(math.comb(count, len(fault.sources)), 1))
        + changes * _change_odds(len(rounds.table.stamps))
    )


@functools.lru_cache(maxsize=64)
def _spans(count: int) -> tuple[Array, ...]:
    """The first and the end of each run of values that is long enough for a fault."""
    return np.triu_indices(count + 1, _SHORTEST)


def _change_odds(rounds: int) -> float:
    return _CHANGE - math.log(rounds) / 2


def likely_faults(rounds: Rounds, fit: Fit, residuals: Residuals) -> Iterator[tuple[float, Fault]]:
    """Each source's likeliest fault of each kind, with the gain in evidence that the linearized fit gives it.

    A fault adds K to the residuals' covariance. With W the precision and a = W r, that gains
    ½ aᵀ (I + K W)⁻¹ K a − ½ log det(I + K W). Cumulative sums give it for all starting times at once.
    """
    model, d = fit.model, fit.model.dimensions
    if not (sources := [source for source in rounds.table.sources if len(rounds.of(source)) >= _SHORTEST]):
        return
    # A row for each source. Those with fewer values repeat their last, with no weight.
    counts = np.array([len(rounds.of(source)) for source in sources])[:, None]
    places = np.arange(n := int(counts.max()))
    own = np.array([rounds.of(source).take(places, mode="clip") for source in sources])
    is_own, stamps = places < counts, rounds.stamps[own]
    W = residuals.precision.take(own[:, :, None] * len(rounds.rows) + own[:, None]) * (
        is_own[:, :, None] & is_own[:, None]
    )
    a, costs = residuals.weighted[own] * is_own, np.array([[_change_odds(count)] for count in counts[:, 0].tolist()])
    usual = model.block_of(Fault("erratic", (sources[0],)))
    sigmas = np.array([[model.block_of(Fault("biased", (source,))).sigma] for source in sources])

    first, last = _spans(n)
    biases = _bias_gains(W, a, sigmas, first, last)
    spans = np.where(last <= counts, biases + costs * (first > 0) + costs * (last < counts), -np.inf).argmax(1)
    erratics = _erratic_gains(W, a, sigmas, (stamps - stamps[:, :1]) / 1e9 / usual.time)
    moves = _displacement_gains(W, a, residuals.slopes[own] * DISPLACEMENT[:d] * sigmas[..., None])
    onsets = np.where(places <= counts - _SHORTEST, moves + costs * (places > 0), -np.inf).argmax(1)
    for row, (source, span, size, onset) in enumerate(zip(sources, spans, erratics.argmax(0), onsets, strict=True)):
        starts = [ALWAYS, *stamps[row, 1 : counts[row, 0]].tolist(), NEVER]
        yield biases[row, span], Fault("biased", (source,), starts[first[span]], starts[last[span]])
        yield erratics[size, row], Fault("erratic", (source,), size=_ERRATIC_SHARES[size] * USUAL_SIZE)
        if source not in model.others:
            yield moves[row, onset], Fault("misplaced", (source,), starts[onset])


def _bias_gains(W: Array, a: Array, sigmas: Array, first: Array, last: Array) -> Array:
    """For each source, and each run of values from `first` up to `last`."""
    count, n = a.shape
    sums, squares = np.zeros((count, n + 1)), np.zeros((count, n + 1, n + 1))
    sums[:, 1:], squares[:, 1:, 1:] = a.cumsum(1), W.cumsum(1).cumsum(2)
    ends, across = squares.diagonal(0, 1, 2), squares.reshape(count, -1).take(first * (n + 1) + last, 1)
    growth = 1 + sigmas**2 * np.maximum(ends.take(last, 1) + ends.take(first, 1) - 2 * across, 0.0)
    return ((sigmas * (sums.take(last, 1) - sums.take(first, 1))) ** 2 / growth - np.log(growth)) / 2


def _erratic_gains(W: Array, a: Array, sigmas: Array, times: Array) -> Array:
    """For each size and source. `times` are in the error's own time, and G makes it from independent steps."""
    steps = np.sqrt(-np.expm1(-2 * np.diff(times, prepend=-np.inf))) * sigmas
    G = np.exp(-np.abs(times[:, :, None] - times[:, None])) * np.tri(a.shape[1]) * steps[:, None]
    shares = np.array(_ERRATIC_SHARES)[:, None, None]
    return _gains(shares[..., None] ** 2 * (G.transpose(0, 2, 1) @ W @ G), shares * (a[:, None] @ G)[:, 0])


def _displacement_gains(W: Array, a: Array, G: Array) -> Array:
    """For each source, and each value from which on it may hold."""
    n = a.shape[1]
    halves = G[..., None] * ((W * (np.tri(n).T - np.eye(n) / 2)) @ G)[:, :, None]
    products, pulls = halves + halves.transpose(0, 1, 3, 2), G * a[..., None]
    return _gains(products[:, ::-1].cumsum(1), pulls[:, ::-1].cumsum(1))[:, ::-1]


def likely_pairs(rounds: Rounds, fit: Fit, residuals: Residuals) -> list[tuple[Fault, ...]]:
    """Sensors that are misplaced or biased all along. Two of them can together pass for a fault of a third."""
    model, d = fit.model, fit.model.dimensions
    faulty = {source for fault in model.faults for source in fault.sources if fault.kind != "swapped"}
    sensors = [name for name in rounds.table.sources if name not in model.others and name not in faulty]
    faults = [Fault(kind, (name,)) for name in sensors for kind in ("misplaced", "biased")]
    if len(sensors) <= model.unknowns + 2:
        return []
    G = np.zeros((len(rounds.rows), len(faults), d))
    for index, fault in enumerate(faults):
        own = rounds.of(fault.sources[0])
        G[own, index] = residuals.slopes[own] * DISPLACEMENT[:d] if fault.kind == "misplaced" else np.eye(d)[0]
    G = G.reshape(len(G), -1) * model.block_of(faults[0]).sigma
    pairs = np.array([pair for pair in combinations(range(len(faults)), 2) if pair[0] // 2 != pair[1] // 2])
    terms = (d * pairs[:, :, None] + np.arange(d)).reshape(len(pairs), -1)
    pulls, products = (
        (G.T @ residuals.weighted)[terms],
        (G.T @ residuals.precision @ G)[terms[:, :, None], terms[:, None]],
    )
    gains = _gains(products, pulls)
    return [(faults[one], faults[other]) for one, other in pairs[np.argsort(-gains)[:_PAIRS]].tolist()]


def gross_faults(rounds: Rounds, fit: Fit, residuals: Residuals) -> Iterator[Fault]:
    """Those of sources with a run of values that are mostly outliers, with a size that can explain them."""
    for source in rounds.table.sources:
        own = rounds.of(source)
        if (
            len(at := np.flatnonzero(residuals.outliers[own]))
            and 2 * len(at) > at[-1] - at[0]
            and (len(at) > 1 or len(own) == 1)
        ):
            size = max(float(np.abs(residuals.outliers[own]).max()) / fit.model.error_of(source), USUAL_SIZE)
            stamps = [*rounds.stamps[own].tolist(), NEVER]
            since, until = stamps[at[0]] if at[0] else ALWAYS, stamps[at[-1] + 1]
            yield Fault("biased", (source,), since, until, size)
            if until == NEVER and source not in fit.model.others:
                yield Fault("misplaced", (source,), since, until, size)


def _gains(products: Array, pulls: Array) -> Array:
    """For K = G Gᵀ, from Gᵀ W G and Gᵀ a. Beside the first, the second comes out of the factorization whitened."""
    n = pulls.shape[-1]
    bordered = np.empty((*pulls.shape[:-1], n + 1, n + 1))
    bordered[..., n, :n] = bordered[..., :n, n] = pulls
    bordered[..., :n, :n], bordered[..., n, n] = products, _AMPLE
    lower = np.linalg.cholesky(bordered + np.eye(n + 1) * (1 + _ROUNDING * products.max()))
    return (lower[..., n, :n] ** 2 / 2 - np.log(lower.diagonal(0, -2, -1)[..., :n])).sum(-1)


def likely_swaps(rounds: Rounds, fit: Fit) -> list[Fault]:
    """A swap is far from linear, so some rounds are located again with each pair of their values exchanged."""
    table, model, d = rounds.table, fit.model, fit.model.dimensions
    taken = {source for fault in model.faults if fault.kind == "swapped" for source in fault.sources}
    chosen = np.unique(np.linspace(0, len(table.stamps) - 1, _SWAP_ROUNDS).astype(int))
    ranked = sorted(range(len(table.sources)), key=lambda column: -abs(fit.biases[table.sources[column]]))
    free = [column for column in ranked if rounds.is_range[column] and table.sources[column] not in taken]
    every = combinations(sorted(free[:_MOST_SWAPPED]), 2)
    pairs = [(0, 0), *(pair for pair in every if not _only_mirrors(model, table.sources, *pair))]
    values = np.tile(table.values[chosen], (len(pairs), 1, 1))
    for own, (one, other) in zip(values, pairs, strict=True):
        own[:, [one, other]] = own[:, [other, one]]
    states = np.zeros((len(pairs) * len(chosen), model.layout.size))
    states[:, d - 1] = model.scales.size / 4 * (model.installation.usual_side or 1)
    sigmas = np.where(rounds.is_range, math.hypot(model.scales.noise, model.scales.size / 20), rounds.noises)
    prior = np.zeros(d), np.full(d, model.scales.size**-2)
    found = locate(
        model, table.sources, values.reshape(len(states), -1), sigmas, states, np.arange(d), prior, [1e3] * 5 + [3]
    )
    costs = np.log1p(found.residuals**2).sum(1).reshape(len(pairs), -1).sum(1)
    best = [
        index for index in np.argsort(costs)[:_SWAPS].tolist() if costs[index] < min(costs[0], 1.5 * costs.min() + 1)
    ]
    return [Fault("swapped", tuple(table.sources[column] for column in pairs[index])) for index in best]


def _only_mirrors(model: TargetModel, sources: Sequence[str], one: int, other: int) -> bool:
    """Whether the site with these two exchanged is its own mirror image, as a square is about a diagonal.

    No range could tell that swap from none, so only chance would choose between the track and its image.
    """
    if any(source in model.others for source in sources):
        return False
    places = [model.ranges.places[source] for source in sources]
    first, second = places[one], places[other]
    changes = [
        math.dist(first, own) - math.dist(second, own) for own in places if own is not first and own is not second
    ]
    return max(map(abs, [*changes, (first[2] - second[2]) * (model.dimensions == 2)])) < model.error
