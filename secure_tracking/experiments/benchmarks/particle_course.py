"""The model and the data on which bootstrap filters are compared."""

from typing import NamedTuple

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.models.kinematics import ConstantVelocity

SENSORS = np.array([[0.0, 0.0], [20.0, 0.0], [20.0, 20.0], [0.0, 20.0]])
PERIOD, SIGMA, PROCESS_NOISE = 0.1, 0.1, 0.1
MOTION = ConstantVelocity(2, PROCESS_NOISE)
# One period before the first ranges. The state is x, y, vx, vy.
START, START_COVARIANCE = np.array([15.0, 10.0, 0.0, 1.0]), 0.04 * np.eye(4)


class Course(NamedTuple):
    truth: Array  # (steps, 2)
    ranges: Array  # (steps, sensors)

    @classmethod
    def circling(cls, steps: int, rng: np.random.Generator) -> "Course":
        angles = 0.2 * PERIOD * np.arange(1, steps + 1)
        truth = 10 + 5 * np.column_stack([np.cos(angles), np.sin(angles)])
        distances = np.linalg.norm(truth[:, None] - SENSORS, axis=2)
        return cls(truth, distances + rng.normal(0, SIGMA, distances.shape))

    def rmse(self, positions: Array) -> float:
        return float(np.sqrt(((positions - self.truth) ** 2).sum(1).mean()))
