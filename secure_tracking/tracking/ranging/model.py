"""A range as a function of the state: (1 + scale) · distance + offset + bias + slow error + noise.

Position is kept as the ranges see it: (1 + scale) times its true distance from the middle of the sensors. So the scale
stretches the sensors, not the motion. Otherwise a Gaussian filter lets the scale grow, since that makes the target's
motion look smaller and so likelier.

A difference is one such range less another, so it has both sensors' errors, and not the offset.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.link.evidence import Evidence
from secure_tracking.models.measurement import Difference, Distance, lengths_and_directions
from secure_tracking.tracking.faults import DISPLACEMENT, Fault
from secure_tracking.tracking.installation import Installation
from secure_tracking.tracking.observation import Observation, ObservationModel
from secure_tracking.tracking.state import StateLayout
from secure_tracking.transport.reading import Reading

_BEYOND = 0, -1, 1  # for each `Bound`


def observation_of(reading: Reading, evidence: Evidence, is_held: bool = False) -> Observation:
    sensor, _, stamp, value, censored, _, bits, low, high, _, dithered = reading[:11]
    step = (high - low) / ((1 << bits) - dithered)
    return Observation(
        sensor, stamp, value, evidence, step, _BEYOND[censored], dithered, is_held, 0.0, reading.reference
    )


class RangeModel(ObservationModel):
    """`places` are the sensors' listed positions, with any that are swapped put right."""

    def __init__(self, installation: Installation, layout: StateLayout, faults: Sequence[Fault]) -> None:
        self._installation, self._layout, self._faults = installation, layout, faults
        self._nominal, self._scale = 1 + installation.site.calibration.scale, layout.index("scale")
        self.places = installation.places
        for one, other in (fault.sources for fault in faults if fault.kind == "swapped"):
            self.places = {**self.places, one: self.places[other], other: self.places[one]}
        self._slot_terms = np.column_stack([layout.indices("biases"), layout.indices("slow_errors")]).tolist()
        self._distances: dict[str, tuple[int, Distance, float]] = {}
        self._stacked: dict[tuple[str, ...], Array] = {}

    def measurement(self, observation: Observation, slots: Mapping[str, int], stretch: float) -> Distance | Difference:
        own = self.distance(observation.source, slots.get(observation.source, -1), stretch)
        if (reference := observation.reference) is None:
            return own
        return Difference(own, self.distance(reference, slots.get(reference, -1), stretch))

    def distance(self, sensor: str, slot: int, stretch: float) -> Distance:
        """For a filter, valid until the next call. The `slot` holds the sensor's bias and slow error."""
        if (held := self._distances.get(sensor)) is None:
            form, height = self._form(sensor), 0.0
            if self._installation.dimensions == 2 and "height" not in self._layout:
                # No particles can be drawn along an axis that has no uncertainty.
                form, height = form[[0, 1, 3]], float(self.places[sensor][2])
            held = self._distances[sensor] = -1, Distance(form), height
        old, distance, height = held
        if old != slot and self._slot_terms:
            # On a large site a sensor has another slot each time, so only those entries are written.
            for each, entry in (old, 0.0), (slot, 1.0):
                for term in self._slot_terms[each] if each >= 0 else ():
                    distance.form[-1, term] = entry
            self._distances[sensor] = slot, distance, height
        if height:
            distance.height = height * stretch
        return distance

    def linearize(
        self, sources: Sequence[str], values: Array, states: Array, terms: Array, yaws: Array | float = 0.0
    ) -> tuple[Array, Array]:
        if (forms := self._stacked.get(key := tuple(sources))) is None:
            forms = np.array([self._form(source) for source in sources])
            self._stacked = {key: forms}
        z = forms[..., :-1] @ states.T + forms[..., -1:]
        lengths, directions = lengths_and_directions(z[:, :3].transpose(0, 2, 1))
        slopes = directions @ forms[:, :3, terms] + forms[:, 3:, terms]
        return values - (lengths + z[:, 3]).T, slopes.transpose(1, 0, 2)

    def _form(self, sensor: str) -> Array:
        """That of a `Distance`: three rows for the vector from the sensor to the target, and one for what is added."""
        layout, d, place = self._layout, self._installation.dimensions, self.places[sensor]
        form = np.zeros((4, layout.size + 1))
        form[:d, :d], form[:3, self._scale], form[:3, -1] = np.eye(d), -place, -self._nominal * place
        form[3, layout["offset"]] = form[3, layout["common_error"]] = 1.0
        form[3, -1] = self._installation.offsets[sensor]
        for fault in self._faults:
            if fault.kind == "height":
                form[2, layout[fault.name]] = 1.0
            elif fault.sources == (sensor,) and fault.kind == "misplaced":
                form[:d, layout[fault.name]] = -np.diag(DISPLACEMENT[:d])
            elif fault.sources == (sensor,):
                form[3, layout[fault.name]] = 1.0
        return form
