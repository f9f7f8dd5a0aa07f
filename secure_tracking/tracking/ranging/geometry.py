"""The directions from which a target has lately been heard, and what those can and cannot observe."""

import math

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.copying import shallow
from secure_tracking.filters.kernels.matrices import dot, factor, solve_lower
from secure_tracking.jit import compiled

_MEMORY = 1.0  # s
# Where ranges are seconds apart, the last few still count.
_SPARSE_KEPT, _SPARSE_MEMORY = 0.7, 10.0
# A direction in which the sensors hardly constrain the position cannot stand in for an offset.
_RIDGE = 0.02
# A bearing from one direction rests on small differences between the sensors' errors, and real ones are larger than
# the model's. With no sensor to spare among those of the last second, nothing checks them either.
_FACTOR, _UNCHECKED_FACTOR, _IN_VIEW = 3.0, 12.0, 1.0
_OPENING, _NEGLIGIBLE = 0.1, 1e-9


class Geometry:
    """`observable` says, from 0 to 1, how well an offset can be told from a move of the target.
    `aligned` says, from 0 to 1, how nearly the sensors all lie in one direction.
    """

    def __init__(self, dimensions: int) -> None:
        self.sums = np.zeros((dimensions + 2, dimensions + 1))
        self.observable, self.aligned = 1.0, 0.0
        self._usual: float | None = None
        self._ages: dict[str, float] = {}  # of the sensors heard while they were aligned

    @property
    def factor(self) -> float:
        """On the variance of a position that is seen from one direction."""
        return _UNCHECKED_FACTOR if len(self._ages) < len(self.sums) - 1 else _FACTOR

    def copy(self) -> "Geometry":
        twin = shallow(self)
        twin.sums = self.sums.copy()
        return twin

    @property
    def centre(self) -> Array:
        """The middle of the sensors in view."""
        return self.sums[-1, :-1] / self.sums[-2, -1]

    def add(self, name: str, position: Array, sensor: Array, stretch: float, dt: float) -> None:
        observable, self.aligned = _look(self.sums, position, sensor, stretch, dt)
        if self.aligned:
            self._ages = {other: age + dt for other, age in self._ages.items() if age + dt < _IN_VIEW} | {name: 0.0}
        # The first ranges from a new direction correct the position. Learning from them would blame the calibration.
        self._usual = observable if self._usual is None else self._usual + _OPENING * (observable - self._usual)
        # The average only ever nears 1, and anything less makes each update dearer.
        self.observable = observable if observable < self._usual + _NEGLIGIBLE else self._usual


@compiled
def _look(sums: Array, position: Array, sensor: Array, stretch: float, dt: float) -> tuple[float, float]:
    """With u the line of sight, the rows of `sums` are Σ u (u, 1)ᵀ, Σ (u, 1), and Σ sensor."""
    d = len(sums) - 2
    kept = max(math.exp(-dt / _MEMORY), _SPARSE_KEPT * math.exp(-dt / _SPARSE_MEMORY))
    sight, squared = np.ones(d + 1), 1e-18
    for i in range(3):
        apart = (position[i] if i < d else 0.0) - stretch * sensor[i]
        squared += apart * apart
        if i < d:
            sight[i] = apart
    for i in range(d):
        sight[i] /= math.sqrt(squared)
        sums[d + 1, i] = kept * sums[d + 1, i] + sensor[i]
    for i in range(d + 1):
        for j in range(d + 1):
            sums[i, j] = kept * sums[i, j] + sight[i] * sight[j]
    normal = np.empty((d, d))
    for i in range(d):
        sight[i] = sums[d, i] / sums[d, d]
        for j in range(d):
            normal[i, j] = sums[i, j] / sums[d, d] + _RIDGE * (i == j)
    alignment = dot(sight, sight, d)
    factor(normal, d)
    solve_lower(normal, sight, d)
    # The share of a common lengthening of all ranges that no move of the target explains.
    unexplained = 1 - dot(sight, sight, d)
    return min(max((unexplained - 0.2) / 0.3, 0.0), 1.0), min(max((alignment - 0.7) / 0.25, 0.0), 1.0)
