"""A position from the ranges alone."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from secure_tracking.arrays import Array

_STARTS, _ITERATIONS = 48, 20
# A range further off than this many sigmas is an outlier.
_GATE = 3.0
# A fix is ambiguous if solutions elsewhere have this share of the probability.
_AMBIGUOUS = 0.2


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
        return int((np.abs(self._residuals(state[None])[0]) < _GATE).sum())

    def fix(self) -> Fix:
        """Solve robust least squares from many starts, and weigh the solutions against each other."""
        d, m, rng = self.dimensions, len(self.centres), np.random.default_rng(0)
        radii = np.where(np.isfinite(self.longest), self.longest, self.shortest).clip(0.01)
        # A weak pull to the middle of the site settles mirror solutions, and directions that no range constrains.
        reach = max(float((self.centres**2).sum(1).mean()), float(np.median(radii)) ** 2)
        prior = np.append(np.zeros(d), self.calibration)
        precision = 1 / np.append(np.full(d, reach), self.calibration_sigmas**2 + 1e-16)
        chosen, directions = np.arange(_STARTS) % m, rng.standard_normal((_STARTS, d))
        states = np.tile(prior, (_STARTS, 1))
        states[:, :d] = (
            self.centres[chosen, :d] + directions * (radii[chosen] / np.linalg.norm(directions, axis=1))[:, None]
        )
        # Most starts settle without one sensor, so that one of them has never seen the outlier.
        trusted = np.arange(m) != (np.arange(_STARTS) % (m + 1))[:, None] if m > d + 1 else np.ones((_STARTS, m))
        for iteration in range(_ITERATIONS):
            residuals, slopes = self._residuals(states)
            settling = iteration < 0.6 * _ITERATIONS
            # The loss hardens as the states settle, so that far starts are not taken for outliers.
            softness = _GATE * max(1.0, 3.0 ** (_ITERATIONS // 2 - iteration))
            weights = (trusted if settling else 1.0) / (1 + (residuals / softness) ** 2) ** 2
            weighted = slopes * weights[..., None]
            information = weighted.transpose(0, 2, 1) @ slopes + np.diag(precision)
            gradient = (weighted * residuals[..., None]).sum(1) - precision * (states - prior)
            if iteration < 0.25 * _ITERATIONS:
                # Far from a solution, the calibration would take the blame.
                information += np.diag(np.append(np.zeros(d), 1e6 * np.einsum("kii->i", information)[d:]))
            step = np.linalg.solve(information, gradient[..., None])[..., 0]
            states = states + step / np.maximum(1, 2 * np.linalg.norm(step, axis=1) / radii.max())[:, None]
            if self.side:
                states[:, 2] = self.side * np.abs(states[:, 2])
        costs = np.minimum(self._residuals(states)[0] ** 2, _GATE**2).sum(1) + (states - prior) ** 2 @ precision
        best = int(np.argmin(costs))
        shares, apart = np.exp((costs[best] - costs) / 2), states - states[best]
        rivals = (apart.T * shares) @ apart / shares.sum()
        own = np.linalg.inv(information[best])
        elsewhere = (apart[:, :d] ** 2).sum(1) > _GATE**2 * np.trace(own[:d, :d])
        return Fix(states[best], own + rivals, bool(shares[elsewhere].sum() > _AMBIGUOUS * shares.sum()))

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
