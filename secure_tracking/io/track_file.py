"""Tracks, in memory, as track.csv and in TUM format."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from os import PathLike

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.io.tables.name_cells import cell_text as cell_text
from secure_tracking.io.tables.name_cells import name_cell
from secure_tracking.tracking.estimate import Estimate, Status

COLUMNS = "time,target,x,y,z,vx,vy,vz,cov_xx,cov_xy,cov_xz,cov_yy,cov_yz,cov_zz,status"
_ROW = "%s,%s" + ",%.6f" * 6 + ",%.9g" * 6 + ",%s%s\n"
_UPPER = np.triu_indices(3)
_CHUNK = 4096


@dataclass(frozen=True, eq=False)
class Track:
    """One entry per estimate in each array."""

    stamps: np.ndarray  # int64 ns
    targets: np.ndarray  # names, as objects
    positions: Array  # (n, 3)
    velocities: Array  # (n, 3)
    covariances: Array  # (n, 3, 3), of the positions
    statuses: np.ndarray  # the values of `Status`, as objects
    headings: Array | None = None  # (n, 2): with odometry or an IMU, the yaw and its variance, or NaN
    tilts: Array | None = None  # (n, 4): with an IMU, roll, pitch and their variances, or NaN

    @classmethod
    def of(cls, estimates: Iterable[Estimate]) -> "Track":
        """Gather estimates. Only a few thousand are held as objects at a time."""
        parts, chunk = [], []
        for estimate in estimates:
            chunk.append(estimate)
            if len(chunk) == _CHUNK:
                parts.append(_columns(chunk))
                chunk = []
        parts.append(_columns(chunk))
        return cls(*(np.concatenate(column) for column in zip(*parts, strict=True)))

    def __len__(self) -> int:
        return len(self.stamps)

    def only(self, target: str) -> "Track":
        return self.rows(self.targets == target)

    def rows(self, chosen: np.ndarray | slice) -> "Track":
        if isinstance(chosen, np.ndarray) and chosen.dtype == bool and len(chosen) == len(self) and chosen.all():
            # A copy of a million rows takes 150 MB, and a report would hold two.
            return self
        return Track(*(column[chosen] for column in vars(self).values() if column is not None))


def write_track(track: Track, path: str | PathLike[str]) -> None:
    cells = {name: name_cell(name) for name in set(track.targets.tolist())}
    with open(path, "w", newline="", encoding="utf-8") as file:
        more = ",yaw,cov_yaw" * (track.headings is not None) + ",roll,pitch,cov_roll,cov_pitch" * (
            track.tilts is not None
        )
        file.write(COLUMNS + more + "\n")
        for start in range(0, len(track), _CHUNK):
            part = track.rows(slice(start, start + _CHUNK))
            numbers = np.hstack([part.positions, part.velocities, part.covariances[:, _UPPER[0], _UPPER[1]]]).tolist()
            angles = [map(_angle_cells, own.tolist()) for own in (part.headings, part.tilts) if own is not None]
            ends = map("".join, zip(*angles, strict=True)) if angles else [""] * len(part)
            file.writelines(
                _ROW % (seconds_text(stamp), cells[target], *values, status, end)
                for stamp, target, values, status, end in zip(
                    part.stamps.tolist(), part.targets, numbers, part.statuses, ends, strict=True
                )
            )


def _angle_cells(values: list[float]) -> str:
    """Angles, and then as many variances."""
    count = len(values) // 2
    return "," * len(values) if math.isnan(values[0]) else (",%.6f" * count + ",%.9g" * count) % tuple(values)


def write_tum(stamps: np.ndarray, positions: Array, path: str | PathLike[str]) -> None:
    """One target's path for evo. Ranges give no attitude, so every rotation is the identity."""
    with open(path, "w", newline="", encoding="utf-8") as file:
        for stamp, (x, y, z) in zip(stamps.tolist(), positions.tolist(), strict=True):
            file.write(f"{seconds_text(stamp)} {x:.6f} {y:.6f} {z:.6f} 0 0 0 1\n")


def seconds_text(stamp: int) -> str:
    """Exact, where a float would round epoch nanoseconds."""
    whole, fraction = divmod(abs(stamp), 10**9)
    text = f"{'-' if stamp < 0 else ''}{whole}.{fraction:09d}"
    return text.rstrip("0") if fraction else text[:-8]


def _columns(estimates: list[Estimate]) -> tuple[np.ndarray, ...]:
    targets, stamps, positions, velocities, covariances, statuses = (
        zip(*estimates, strict=True) if estimates else [()] * 6
    )
    values = {status: Status(status).value for status in set(statuses)}
    return (
        np.array(stamps, dtype=np.int64),
        np.array(targets, dtype=object),
        np.array(positions).reshape(-1, 3),
        np.array(velocities).reshape(-1, 3),
        np.array(covariances).reshape(-1, 6, 6)[:, :3, :3].copy(),
        np.array([values[status] for status in statuses], dtype=object),
    )
