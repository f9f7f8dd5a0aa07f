"""Turns the explanations of a batch fit into hypotheses of a track."""

import math
from collections import defaultdict
from collections.abc import Container, Sequence

import numpy as np

from secure_tracking.tracking.batch.fit import Fit
from secure_tracking.tracking.faults import names, present, tracked
from secure_tracking.tracking.hypothesis import Hypothesis
from secure_tracking.tracking.integrity.fault_search import Explanation
from secure_tracking.tracking.mixture import NOTABLE, RIVALS, Mixture
from secure_tracking.tracking.scales import Errors
from secure_tracking.tracking.sensor_states import DOUBTFUL
from secure_tracking.tracking.target_model import TargetModel

_RETUNED = 1.2  # the factor by which a scale must have changed
_OUTGROWN = 1.3
_PROBATION = 0.2  # the share of its weight that a set of faults keeps when a search leaves it out
_NONE, _MOST_MORE = 0.22, 2.0
_WITH_THE_PLACE = 0.1
_PLACED = 3.0  # times a range's error: that of a new hypothesis's position


def adopt(mixture: Mixture, explanations: Sequence[Explanation], stamp: int) -> None:
    """Give each set of present faults its probability."""
    groups: defaultdict[frozenset[str], list[Explanation]] = defaultdict(list)
    for explanation in explanations:
        groups[names(tracked(explanation.fit.model.faults))].append(explanation)
    shown, kept = mixture.shown, _on_probation(mixture, groups.keys())
    for key, group in groups.items():
        fit, own = group[0].fit, [hypothesis for hypothesis in mixture.hypotheses if hypothesis.model.key == key]
        model = fit.model.changed(
            faults=tracked(fit.model.faults), errors=_tracked_errors(fit), drive=shown.model.drive
        )
        if own and _has_outgrown(own[0], fit):
            # What it has learned of the constants rests on a prior that was far too narrow.
            exposure, own = (
                min(hypothesis.exposure for hypothesis in own) if len(own) == 1 else 0.0,
                [_from_fit(own[0], model, fit, stamp)],
            )
            own[0].exposure, shown = exposure, own[0] if shown.model.key == key else shown
        for hypothesis in own:
            if _differs(hypothesis.model, model):
                hypothesis.retune(model)
        if not own or (_disagree(own[0], fit)):
            own.append(_from_fit(own[0] if own else shown, model, fit, stamp))
            own[-1].exposure = 0.0 if len(own) == 1 and _has_moved(shown, own[0]) else own[-1].exposure
        kept += _weighed(own, sum(probability for probability, _ in group))
    mixture.hypotheses = sorted(kept, key=lambda hypothesis: hypothesis is not shown)
    mixture.rank()


def _on_probation(mixture: Mixture, proposed: Container[frozenset[str]]) -> list[Hypothesis]:
    """One search can err, and a hypothesis holds a calibration that took long to learn. So the next inputs decide."""
    weights: defaultdict[frozenset[str], float] = defaultdict(float)
    for weight, hypothesis in zip(mixture.weights, mixture.hypotheses, strict=True):
        weights[hypothesis.model.key] += weight
    kept = []
    for key, weight in weights.items():
        # A search also leaves out a height that is too small to matter, which no input would refute.
        if key not in proposed and weight > NOTABLE and "height" not in key:
            kept += _weighed([own for own in mixture.hypotheses if own.model.key == key], _PROBATION * weight)
    return kept


def _weighed(hypotheses: list[Hypothesis], probability: float) -> list[Hypothesis]:
    """Give them this probability together. They keep their odds."""
    total = float(np.logaddexp.reduce([hypothesis.prior + hypothesis.evidence for hypothesis in hypotheses]))
    offset = hypotheses[0].evidence
    for hypothesis in hypotheses:
        hypothesis.prior += math.log(probability) - total + offset
        hypothesis.evidence -= offset
    return hypotheses


def _tracked_errors(fit: Fit) -> Errors:
    """A fit sees only the errors that no move explains. Real ones follow the place, so a track allows for more."""
    model = fit.model
    # With many sensors to spare a fit sees most of each bias, and a wider prior would only let the track wander.
    powers = 0.5, 1 / max(len(fit.biases) - model.unknowns, 2), 0.5
    offset, bias, slow = map(_allowed, model.errors, model.expected, powers)
    if Errors.learnable(model.site)[2]:
        # What passes for a bias in a poor fit changes with the place, and so does a little of any large one.
        slow = max(slow, bias * (1.0 if fit.is_poor else _WITH_THE_PLACE))
    if Errors.learnable(model.site)[0]:
        offset = max(offset, bias)  # radios with errors of their own have as large a one in common
    return Errors(offset, bias, slow, model.errors.slow_time)


def _allowed(error: float, expected: float, power: float) -> float:
    """Up to the expected size, unless the fit found next to none. Beyond that size, more again."""
    ratio = error / max(expected, 1e-300)
    more = min(ratio / _NONE, 1 / max(ratio, _NONE)) if ratio < 1 else ratio**power
    return error * min(max(more, 1.0), _MOST_MORE)


def _differs(old: TargetModel, new: TargetModel) -> bool:
    changed = any(max(a, b) > _RETUNED * min(a, b) for a, b in zip(old.errors, new.errors, strict=True))
    return changed or old.scales.differs(new.scales, _RETUNED)


def _has_moved(old: Hypothesis, new: Hypothesis) -> bool:
    """Whether the two differ in where a sensor stands, and so perhaps in the side of the sensors that fits."""
    return any(name.startswith(("swapped", "misplaced")) for name in old.model.key ^ new.model.key)


def _has_outgrown(hypothesis: Hypothesis, fit: Fit) -> bool:
    """Whether the fit has the same position, but far larger constants than the hypothesis was prepared for."""
    model, d = fit.model, fit.model.dimensions
    least = _OUTGROWN * np.maximum(hypothesis.first_errors, model.expected)
    is_near = math.dist(hypothesis.filter.mean[:d], fit.positions[-1]) < model.scales.size / 4
    return is_near and not hypothesis.model.drive and bool((np.array(model.errors) > least)[:2].any())


def _ignored(fit: Fit) -> list[str]:
    return [fault.sources[0] for fault in present(fit.model.faults) if fault.is_provisional]


def _disagree(hypothesis: Hypothesis, fit: Fit) -> bool:
    """A filter that began under too narrow a prior may have settled on other constants, or on ignoring sensors."""
    model, (mean, P) = hypothesis.model, hypothesis.moments()
    ours, theirs = (own.layout.indices("scale", "offset", *sorted(model.key)) for own in (model, fit.model))
    places = {term: place for place, term in enumerate(fit.model.constants.tolist())}
    has_parted = any(
        (mean[own] - fit.state[term]) ** 2 > RIVALS * (P[own, own] + fit.covariance[places[term], places[term]]) + 1e-18
        for own, term in zip(ours.tolist(), theirs.tolist(), strict=True)
        if term in places
    )
    has_spares = len(fit.biases) > model.unknowns + 1
    is_astray = (
        has_spares
        and hypothesis.sensors.misfit > DOUBTFUL
        and any(p > 0.5 for name, p in hypothesis.sensors.blocked.items() if name not in _ignored(fit))
    )
    return is_astray or has_parted


def _from_fit(parent: Hypothesis, model: TargetModel, fit: Fit, stamp: int) -> Hypothesis:
    """The fit's constants and its last position, and the rest of the parent's state."""
    (mean, P), layout, d, scales = parent.moments(model), model.layout, model.dimensions, model.scales
    heard = {source for fault in model.faults for source in fault.sources} & fit.biases.keys()
    blocks = [
        "scale",
        "offset",
        *(f.name for f in model.faults if f.kind != "erratic" and (not f.sources or heard & set(f.sources))),
    ]
    slots = {
        column: slot
        for column, name in enumerate(fit.biases)
        if (slot := parent.sensors.slots.get(name, math.inf)) < len(model.slots)
    }
    ours = np.append(layout.indices(*blocks), [layout.index("biases", int(slot)) for slot in slots.values()]).astype(
        int
    )
    constants = fit.model.constants
    theirs = np.append(
        np.searchsorted(constants, fit.model.layout.indices(*blocks)), [len(constants) + c for c in slots]
    ).astype(int)
    slow, own = layout.indices("slow_errors"), P[: 2 * d, : 2 * d].copy()
    for terms in ours, slow, np.arange(2 * d):
        P[terms], P[:, terms] = 0.0, 0.0
    mean[ours], P[np.ix_(ours, ours)] = (
        np.append(fit.state[constants], list(fit.biases.values()))[theirs],
        fit.covariance[np.ix_(theirs, theirs)],
    )
    mean[slow], P[slow, slow] = 0.0, model.errors.slow**2
    age, total = (stamp - int(fit.stamps[-1])) / 1e9, model.errors.total(scales.noise)
    if (
        math.dist(mean[:d], fit.positions[-1])
        < scales.size / 4 + 2 * scales.speed * age
        > 4 * (shift := math.hypot(*fit.shift))
    ):
        # The parent has followed the target since that round.
        mean[:d], spreads = mean[:d] + fit.shift, (total**2 + shift**2, 0.0)
    else:
        mean[:d], spreads = fit.positions[-1], ((_PLACED * total) ** 2 + (2 * scales.speed * age) ** 2, scales.speed**2)
    P[: 2 * d, : 2 * d] = own + np.diag(np.repeat(spreads, d))
    hypothesis = parent.variant(model, mean, P)
    hypothesis.sensors, hypothesis.first_errors = hypothesis.sensors.afresh(), model.errors
    hypothesis.sensors.blocked = dict.fromkeys(_ignored(fit), 1.0)
    return hypothesis
