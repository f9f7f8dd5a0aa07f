"""A target's readings as the solver's arrays."""

from collections.abc import Sequence

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.site.site import Site
from secure_tracking.tracking.estimate import Learned
from secure_tracking.tracking.ranging.model import RangeModel
from secure_tracking.tracking.smoothing.problem import Likelihoods, Observations
from secure_tracking.transport.coding import Coding
from secure_tracking.transport.reading import Reading

_PULL_EVERY = 10 * 10**9
_PULL_WEAKNESS = 25.0


def observations_of(
    stated: Site,
    model: RangeModel,
    learned: Learned,
    knots: Array,
    readings: Sequence[Reading],
    states: Array,
    covariances: Array,
) -> tuple[Observations, Likelihoods, Array, Array]:
    """Also the mean and the variance that the filtered `states` give each.

    Weak pulls to those states hold the path where no range does, as at the height of level sensors.
    """
    d, settings = model.dimensions, model.site.calibration
    pulled = np.repeat(np.unique(knots // _PULL_EVERY, return_index=True)[1], d)
    axes = np.arange(len(pulled)) % d
    at = np.concatenate([np.searchsorted(knots, [reading.stamp for reading in readings]), pulled])
    order = np.argsort(at, kind="stable")

    def joined(ranges: Array, pulls: Array | float) -> Array:
        return np.concatenate([ranges, np.broadcast_to(pulls, (len(pulled), *ranges.shape[1:]))]).astype(ranges.dtype)[
            order
        ]

    places = np.array([model.sensors[reading.sensor] for reading in readings])
    errors, fresh = _errors(model, readings)
    nothing, precisions = np.zeros(len(readings)), 1 / (_PULL_WEAKNESS * covariances[pulled, axes, axes] + 1.0)
    seen = Observations(
        np.searchsorted(at[order], np.arange(len(knots)), side="right"),
        joined(np.full(len(readings), -1), axes),
        joined(places, 0),
        joined(errors, 0),
        joined(fresh, 0),
        joined(nothing, precisions),
        joined(nothing, precisions * states[pulled, axes]),
    )
    pieces, spans, floors = _evidence(stated, model, readings)
    values = np.array([reading.range - model.offsets[reading.sensor] for reading in readings])
    link = Likelihoods(pieces, joined(spans, 0), joined(floors, 0), joined(values, 0))
    own = at[: len(readings)]
    apart = -(1 + model.site.calibration.scale + learned.calibration[0]) * places
    apart[:, :d] += states[own, :d]
    lengths = np.linalg.norm(apart, axis=1) + 1e-9
    sights = apart[:, :d] / lengths[:, None]
    variances = np.einsum("ni,nij,nj->n", sights, covariances[own, :d, :d], sights)
    variances += settings.bias_sigma**2 + settings.slow_sigma**2
    return seen, link, joined(lengths + learned.calibration[1], 0), joined(variances, 0)


def _errors(model: RangeModel, readings: Sequence[Reading]) -> tuple[Array, Array]:
    """Each reading's terms, and how many its sensor has just taken from the one least recently heard."""
    layout = model.layout
    shared = np.tile(layout.indices("offset", "common_error"), (len(readings), 1))
    if not len(model.slots):
        return shared, np.zeros(len(readings), np.int64)
    own = np.column_stack([model.slots, layout.indices("lasting_errors")])
    held: dict[str, int] = {}
    slots, is_fresh = [], []
    for reading in readings:
        slot = held.pop(reading.sensor, len(held))
        is_fresh.append(slot == len(model.slots))
        held[reading.sensor] = held.pop(next(iter(held))) if is_fresh[-1] else slot
        slots.append(held[reading.sensor])
    return np.hstack([own[slots], shared]), own.shape[1] * np.array(is_fresh, np.int64)


def _evidence(stated: Site, model: RangeModel, readings: Sequence[Reading]) -> tuple[Array, Array, Array]:
    """Readings with the same code share their pieces. Those are of the range less its sensor's stated offset."""
    codings = {name: Coding(stated, name) for name in {reading.sensor for reading in readings}}
    known: dict[tuple, tuple[int, int, float]] = {}
    tables, rows, count = [], [], 0
    for reading in readings:
        if (row := known.get(key := (reading.sensor, *reading[3:]))) is None:
            pieces, floor = codings[reading.sensor].evidence(reading)
            row = known[key] = count, count + len(pieces), floor
            tables.append(pieces - np.array([1, 1, 0, 0]) * model.offsets[reading.sensor])
            count += len(pieces)
        rows.append(row)
    pieces, found = np.concatenate(tables), np.array(rows)
    return pieces, found[:, :2].astype(np.int64), found[:, 2]
