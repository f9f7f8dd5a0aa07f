"""A range as a function of the state: (1 + scale) · distance + offset + bias + slow error + noise.

Position is kept as the ranges see it: (1 + scale) times its true distance from the middle of the sensors. So the scale
stretches the sensors, not the motion. Otherwise a Gaussian filter lets the scale grow, since that makes the target's
motion look smaller and so likelier.
"""

import math
from collections.abc import Sequence

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.models.measurement import Distance
from secure_tracking.models.noise import GaussianNoise, MixtureNoise, Noise, StudentNoise, TruncatedNoise
from secure_tracking.site.area import Area
from secure_tracking.site.filter_settings import NoiseSettings
from secure_tracking.site.site import Site
from secure_tracking.tracking.ranging.fix import Spheres
from secure_tracking.tracking.ranging.flatness import level_side
from secure_tracking.tracking.state import Block, StateLayout
from secure_tracking.transport.reading import Bound, Reading

# Sensors beyond this many share slots, so that the cost of a range does not grow with the site.
MOST_SLOTS = 16
# Calibration follows temperature and age, so it must not freeze in a long run.
CALIBRATION_TIME = 36_000.0
_COMMON_SHARE = 0.5
# An older range counts for less in a fix, as if the target moved this fast, in m/s.
_WANDER = 1.0


def range_blocks(site: Site, most_slots: int, driven: bool) -> list[Block]:
    settings = site.calibration
    slots = min(len(site.sensors), most_slots) if settings.slow_sigma or settings.bias_sigma else 0
    return [
        Block("scale", 1, settings.scale_sigma, CALIBRATION_TIME),
        Block("offset", 1, settings.offset_sigma, CALIBRATION_TIME),
        Block("biases", slots, settings.bias_sigma, CALIBRATION_TIME),
        Block("slow_errors", slots, settings.slow_sigma, settings.slow_time),
        # That of the robot's own radio. Without odometry it cannot be told from the motion.
        Block("common_error", int(driven and slots > 0), _COMMON_SHARE * settings.slow_sigma, settings.slow_time),
    ]


class RangeModel:
    """`height` is the target's, if it is tracked in 2-D. Positions are about `origin`, the middle of the sensors."""

    def __init__(self, site: Site, height: float | None, layout: StateLayout, area: Area | None = None) -> None:
        self.site, self.layout, self.dimensions = site, layout, 3 if height is None else 2
        positions = np.array([sensor.xyz for sensor in site.sensors.values()])
        self.origin: Array = positions.mean(0)
        if height is not None:
            self.origin[2] = height
        self.sensors = dict(zip(site.sensors, positions - self.origin, strict=True))
        self.offsets = {name: site.calibration.offset + sensor.offset for name, sensor in site.sensors.items()}
        self.spread = float(((positions - self.origin)[:, :2] ** 2).sum(1).mean())
        # Where the target is expected: the middle of its area, or else of the sensors, and the variance about that.
        corners = np.reshape(area[:4], (2, 2)) - self.origin[:2, None] if area else None
        self.home = np.zeros(2) if corners is None else corners.mean(1)
        self.home_variance = self.spread / 2 if corners is None else float((np.diff(corners) ** 2).mean()) / 4
        depth = min(max(abs(self.origin[2]), 1.0), 10.0)
        self.side = level_side(site, area) if height is None else 0
        # The same for z, under or over level sensors: a centre and a standard deviation.
        self.home_height = (
            ((area[4] + area[5]) / 2 - self.origin[2], area[5] - area[4])
            if area and area[4:]
            else (self.side * depth / 2, depth)
        )
        self.scale, self.offset = layout.index("scale"), layout.index("offset")
        self.fixed = layout.indices("position", "scale", "offset")  # the terms that a fix gives
        self.slots = np.column_stack([layout.indices("biases"), layout.indices("slow_errors")])
        self._slot_terms = self.slots.tolist()
        self._nominal = 1 + site.calibration.scale
        self._distances: dict[str, tuple[int, Distance, float]] = {}

    def stretch(self, mean: Array) -> float:
        """1 + scale."""
        stretch = self._nominal + mean.item(self.scale)
        return stretch if stretch > 0.1 else 0.1

    def in_site(self, states: Array, block: str) -> Array:
        """The position about the origin, or the velocity, of each state: as x, y, z, and without the stretch."""
        vectors = np.zeros((len(states), 3))
        vectors[:, : self.dimensions] = states[:, self.layout[block]] / (self._nominal + states[:, [self.scale]])
        return vectors

    def distance(self, sensor: str, slot: int, stretch: float) -> Distance:
        """This sensor's range, valid until the next call. A slot of -1 is none."""
        held = self._distances.get(sensor)
        if held is None:
            d, place = self.dimensions, self.sensors[sensor]
            distance = Distance.to(self._nominal * place[:d], self.layout.size)
            form = distance.form
            form[:d, self.scale], form[d, self.offset], form[d, -1] = -place[:d], 1.0, self.offsets[sensor]
            form[d, self.layout["common_error"]] = 1.0
            held = self._distances[sensor] = -1, distance, float(place[2]) * (d == 2)
        old, distance, height = held
        if old != slot:
            # On a large site a sensor has another slot each time, so only those entries are written.
            linear = distance.form[-1]
            for term in self._slot_terms[old] if old >= 0 else ():
                linear[term] = 0.0
            for term in self._slot_terms[slot] if slot >= 0 else ():
                linear[term] = 1.0
            self._distances[sensor] = slot, distance, height
        distance.height = stretch * height
        return distance

    def spheres(self, readings: Sequence[Reading], sigma: float, calibration: tuple[Array, Array]) -> Spheres:
        """For a fix from readings that go from oldest to newest, given the guess of scale and offset and its sigmas."""
        settings, stamp = self.site.calibration, readings[-1].stamp
        common = sigma**2 + settings.slow_sigma**2 + settings.bias_sigma**2
        rows = []
        for reading in readings:
            distance = reading.range - self.offsets[reading.sensor]
            variance = common + reading.step**2 / 4 + (_WANDER * (stamp - reading.stamp) / 1e9) ** 2
            shortest = -math.inf if reading.censored is Bound.BELOW else distance
            rows.append((shortest, math.inf if reading.censored is Bound.ABOVE else distance, math.sqrt(variance)))
        centres = self._nominal * np.array([self.sensors[reading.sensor] for reading in readings])
        shortest_ones, longest_ones, sigmas = np.array(rows).T
        return Spheres(centres, shortest_ones, longest_ones, sigmas, *calibration, self.dimensions, self.side)


def noise_of(settings: NoiseSettings, sigma: float = 1.0) -> Noise:
    if settings.model == "gaussian":
        return GaussianNoise(sigma)
    if settings.model == "student-t":
        return StudentNoise(sigma, settings.degrees_of_freedom)
    if settings.model == "truncated":
        return TruncatedNoise(sigma, sigma * settings.limit)
    means = [settings.blocked_bias * (index == 1) for index in range(len(settings.weights))]
    return MixtureNoise(settings.weights, settings.widths, means).scaled(sigma)
