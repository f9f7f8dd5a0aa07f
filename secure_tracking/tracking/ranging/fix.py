"""A position from the ranges alone."""

import statistics
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from secure_tracking.arrays import Array

_STARTS, ITERATIONS = 48, 20
# A range further off than this many sigmas is an outlier.
GATE = 3.0
# A fix is ambiguous if solutions elsewhere have this share of the probability.
AMBIGUOUS = 0.2
# Beside a sharp range from kilometres away, rounding would swallow the prior, and leave a singular matrix.
RIDGE = 1e-12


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
        return int((np.abs(self._residuals(state[None])[0]) < GATE).sum())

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
        d, m, radii = self.dimensions, len(self.centres), self.radii()
        prior, precision = self.prior(radii)
        chosen, states = np.arange(_STARTS) % m, np.tile(prior, (_STARTS, 1))
        states[:, :d] = self.centres[chosen, :d] + start_directions(d) * radii[chosen, None]
        # Most starts settle without one sensor, so that one of them has never seen the outlier.
        trusted = np.arange(m) != (np.arange(_STARTS) % (m + 1))[:, None] if m > d + 1 else np.ones((_STARTS, m))
        for iteration in range(ITERATIONS):
            residuals, slopes = self._residuals(states)
            settling = iteration < 0.6 * ITERATIONS
            # The loss hardens as the states settle, so that far starts are not taken for outliers.
            softness = GATE * max(1.0, 3.0 ** (ITERATIONS // 2 - iteration))
            weights = (trusted if settling else 1.0) / (1 + (residuals / softness) ** 2) ** 2
            weighted = slopes * weights[..., None]
            information = (weighted.transpose(0, 2, 1) @ slopes + np.diag(precision)) * (1 + RIDGE * np.eye(d + 2))
            gradient = (weighted * residuals[..., None]).sum(1) - precision * (states - prior)
            if iteration < 0.25 * ITERATIONS:
                # Far from a solution, the calibration would take the blame.
                information += np.diag(np.append(np.zeros(d), 1e6 * np.einsum("kii->i", information)[d:]))
            step = np.linalg.solve(information, gradient[..., None])[..., 0]
            states = states + step / np.maximum(1, 2 * np.linalg.norm(step, axis=1) / radii.max())[:, None]
            if self.side:
                states[:, 2] = self.side * np.abs(states[:, 2])
        costs = np.minimum(self._residuals(states)[0] ** 2, GATE**2).sum(1) + (states - prior) ** 2 @ precision
        best = int(np.argmin(costs))
        shares, apart = np.exp((costs[best] - costs) / 2), states - states[best]
        rivals = (apart.T * shares) @ apart / shares.sum()
        own = np.linalg.inv(information[best])
        elsewhere = (apart[:, :d] ** 2).sum(1) > GATE**2 * np.trace(own[:d, :d])
        return Fix(states[best], own + rivals, bool(shares[elsewhere].sum() > AMBIGUOUS * shares.sum()))

    def _residuals(self, states: Array) -> tuple[Array, Array]:
        """How far each range lies from what each state predicts, and the prediction's gradient, both in sigmas."""
        d = self.dimensions
        apart = -(1 + states[:, d, None, None]) * self.centres
        apart[..., :d] += states[:, None, :d]
        distances = np.sqrt((apart**2).sum(-1) + 1e-18)
        predicted, sight = distances + states[:, [d + 1]], apart / distances[..., None]
        residuals = (np.clip(predicted, self.shortest, self.longest) - predicted) / self.sigmas
        binding = (residuals != 0) | (self.shortest == self.longest)
        slopes = np.dstack([sight[..., :d], -(sight * self.centres).sum(-1), np.ones_like(distances)])
        return residuals, slopes * (binding / self.sigmas)[..., None]


@cache
def start_directions(dimensions: int) -> Array:
    """A unit vector for each start. They are always the same, so that a fix depends on the ranges alone."""
    directions = np.random.default_rng(0).standard_normal((_STARTS, dimensions))
    return directions / np.linalg.norm(directions, axis=1, keepdims=True)
