"""Weighs sets of faults by their evidence in the rounds, adding and removing one fault at a time."""

import math
from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.tracking.batch.fit import GROSS, Fit, Residuals, fit_rounds, holds_in
from secure_tracking.tracking.batch.locate import GATE, locate
from secure_tracking.tracking.batch.rounds import Rounds
from secure_tracking.tracking.batch.window import Table
from secure_tracking.tracking.faults import NEVER, USUAL_SIZE, Fault, names, present
from secure_tracking.tracking.integrity.fault_tests import (
    gross_faults,
    likely_faults,
    likely_pairs,
    likely_swaps,
    prior_odds,
)
from secure_tracking.tracking.scales import Errors
from secure_tracking.tracking.target_model import TargetModel

# Real errors follow the place, so that any freedom fits a little better than the model says it should.
_TEMPER = 0.85
_NEGLIGIBLE = 3.5  # the logarithm of the odds
_MOST_FITS, _MOST_FAULTS, _TRIED, _DEPTH = 4, 4, 3, 2
_WORTH_FITTING = 2.5  # the logarithm of the odds against it, while it is only linearized
_STRAINED = 2.0  # times the expected errors, from which faults that are far from linear are tried
_MOVED = 0.25  # of the size
# The next prior on the slow errors is this many times the last fit's, and at least this share of the expected size.
# Those on the constants follow it, with more room.
_CONSTANTS = 1.5
_LEEWAY, _LEAST_SHARE = 1.2, 0.35
_ESTABLISHED = 0.99
_LEAST_HEIGHT = 6.0  # times the error


class Explanation(NamedTuple):
    probability: float
    fit: Fit


class FaultSearch:
    """`sound` is the model with no fault, at the present scales. `before` is what the last search found."""

    def __init__(self, table: Table, sound: TargetModel, before: Sequence[Explanation]) -> None:
        self._expected = expected = sound.expected
        if before and Errors.learnable(sound.site)[2]:
            # A few rounds cannot show that slow errors are far below the noise, but many searches in a row can.
            share = min(max(_LEEWAY * before[0].fit.model.errors.slow / expected.slow, _LEAST_SHARE), 1.0)
            shares = (min(_CONSTANTS * share, 1.0),) * 2 + (share, 1.0)
            each = zip(expected, shares, Errors.learnable(sound.site), strict=True)
            expected = Errors(*[own * factor if learns else own for own, factor, learns in each])
        self._rounds, self._sound, self._before = Rounds(table, sound, expected), sound, before
        self._fits: dict[frozenset[str], tuple[float, Fit, Residuals]] = {}
        held = [
            (probability, fault.name)
            for probability, fit in before
            for fault in fit.model.faults
            if not fault.is_provisional
        ]
        # The rounds that proved these may be gone by now.
        self._established = {name for _, name in held if sum(p for p, own in held if own == name) > _ESTABLISHED}

    def run(self, tries_height: bool) -> list[Explanation]:
        """The likeliest first. Where the site does not adapt, the sound one is always among them."""
        for _, fit in self._before:
            self._try(fit.model.faults, fit)
        if not self._fits:
            self._try((), None)
        expanded: set[frozenset[str]] = set()
        for _ in range(_DEPTH):
            if not self._fits or (best := self._best()).model.key in expanded:
                break
            removable = [fault for fault in best.model.faults if self._is_heard(fault)]
            for faults in (
                best.model.faults,
                *(tuple(f for f in best.model.faults if f is not gone) for gone in removable),
            ):
                if names(faults) not in self._fits:
                    self._try(faults, best)
                if names(faults) in self._fits.keys() - expanded:
                    expanded.add(names(faults))
                    self._expand(*self._fits[names(faults)][1:], tries_height)
        return self._weighed()

    def odds_on_other_sign(self) -> float:
        """The logarithm of the odds that the differences were negated, against the best explanation so far."""
        table, floats = self._rounds.table, self._sound.floats(self._rounds.table.sources)
        values = np.where(floats, 2 * self._sound.scales.size - table.values, table.values)
        other = FaultSearch(table._replace(values=values, positions=-table.positions), self._sound, ())
        other._try((), None)
        return _TEMPER * (other._best().evidence - self._best().evidence) if other._fits else -math.inf

    def _best(self) -> Fit:
        return max(self._fits.values(), key=lambda entry: entry[0])[1]

    def _is_heard(self, fault: Fault) -> bool:
        return not fault.sources or any(len(self._rounds.of(source)) for source in fault.sources)

    def _is_needed(self, fit: Fit) -> bool:
        """A fault that explains nothing would only cost a filter."""
        simpler = (self._fits.get(fit.model.key - {fault.name}) for fault in fit.model.faults if self._is_heard(fault))
        return all(other is None or fit.evidence > other[1].evidence for other in simpler)

    def _weighed(self) -> list[Explanation]:
        ranked = sorted(self._fits.values(), key=lambda entry: -entry[0])
        ranked = [entry for entry in ranked if self._is_needed(entry[1])] or ranked
        kept = [(score, fit) for score, fit, _ in ranked[:_MOST_FITS] if score > ranked[0][0] - _NEGLIGIBLE]
        if ranked and not self._sound.site.calibration.adapt and all(fit.model.key for _, fit in kept):
            self._try((), None)
            kept += [(ranked[0][0] - 2 * _NEGLIGIBLE, fit) for _, fit, _ in self._fits.values() if not fit.model.key]
        weights = [math.exp(score - ranked[0][0]) for score, _ in kept]
        return [Explanation(weight / sum(weights), fit) for weight, (_, fit) in zip(weights, kept, strict=True)]

    def _expand(self, base: Fit, residuals: Residuals, tries_height: bool) -> None:
        faults, model, rounds = base.model.faults, base.model, self._rounds
        if len(faults) >= _MOST_FAULTS:
            return
        additions = self._likely(base, residuals)
        is_strained = any(own > _STRAINED * usual for own, usual in zip(model.errors[:3], self._expected, strict=False))
        # Errors that have grown to take a fault in also hide it, so it is looked for under the expected ones too.
        plain = model.changed(errors=self._expected._replace(slow=model.errors.slow))
        if is_strained and (found := fit_rounds(rounds, plain, base.positions, base.state, steps=1)):
            additions += self._likely(*found) + likely_pairs(rounds, *found)
        if is_strained or residuals.outliers.any():
            # Gross errors drag a fit along, so they are looked for from the track's positions.
            state, faulty = np.zeros(model.layout.size), {fault.sources for fault in present(faults)}
            state[model.constants] = base.state[model.constants] * bool(faults)
            found = fit_rounds(rounds, model.changed(errors=self._expected), rounds.table.positions, state, steps=1)
            for fault in islice(gross_faults(rounds, *found), 2 * _TRIED) if found else ():
                if fault.sources not in faulty and found and fault.name not in model.key:
                    self._try((*faults, fault), found[0])
            additions += [(swap,) for swap in likely_swaps(rounds, base)]
            self._try_offset(base)
        if model.dimensions == 2 and (is_strained or tries_height) and "height" not in model.key:
            additions.append((Fault("height"),))
        faulty = {fault.sources for fault in present(faults)}
        for added in dict.fromkeys(additions):
            known = self._fits.get(names((*faults, *added)))
            is_new = not (names(added) & model.key or faulty & {fault.sources for fault in present(added)})
            if is_new and not (
                known and {fault[:5] for fault in added} <= {fault[:5] for fault in known[1].model.faults}
            ):
                self._try((*faults, *added), base._replace(model=plain))

    def _likely(self, fit: Fit, residuals: Residuals) -> list[tuple[Fault, ...]]:
        found = likely_faults(self._rounds, fit, residuals)
        scored = sorted(((_TEMPER * gain + self._odds(fault, fit), fault) for gain, fault in found), reverse=True)
        return [
            (fault,) for odds, fault in scored[:_TRIED] if odds > max(-_WORTH_FITTING, scored[0][0] - 2 * _NEGLIGIBLE)
        ]

    def _odds(self, fault: Fault, fit: Fit) -> float:
        return 0.0 if fault.name in self._established else prior_odds(fault, self._rounds, fit)

    def _try(self, faults: tuple[Fault, ...], near: Fit | None) -> None:
        """From a fit that is `near`, or else from the stated site."""
        first = self._rounds.table.stamps[0]
        faults = tuple(sorted(fault for fault in faults if fault.until > first))
        # Sound sensors must be left to hold the frame, and to check each other.
        faulty = {fault.sources for fault in present(faults) if len(fault.sources) == 1}
        if (
            faulty
            and len(self._rounds.table.sources) - len(faulty) <= self._sound.unknowns + (len(faulty) > 1)
            and not names(faults) <= self._established
        ):
            return
        swaps = [
            [fault for fault in own if fault.kind == "swapped"] for own in (faults, near.model.faults if near else ())
        ]
        near = near if swaps[0] == swaps[1] else None
        each = zip(near.model.errors if near else self._expected, self._expected, self._rounds.learns, strict=True)
        errors = Errors(*[own if learns else expected for own, expected, learns in each])
        model = (near.model if near else self._sound).changed(
            **self._sound.assumptions._replace(faults=faults, errors=errors)._asdict()
        )
        state, known = np.zeros(model.layout.size), {}
        if near:
            state = model.layout.taken_from(near.model.layout, near.state, np.zeros((len(near.state),) * 2))[0]
            known = dict(zip(near.stamps.tolist(), near.positions.tolist(), strict=True))
        if "height" in model.key and not (near and "height" in near.model.key):
            # At the sensors' own height no range depends on it.
            above = float(np.mean([place[2] for place in model.ranges.places.values()]))
            state[model.layout["height"]] = model.scales.size / 4 * (abs(above) < model.scales.size / 4)
        self._fit(model, state, known)

    def _try_offset(self, base: Fit) -> None:
        """Another start, since an offset as large as the site can pass for a target outside the sensors."""
        model, table = base.model, self._rounds.table
        if Errors.learnable(model.site)[0] and not model.floating:
            state = np.zeros((1, model.layout.size))
            residuals = model.linearize(table.sources, table.values, state.repeat(len(table.stamps), 0), np.arange(1))[
                0
            ]
            state[0, model.layout["offset"]] = offset = float(np.nanmedian(residuals[:, self._rounds.is_range]))
            errors = self._expected._replace(offset=max(abs(offset), self._expected.offset))
            if abs(offset - base.state[model.layout.index("offset")]) > model.scales.size / 4:
                self._fit(model.changed(errors=errors), state[0], {})

    def _fit(self, model: TargetModel, state: Array, known: dict[int, list[float]]) -> None:
        if found := fit_rounds(self._rounds, model, self._positions(model, state, known), state):
            fit, residuals = found
            if "height" in model.key and abs(fit.state[model.layout.index("height")]) < _LEAST_HEIGHT * model.error:
                return
            fit = fit._replace(
                model=fit.model.changed(faults=tuple(self._judged(fault, fit, residuals) for fault in model.faults))
            )
            odds = sum(self._odds(fault, fit) for fault in model.faults)
            if (score := _TEMPER * fit.evidence + odds) > self._fits.get(model.key, (-math.inf,))[0]:
                self._fits[model.key] = score, fit, residuals

    def _judged(self, fault: Fault, fit: Fit, residuals: Residuals) -> Fault:
        if fault.kind in ("height", "swapped") or not self._is_heard(fault):
            return fault
        model, size = fit.model, float(np.linalg.norm(fit.state[fit.model.layout[fault.name]]))
        if (is_outlier := residuals.outliers[values := self._rounds.of(fault.sources[0])] != 0)[
            -1
        ] and fault.until == NEVER:
            # It may have ended.
            return fault._replace(is_provisional=True)
        own = self._rounds.rows[values[~is_outlier]]
        positions = fit.positions[own[(fault.since <= fit.stamps[own]) & (fit.stamps[own] < fault.until)]]
        is_gross = size > 2 * GROSS * model.error_of(fault.sources[0]) or (
            fault.kind == "erratic" and fault.size >= USUAL_SIZE
        )
        # Over a path shorter than itself, a displacement can mimic any detour of a blocked signal.
        path = np.ptp(positions, axis=0).max() if len(positions) > 1 else 0.0
        is_proven = path > max(_MOVED * model.scales.size, size) or fault.name in self._established
        return fault._replace(is_provisional=is_gross and not is_proven)

    def _positions(self, model: TargetModel, state: Array, known: dict[int, list[float]]) -> Array:
        """A start for each round: the `known` one or the track's, unless another leaves fewer outliers."""
        table, d, sigmas = self._rounds.table, model.dimensions, self._rounds.usual_errors(model.errors) * GROSS / GATE
        states, terms = state[None].repeat(len(table.stamps), 0), np.arange(d)
        states[:, :d] = [
            known.get(stamp, own) for stamp, own in zip(table.stamps.tolist(), table.positions.tolist(), strict=True)
        ]
        states[:, model.constants] *= holds_in(table.stamps, model)
        residuals = model.linearize(table.sources, table.values, states, terms)[0] / sigmas
        costs = np.minimum(np.fmax(residuals**2, 0.0), GATE**2).sum(1)
        # With only one value to spare, another position may fit by chance.
        if len(poor := np.flatnonzero((costs >= GATE**2) & (np.isfinite(table.values).sum(1) > model.unknowns + 1))):
            # Each is located from the middle with all its values, and from where it is without each one.
            count = len(table.sources) + 1
            starts, values = states[poor].repeat(count, 0), table.values[poor].repeat(count, 0)
            starts[count - 1 :: count, :d] /= 4
            fewer = np.where(np.tile(np.eye(count, count - 1, dtype=bool), (len(poor), 1)), np.nan, values)
            prior = starts[:, :d], np.full(d, model.scales.size**-2)
            starts = locate(model, table.sources, fewer, sigmas, starts, terms, prior, [1e3] * 4).states
            found = locate(model, table.sources, values, sigmas, starts, terms, prior, [1])
            best = np.argmin(found.costs.reshape(-1, count), 1) + count * np.arange(len(poor))
            is_better = found.costs[best] < costs[poor] - GATE
            states[poor[is_better]] = found.states[best[is_better]]
        return states[:, :d]
