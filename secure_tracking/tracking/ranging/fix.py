"""A position from the ranges alone."""

import statistics
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.tracking.ranging.multilateration import count_explained, solve

_STARTS = 48


class Fix(NamedTuple):
    state: Array  # position, scale and offset
    covariance: Array  # covers the rival solutions too
    ambiguous: bool = False


@dataclass(frozen=True)
class Spheres:
    """The latest range of some sensors, each as an interval of distances, which censoring leaves open at one end.

    A range is |position − (1 + scale) · centre| + offset. Scale and offset are solved for too: taken as noise, they
    would hide a sensor that lies.
    """

    centres: Array  # (m, 3), about the middle of the site; in 2-D, z is the height above the target
    shortest: Array
    longest: Array
    sigmas: Array
    calibration: Array  # the guess of scale and offset
    calibration_sigmas: Array
    dimensions: int
    side: int = 0  # the sign of z, if it is known

    def explained(self, state: Array) -> int:
        """How many of the ranges fit a position, scale and offset."""
        return count_explained(state, self.centres, self._table())

    def radii(self) -> Array:
        """How far from each sensor a search starts."""
        return np.maximum(np.where(np.isfinite(self.longest), self.longest, self.shortest), 0.01)

    def prior(self, radii: Array) -> tuple[Array, Array]:
        """The state's mean and precisions before any range."""
        # A weak pull to the middle of the site settles mirror solutions, and directions that no range constrains.
        reach = max(float(np.vdot(self.centres, self.centres)) / len(radii), statistics.median(radii.tolist()) ** 2)
        variances = [reach] * self.dimensions + [sigma**2 + 1e-16 for sigma in self.calibration_sigmas.tolist()]
        return np.array([0.0] * self.dimensions + self.calibration.tolist()), 1 / np.array(variances)

    def fix(self) -> Fix:
        """Solve robust least squares from many starts, and weigh the solutions against each other."""
        radii, directions = self.radii(), start_directions(self.dimensions)
        prior, precision = self.prior(radii)
        states, covariance = np.empty((len(directions), len(prior))), np.zeros((len(prior), len(prior)))
        best, ambiguous = solve(
            self.centres, self._table(), prior, precision, directions, self.side, states, covariance
        )
        return Fix(states[best], covariance, ambiguous)

    def _table(self) -> Array:
        return np.array([self.shortest, self.longest, self.sigmas, self.radii()])


@cache
def start_directions(dimensions: int) -> Array:
    """A unit vector for each start. They are always the same, so that a fix depends on the ranges alone."""
    directions = np.random.default_rng(0).standard_normal((_STARTS, dimensions))
    return directions / np.linalg.norm(directions, axis=1, keepdims=True)
