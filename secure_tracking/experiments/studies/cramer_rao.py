"""The posterior Cramér-Rao bound, with its expectations taken over the true paths of a study."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.link.evidence import FAR
from secure_tracking.models.measurement import MeasurementModel
from secure_tracking.models.motion import MotionModel
from secure_tracking.models.noise import Noise


def fisher_information(noise: Noise, margin: float = math.inf) -> float:
    """What a reading at full precision says of its mean, if it is censored from `margin` below that mean."""
    sigmas = noise.components[:, 2]
    reach, nudge = 8 * sigmas.max(), 1e-3 * sigmas.min()
    edges = np.concatenate([[-FAR], np.arange(max(-margin, -reach), reach, sigmas.min() / 20), [FAR]])
    before, after = (noise.integrals(edges[:-1] + shift, edges[1:] + shift)[0] for shift in (-nudge, nudge))
    mass, slope = (before + after) / 2, (after - before) / (2 * nudge)
    return float((slope[mass > 0] ** 2 / mass[mass > 0]).sum())


def cramer_rao(
    motion: MotionModel,
    dt: float,
    prior: Array,
    paths: Array,
    sensors: Sequence[MeasurementModel],
    information: Callable[[int, Array], Array | float],
) -> Array:
    """The least error covariance after each step, for a motion of one mode with noise of full rank.

    `paths` holds each run's states, the first from the prior. `information(step, predicted)` is the Fisher information
    of one sensor's reading. With F the Jacobian, J ← Q⁻¹ + E[Hᵀ i H] − Q⁻¹ E[F] (J + E[Fᵀ Q⁻¹ F])⁻¹ E[F]ᵀ Q⁻¹.
    """
    W, J, bounds = np.linalg.inv(motion.noise(dt, 0)), np.linalg.inv(prior), []
    for step in range(paths.shape[1] - 1):
        F = np.array([motion.jacobian(state, dt, 0) for state in paths[:, step]])
        coupling = W @ F.mean(0)
        J = W - coupling @ np.linalg.solve(J + (F.transpose(0, 2, 1) @ W @ F).mean(0), coupling.T)
        states = paths[:, step + 1]
        for sensor in sensors:
            H = np.array([sensor.jacobian(state) for state in states])
            J = J + (H.T * information(step, sensor.predict(states))) @ H / len(states)
        bounds.append(np.linalg.inv(J))
    return np.array(bounds)
