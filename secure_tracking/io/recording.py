"""Ranges, odometry and true paths in memory, whatever file they came from."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from secure_tracking.track_warning import TrackWarning

_CHUNK = 4096


@dataclass(frozen=True, eq=False)
class RangeLog:
    """One entry per usable range in each array, stably sorted by time."""

    stamps: np.ndarray  # int64 nanoseconds on the input's own clock
    ranges: np.ndarray  # float64 metres
    sensor_index: np.ndarray  # into `sensors`
    target_index: np.ndarray  # into `targets`, or all 0 when that is empty
    sensors: tuple[str, ...]
    targets: tuple[str, ...] = ()
    positions: dict[str, tuple[float, ...]] = field(default_factory=dict)  # of sensors, where the log has them
    missing: int = 0  # ranges left out for being zero, negative, NaN, infinite or empty
    notes: tuple[str, ...] = ()  # what was detected or assumed, for the user to check
    warnings: tuple[TrackWarning, ...] = field(default=(), kw_only=True)

    def __len__(self) -> int:
        return len(self.stamps)

    def names_at(self, row: int) -> tuple[str, str | None]:
        """The row's sensor, and its target if the log names any."""
        return self.sensors[self.sensor_index[row]], self.targets[self.target_index[row]] if self.targets else None


@dataclass(frozen=True, eq=False)
class Trajectory:
    stamps: np.ndarray  # int64 nanoseconds, ascending
    positions: np.ndarray  # (n, 3) metres

    def at(self, stamps: ArrayLike) -> np.ndarray:
        """Interpolate linearly to (m, 3). Outside the trajectory's span, its nearest end is held."""
        # Subtract first: a float cannot hold epoch nanoseconds.
        wanted = (np.atleast_1d(np.asarray(stamps, dtype=np.int64)) - self.stamps[0]).astype(float)
        known = (self.stamps - self.stamps[0]).astype(float)
        return np.column_stack([np.interp(wanted, known, axis) for axis in self.positions.T])


@dataclass(frozen=True, eq=False)
class OdometryLog:
    """One robot's poses in its odometry's own frame."""

    stamps: np.ndarray  # int64 nanoseconds, ascending
    positions: np.ndarray  # (n, 3) metres
    orientations: np.ndarray  # (n,) yaws, or (n, 4) quaternions x, y, z, w
    notes: tuple[str, ...] = ()

    def poses(self) -> Iterator[tuple[int, Any, Any]]:
        """Each stamp, position and orientation, in plain numbers."""
        for start in range(0, len(self.stamps), _CHUNK):
            columns = self.stamps, self.positions, self.orientations
            yield from zip(*(column[start : start + _CHUNK].tolist() for column in columns), strict=True)

    def between(self, start: int, end: int) -> "OdometryLog":
        rows = slice(*np.searchsorted(self.stamps, [start, end]))
        return OdometryLog(self.stamps[rows], self.positions[rows], self.orientations[rows])


def as_quaternion(orientation: float | list[float]) -> list[float]:
    """x, y, z and w, of a yaw or of such a list."""
    if isinstance(orientation, list):
        return orientation
    return [0.0, 0.0, math.sin(orientation / 2), math.cos(orientation / 2)]
