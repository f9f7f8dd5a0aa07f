"""What a filter needs to know of how the state moves."""

from abc import ABC, abstractmethod

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.models.differences import central_differences


class MotionModel(ABC):
    """x ← move(x, dt, mode) + N(0, noise(dt, mode)). Only `move` and `noise` must be written.

    A model with several modes switches among them at random: in each step, with `switch_probability`, the mode is
    drawn anew from `mode_probabilities`. That covers switching dynamics and mixture noise alike.
    """

    mode_probabilities: Array = np.ones(1)

    @abstractmethod
    def move(self, states: Array, dt: float, mode: int) -> Array:
        """Move each row of `states`, without noise."""

    @abstractmethod
    def noise(self, dt: float, mode: int) -> Array:
        """The covariance of the process noise."""

    def jacobian(self, state: Array, dt: float, mode: int) -> Array:
        return central_differences(lambda states: self.move(states, dt, mode), state)

    def switch_probability(self, dt: float) -> float:
        return 1.0
