"""A target's observations as the solver's arrays, linearized by their own models."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.models.measurement import curvature_of
from secure_tracking.tracking.home import DAMPED, VAGUE
from secure_tracking.tracking.observation import Observation
from secure_tracking.tracking.smoothing.problem import Likelihoods, Rows, Solution, Terms
from secure_tracking.tracking.target_model import TargetModel

_PULL_WEAKNESS = 25.0


class Observations:
    """Beside them stands a weak pull to the filtered `states` in each crossing time.

    That holds the path where no observation does, as at the height of level sensors. `yaws` are those of the knots.
    """

    def __init__(
        self,
        model: TargetModel,
        terms: Terms,
        knots: Array,
        observations: Sequence[Observation],
        start: Solution,
        yaws: Array,
    ) -> None:
        self._model, self._terms, self._yaws, count = model, terms, np.nan_to_num(yaws), len(observations)
        pulled, axes, precisions, centres = _pulls(model, knots, start)
        self._stamps = np.array([each.stamp for each in observations], np.int64)
        at = np.concatenate([np.searchsorted(knots, self._stamps), pulled])
        order = np.argsort(at, kind="stable")
        self._knots, places = at[order], np.argsort(order)
        by_source = defaultdict(list)
        for index, observation in enumerate(observations):
            by_source[observation.ends].append(index)
        # For each source or pair of sensors, where its observations are among all, and among the rows.
        self._sources = {source: (np.array(own), places[own]) for source, own in by_source.items()}
        # A linear problem needs no slope in the terms that no observation bends, but these add to every range.
        self._read = np.append(terms.core, model.layout.indices("offset", "common_error"))
        self._slotted = first = 2 * max(map(len, by_source))
        entries = np.zeros((len(at), first + self._width()), np.int64)
        ends, blank = np.searchsorted(self._knots, np.arange(len(knots)), side="right"), np.zeros(len(at))
        self.rows = rows = Rows(
            ends, entries, np.zeros(entries.shape), blank, np.zeros((len(at), first), bool), blank.copy(), blank.copy()
        )
        ranged = [index for index, each in enumerate(observations) if each.source not in model.others]
        if len(model.slots):
            used = [(index, 2 * end, *own) for index in ranged for end, own in enumerate(observations[index].ends)]
            indices, starts, sensors, signs = zip(*used, strict=True)
            slots, is_fresh = _slots(sensors, len(model.slots))
            cells = places[list(indices), None], np.array(starts)[:, None] + (0, 1)
            rows.terms[cells], rows.slopes[cells] = model.slots[slots], np.array(signs)[:, None]
            rows.is_fresh[cells] = is_fresh[:, None]
        own = places[count:]
        rows.terms[own, first], rows.slopes[own, first] = axes, 1.0
        rows.precisions[own], rows.forces[own] = precisions, precisions * centres
        self.link, self.ranges = _likelihoods(observations, places, len(at)), places[ranged]
        self.others = {ends[0][0]: own for ends, (_, own) in self._sources.items() if ends[0][0] in model.others}
        self.curvatures = blank.copy()

    def linearize(self, solution: Solution) -> tuple[Array, Array]:
        """At a solution's path. Return each observation's prediction, and the variance that the position gives it."""
        model, rows, read, d = self._model, self.rows, self._read, self._model.dimensions
        predicted, variances = np.zeros((2, len(self._knots)))
        for ends, (indices, own) in self._sources.items():
            knots, values, stamps = self._knots[own], self.link.values[own], self._stamps[indices]
            states, holds = np.zeros((len(own), model.layout.size)), np.ones((len(own), model.layout.size))
            for fault in model.faults:
                holds[:, model.layout[fault.name]] = (fault.since <= stamps)[:, None]
            states[:, self._terms.core] = solution.states[knots]
            states *= holds
            sources, signs = zip(*ends, strict=True)
            residuals, slopes = model.observer(sources[0]).linearize(
                sources, values[:, None], states, read, self._yaws[knots]
            )
            each = values[:, None] - residuals
            slopes, predicted[own] = np.array(signs) @ slopes * holds[:, read], each @ signs
            used, first = np.flatnonzero(slopes.any(0)), self._slotted
            rows.slopes[own, first:] = 0.0
            rows.terms[own, first : first + len(used)] = read[used]
            rows.slopes[own, first : first + len(used)] = slopes[:, used]
            rows.constants[own] = predicted[own] - (slopes * states[:, read]).sum(1)
            P = solution.covariances[knots, :d, :d]
            variances[own] = np.einsum("ni,nij,nj->n", slopes[:, :d], P, slopes[:, :d])
            if sources[0] not in model.others:
                self.curvatures[own] = curvature_of(np.abs(each).min(1), np.trace(P, axis1=1, axis2=2) - variances[own])
        return predicted, variances

    def _width(self) -> int:
        """The most terms that one observation reads, beside its slots."""
        model = self._model
        faults = (
            sum(model.block_of(f).size for f in model.faults if set(f.sources) <= dict(ends).keys())
            for ends in self._sources
        )
        return len(self._read) if model.others else model.dimensions + 3 + max(faults)


def _pulls(model: TargetModel, knots: Array, start: Solution) -> tuple[Array, ...]:
    """The knot, the term, the precision and the centre of each. Velocities are damped as the filter's are."""
    d, scales = model.dimensions, model.scales
    at = np.repeat(np.unique(knots // round(scales.crossing * 1e9), return_index=True)[1], d)
    axes = np.arange(len(at)) % d
    precisions = 1 / (_PULL_WEAKNESS * start.covariances[at, axes, axes] + (scales.size / 4) ** 2)
    steps = np.diff(knots, prepend=knots[0]) / 1e9 / (model.home_time or np.inf)
    is_vague = np.diagonal(start.covariances[:, :d, :d], axis1=1, axis2=2) > (VAGUE * scales.size) ** 2
    slowed, along = np.nonzero(is_vague & (steps > 0)[:, None] & (model.drive is None))
    damping = np.minimum(steps[slowed], 1.0) / (DAMPED * scales.speed**2)
    parts = (at, slowed), (axes, d + along), (precisions, damping), (start.states[at, axes], 0 * damping)
    return tuple(map(np.concatenate, parts))


def _slots(sensors: Sequence[str], count: int) -> tuple[Array, Array]:
    """Each range's slot, and whether its sensor has just taken that from the one least recently heard."""
    held: dict[str, int] = {}
    slots, is_fresh = [], []
    for sensor in sensors:
        slot = held.pop(sensor, len(held))
        is_fresh.append(slot == count)
        held[sensor] = held.pop(next(iter(held))) if is_fresh[-1] else slot
        slots.append(held[sensor])
    return np.array(slots), np.array(is_fresh)


def _likelihoods(observations: Sequence[Observation], places: Array, size: int) -> Likelihoods:
    """Observations with the same code share their evidence, and so their rows of the table."""
    known: dict[int, tuple[int, int]] = {}
    tables, count = [], 0
    for pieces, _ in (observation.evidence for observation in observations):
        if id(pieces) not in known:
            known[id(pieces)], count = (count, count + len(pieces)), count + len(pieces)
            tables.append(pieces)
    link, own = (
        Likelihoods(np.concatenate(tables), np.zeros((size, 2), np.int64), *np.zeros((2, size))),
        places[: len(observations)],
    )
    link.spans[own] = [known[id(each.evidence.pieces)] for each in observations]
    link.floors[own], link.values[own] = np.array([(each.evidence.floor, each.value) for each in observations]).T
    return link
