"""Seeded sites, each with one walk for a survey. Many of the walks are too poor for that."""

import math
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from secure_tracking.arrays import Array
from secure_tracking.io.recording import RangeLog

WALKS = ("loop", "loop", "loop", "wander", "wander", "small", "short", "straight", "bent", "standing")
SITES = ("flat", "flat", "flat", "ceiling", "mixed", "box")


class RandomWalk(NamedTuple):
    site: str
    walk: str
    places: Array  # (sensors, 3)
    log: RangeLog


def random_walk(seed: int, walk: str | None = None, site: str | None = None) -> RandomWalk:
    rng = np.random.default_rng(seed)
    site, walk = site or str(rng.choice(SITES)), walk or WALKS[seed % len(WALKS)]
    size = rng.uniform(5, 25) * np.array([1, rng.uniform(0.5, 1)])
    count = int(rng.integers(6, 9) if site == "box" else rng.integers(4, 8))
    angles = math.tau * (np.arange(count) + rng.uniform(-0.25, 0.25, count) + 0.5) / count
    edge = np.column_stack([np.cos(angles), np.sin(angles)])
    heights: dict[str, float | Array] = {
        "flat": 1.0,
        "ceiling": rng.uniform(2.2, 3.5),
        "mixed": rng.uniform(1.2, 3, count),
    }
    z = heights.get(site, 0.1 + rng.uniform(2.2, 4) * (np.arange(count) % 2))
    places = np.column_stack([size / 2 * edge / np.abs(edge).max(1)[:, None], np.broadcast_to(z, count)])

    rate, seconds = rng.uniform(3, 15), rng.uniform(3, 10) if walk == "short" else rng.uniform(50, 120)
    times = np.arange(round(seconds * rate) * count) / (rate * count)
    index, path = np.arange(len(times)) % count, _path(walk, size, times, rng)
    if site == "box":
        path[:, 2] = places[:, 2].mean() + 0.4 * np.ptp(places[:, 2]) * np.sin(times * rng.uniform(0.3, 0.8))
    ranges = np.linalg.norm(path - places[index], axis=1) * (1 + rng.uniform(-0.01, 0.07))
    ranges += _errors(path, places, index, rng)
    kept = (ranges > 0) & (rng.random(len(times)) > rng.uniform(0, 0.15))
    columns = np.round(times * 1e9).astype(np.int64), ranges, index, np.zeros(len(times), int)
    stamps, ranges, index, targets = (column[kept] for column in columns)
    return RandomWalk(
        site, walk, places, RangeLog(stamps, ranges, index, targets, tuple(f"s{at}" for at in range(count)))
    )


def _path(walk: str, size: Array, times: Array, rng: np.random.Generator) -> Array:
    if walk in ("straight", "bent"):
        corners = rng.uniform(-0.45, 0.45, (2 + (walk == "bent"), 2))
        share = (1 - np.cos(times * rng.uniform(0.1, 0.3))) / 2
        points = np.column_stack([np.interp(share, np.linspace(0, 1, len(corners)), axis) for axis in corners.T])
    elif walk in ("loop", "short"):
        angle = times * 2.5 / size[0] + rng.uniform(0, math.tau)
        points = (0.3 + 0.17 * np.cos(0.37 * angle))[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
    else:
        reach = {"wander": 0.45, "small": 0.1, "standing": 0.002}[walk]
        stops = np.arange(0, times[-1] + size[0], size[0] / 2)
        points = CubicSpline(stops, rng.uniform(-reach, reach, (len(stops), 2)))(times) + rng.uniform(-1, 1, 2) * (
            0.45 - reach
        )
    # A hand is not quite steady.
    return np.column_stack([points * size, 1 + 0.03 * np.sin(times)])


def _errors(path: Array, places: Array, index: Array, rng: np.random.Generator) -> Array:
    """Antenna delays, an error that goes with the bearing, noise, and blocked paths."""
    count, sights = len(places), path - places[index]
    errors = rng.normal(0, 0.15) + rng.normal(0, rng.choice([0.02, 0.05, 0.2]), count)[index]
    bearing, lobes = np.arctan2(sights[:, 1], sights[:, 0]), rng.integers(1, 5, count)[index]
    errors += rng.uniform(0, 0.05) * np.cos(lobes * bearing + rng.uniform(0, math.tau, count)[index])
    errors += rng.normal(0, rng.uniform(0.02, 0.12), len(index))
    return errors + (rng.random(len(index)) < rng.uniform(0, 0.08)) * rng.exponential(1.0, len(index))
