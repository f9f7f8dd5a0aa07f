"""What is known of a site beside its ranges, and the prior on the solver's terms that follows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.survey.solver import HEIGHT, OFFSET, SCALE

TAPE = 0.01  # m: the standard deviation of what the user has measured
_HEIGHT = 3.0  # m: how far sensors are likely to be above a flat walk
_HELD = 1e-3


@dataclass(frozen=True)
class Knowns:
    """Lengths are in m. `height` is that of the tag on a flat walk."""

    distances: Sequence[tuple[str, str, float]] = ()
    positions: Mapping[str, Sequence[float]] = field(default_factory=dict)
    heights: Mapping[str, float] = field(default_factory=dict)
    rough: Mapping[str, Sequence[float]] = field(default_factory=dict)
    height: float | None = None

    @property
    def all_heights(self) -> dict[str, float]:
        return {**{name: place[2] for name, place in self.positions.items() if len(place) > 2}, **self.heights}


@dataclass(frozen=True)
class SurveyPrior:
    """A `Prior`. Sensors go by their index. Each mark is a row of sensor, axis, value and standard deviation."""

    is_flat: bool  # whether the path is
    has_heights: bool  # whether the sensors may be off a flat path's plane
    offset_sigma: float = 0.2
    bias_sigma: float = 0.04
    scale: tuple[float, float] = (0.0, 0.04)  # its guess and standard deviation
    height: tuple[float, float] = (0.0, TAPE)  # the same, for a flat path
    distances: Sequence[tuple[int, int, float]] = ()
    marks: Sequence[tuple[int, int, float, float]] = ()
    weight: float = 1.0  # makes up for ranges that share their errors, and so count for less than their number

    def __call__(self, terms: Array) -> tuple[Array, Array]:
        size, count, stretch = len(terms), len(terms) // 4, 1 + terms[SCALE]
        sigmas, centres = np.full(size, np.inf), np.zeros(size)
        sigmas[3:OFFSET:4], sigmas[OFFSET], (centres[SCALE], sigmas[SCALE]) = (
            self.bias_sigma,
            self.offset_sigma,
            self.scale,
        )
        centres[HEIGHT], sigmas[HEIGHT] = self.height
        if self.is_flat:
            squares = terms[2:OFFSET:4]
            sigmas[2:OFFSET:4] = np.where(squares < 0, 0.1, _HEIGHT**2) if self.has_heights else _HELD
            sigmas[[4 * sensor + 2 for sensor, axis, _, _ in self.marks if axis == 2]] = np.inf
        extra = len(self.distances) + len(self.marks)
        residuals, slopes = np.append((terms - centres) / sigmas, np.zeros(extra)), np.eye(size + extra, size) / sigmas
        sensors = terms[:OFFSET].reshape(count, 4)
        for row, (one, other, length) in enumerate(self.distances, size):
            apart, by_one, by_other = self._apart(sensors[one, :3], sensors[other, :3])
            residuals[row], slopes[row, SCALE] = (apart - stretch * length) / TAPE, -length / TAPE
            slopes[row, 4 * one : 4 * one + 3], slopes[row, 4 * other : 4 * other + 3] = by_one / TAPE, by_other / TAPE
        for row, (sensor, axis, value, sigma) in enumerate(self.marks, size + len(self.distances)):
            wanted, by_scale = stretch * value, value
            if self.is_flat and axis == 2:
                rise = value - terms[HEIGHT]
                wanted, by_scale, sigma = (
                    (stretch * rise) ** 2,
                    2 * stretch * rise**2,
                    sigma * (2 * abs(value - self.height[0]) + 0.2),
                )
                slopes[row, HEIGHT] = 2 * stretch**2 * rise / sigma
            residuals[row] = (sensors[sensor, axis] - wanted) / sigma
            slopes[row, 4 * sensor + axis], slopes[row, SCALE] = 1 / sigma, -by_scale / sigma
        return self.weight**0.5 * residuals, self.weight**0.5 * slopes

    def _apart(self, one: Array, other: Array) -> tuple[float, Array, Array]:
        """The distance, and its slopes in each sensor's terms."""
        ends, rates = np.array([one, other]), np.ones((2, 3))
        if self.is_flat:
            ends[:, 2] = np.sqrt(np.maximum(ends[:, 2], 0))
            rates[:, 2] = 0.5 / np.maximum(ends[:, 2], 0.2)
        length = float(np.linalg.norm(ends[0] - ends[1])) + 1e-9
        sight = (ends[0] - ends[1]) / length
        return length, sight * rates[0], -sight * rates[1]
