"""The size and the handedness of a survey, from a robot's odometry."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from secure_tracking.arrays import Array

# Wheels are seldom known better, and nothing here can check them.
WHEELS = 0.02
_FEWEST_SAMPLES, _FITS = 8, 0.95


class OdometrySize(NamedTuple):
    stretch: float  # of the survey against the odometry
    sigma: float
    is_mirrored: bool | None  # None if it drove too straight to tell


def odometry_size(
    times: Array, targets: Array, places: Array, odometry: Mapping[int, tuple[Array, Array]], length: float
) -> OdometrySize | None:
    """Odometry drifts, so each stretch of this `length` is turned onto the path by itself. None if few of them fit.

    `odometry` holds each target's times and positions.
    """
    rows: list[list[float]] = []
    for target, (own_times, positions) in odometry.items():
        within = (targets == target) & (own_times[0] <= times) & (times <= own_times[-1])
        points = positions[:, 0] + 1j * positions[:, 1]
        travel = np.interp(times[within], own_times, np.append(0, np.cumsum(np.abs(np.diff(points)))))
        driven, path = np.interp(times[within], own_times, points), places[within, 0] + 1j * places[within, 1]
        rows += _stretches(driven, path, travel // length)
    if not rows:
        return None
    stretches, shares, weights = np.array(rows)[:, :2], np.array(rows)[:, 2:4], np.array(rows)[:, 4]
    lead = float((shares[:, 1] - shares[:, 0]).sum())
    fits = shares[:, int(lead > 0)] > _FITS
    if fits.mean() < 0.5:
        return None
    stretches, weights = stretches[fits, int(lead > 0)], weights[fits]
    spread = 1.48 * float(np.median(np.abs(stretches - np.median(stretches))))
    kept = np.abs(stretches - np.median(stretches)) <= 3 * spread
    stretch, sigma = np.average(stretches[kept], weights=weights[kept]), np.hypot(WHEELS, spread / kept.sum() ** 0.5)
    return OdometrySize(float(stretch), float(sigma), lead > 0 if abs(lead) > 0.1 else None)


def _stretches(driven: Array, path: Array, numbers: Array) -> Iterator[list[float]]:
    """For the path and for its mirror image: the stretch, then the share that it explains. Last, a weight."""
    for rows in np.split(np.arange(len(path)), np.flatnonzero(np.diff(numbers)) + 1):
        if len(rows) >= _FEWEST_SAMPLES:
            own, other = driven[rows] - driven[rows].mean(), path[rows] - path[rows].mean()
            power, wanted = np.vdot(own, own).real + 1e-12, np.vdot(other, other).real + 1e-12
            overlaps = np.abs([np.vdot(own, other), np.vdot(own, other.conj())])
            yield [*overlaps / power, *overlaps**2 / (power * wanted), power / len(rows)]
