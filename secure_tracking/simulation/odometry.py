"""The odometry that a simulated target's wheels would give."""

import cmath
import zlib

import numpy as np

from secure_tracking.io.recording import OdometryLog
from secure_tracking.simulation.scenario import Scenario
from secure_tracking.site.site import Site

_PERIOD = 50_000_000
_SCALE_ERROR, _YAW_DRIFT = 0.02, 0.003  # a share, and rad/s
_TRAVEL_NOISE, _TURN_NOISE = 1e-4, 1e-4  # m² a metre, and rad² a radian
_CHORD = 100_000_000


class SimulatedOdometry:
    """It starts at the origin, at stamp 0, and drifts. The robot faces the way that its radio goes."""

    _true: tuple[complex, float, float]
    _rng: np.random.Generator
    _next: int
    _point: complex
    _yaw: float
    _first_z: float

    def __init__(self, site: Site, scenario: Scenario, target: str, seed: int = 0) -> None:
        self._scenario, self._target, self._offset = scenario, target, complex(*site.output.tag_offset[:2])
        self._seed = [seed, zlib.crc32(target.encode())]
        self._restart()

    def poses(self, start: int, end: int) -> OdometryLog:
        """From `start` up to, but not including, `end`. An earlier `start` than the last `end` begins again."""
        if start <= self._next - _PERIOD:
            self._restart()
        stamps, rows = np.arange(self._next, end, _PERIOD, dtype=np.int64), []
        for point, z, yaw in self._true_poses(stamps):
            step, turn = point - self._true[0], cmath.phase(cmath.rect(1.0, yaw - self._true[2]))
            along, across, veer = self._rng.standard_normal(3).tolist()
            error = _YAW_DRIFT * _PERIOD / 1e9 + veer * (_TURN_NOISE * abs(turn)) ** 0.5
            step = (1 + _SCALE_ERROR) * step + complex(along, across) * (_TRAVEL_NOISE * abs(step)) ** 0.5
            self._point += step * cmath.rect(1.0, self._yaw - self._true[2])
            self._yaw += turn + error
            self._true = point, z, yaw
            rows.append((self._point.real, self._point.imag, z - self._first_z, self._yaw))
        self._next += _PERIOD * len(stamps)
        poses = np.array(rows).reshape(-1, 4)[stamps >= start]
        return OdometryLog(stamps[stamps >= start], poses[:, :3], poses[:, 3])

    def _restart(self) -> None:
        (self._true,) = self._true_poses(np.zeros(1, np.int64))
        self._rng, self._first_z = np.random.default_rng(self._seed), self._true[1]
        self._next, self._point, self._yaw = 0, 0j, 0.0

    def _true_poses(self, stamps: np.ndarray) -> list[tuple[complex, float, float]]:
        """Of the base: x + iy, z and the yaw."""
        behind, here, ahead = (self._scenario.positions(self._target, stamps + way) for way in (-_CHORD, 0, _CHORD))
        yaws = np.arctan2(*(ahead - behind).T[1::-1])
        points = here[:, 0] + 1j * here[:, 1] - self._offset * np.exp(1j * yaws)
        return list(zip(points.tolist(), here[:, 2].tolist(), yaws.tolist(), strict=True))
