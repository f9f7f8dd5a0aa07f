"""A position from the ranges alone."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from secure_tracking.arrays import Array

_STARTS, _ITERATIONS = 32, 20
# A range further off than this many sigmas is an outlier.
_GATE = 3.0


class Fix(NamedTuple):
    position: Array
    covariance: Array  # covers the rival solutions too
    ambiguous: bool


@dataclass(frozen=True)
class Spheres:
    """The latest range of some sensors, each as an interval of distances, which censoring leaves open at one end."""

    centres: Array  # (m, 3), about the middle of the site; in 2-D, z is the height above the target
    shortest: Array
    longest: Array
    sigmas: Array
    dimensions: int
    side: int = 0  # the sign of z, if it is known

    def explained(self, position: Array) -> int:
        """How many of the ranges fit a position."""
        return int((np.abs(self._residuals(position[None])[0]) < _GATE).sum())

    def fix(self) -> Fix:
        """Solve robust least squares from many starts, and weigh the solutions against each other."""
        d, rng = self.dimensions, np.random.default_rng(0)
        radii = np.where(np.isfinite(self.longest), self.longest, self.shortest).clip(0.01)
        # A weak pull to the middle of the site settles mirror solutions, and directions that no range constrains.
        pull = 1 / max(float((self.centres**2).sum(1).mean()), float(np.median(radii)) ** 2)
        chosen, directions = np.arange(_STARTS) % len(radii), rng.standard_normal((_STARTS, d))
        points = self.centres[chosen, :d] + directions * (radii[chosen] / np.linalg.norm(directions, axis=1))[:, None]
        for iteration in range(_ITERATIONS):
            residuals, slopes = self._residuals(points)
            # The loss hardens as the points settle, so that far starts are not taken for outliers.
            softness = _GATE * max(1.0, 2.0 ** (_ITERATIONS // 2 - iteration))
            weighted = slopes * (1 / (1 + (residuals / softness) ** 2) ** 2)[..., None]
            information = weighted.transpose(0, 2, 1) @ slopes + pull * np.eye(d)
            gradient = (weighted * residuals[..., None]).sum(1) - pull * points
            step = np.linalg.solve(information, gradient[..., None])[..., 0]
            points = points + step / np.maximum(1, 2 * np.linalg.norm(step, axis=1) / radii.max())[:, None]
            if self.side:
                points[:, 2] = self.side * np.abs(points[:, 2])
        costs = np.minimum(self._residuals(points)[0] ** 2, (_GATE + 1) ** 2).sum(1) + pull * (points**2).sum(1)
        best = int(np.argmin(costs))
        weights, apart = np.exp((costs[best] - costs) / 2), points - points[best]
        rivals = (apart.T * weights) @ apart / weights.sum()
        own = np.linalg.inv(information[best])
        return Fix(points[best], own + rivals, bool(np.trace(rivals) > np.trace(own)))

    def _residuals(self, points: Array) -> tuple[Array, Array]:
        """How far each range lies from each point's distance, and the distance's gradient, both in sigmas."""
        d = self.dimensions
        apart = points[:, None] - self.centres[:, :d]
        distances = np.sqrt((apart**2).sum(-1) + (self.centres[:, d:] ** 2).sum(-1) + 1e-18)
        residuals = (np.clip(distances, self.shortest, self.longest) - distances) / self.sigmas
        binding = (residuals != 0) | (self.shortest == self.longest)
        return residuals, apart * (binding / (distances * self.sigmas))[..., None]
