"""What a filter needs to know of how the state moves."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.errors import InputError
from secure_tracking.models.differences import central_differences


class Transition(NamedTuple):
    """One step as matrices, for the compiled kernels. `F`, `shifts` and `Q` have one entry for each mode.

    x[rows] ← F · x[columns] + shift + N(0, Q), and for every other term, x[i] ← decay[i] · x[i] + N(0, noise[i]).
    """

    rows: Array
    columns: Array
    F: Array
    shifts: Array
    Q: Array
    decay: Array
    noise: Array

    @classmethod
    def blank(cls, modes: int, size: int, rows: Array, columns: Array) -> "Transition":
        k, c = len(rows), len(columns)
        matrices = np.zeros((modes, k, c)), np.zeros((modes, k)), np.zeros((modes, k, k))
        return cls(np.array(rows, np.int64), np.array(columns, np.int64), *matrices, np.ones(size), np.zeros(size))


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

    def transition(self, means: Array, dt: float, control: Any = None) -> Transition:
        """The step, linearized at each mode's mean. The result need last only until the next call.

        A model overrides this to take a control, or to be quicker than `move`, `jacobian` and `noise` in turn.
        """
        if control is not None:
            raise InputError(f"{type(self).__name__} takes no control. Override its `transition`.")
        terms = np.arange(means.shape[1])
        step = Transition.blank(len(means), len(terms), terms, terms)
        for mode, mean in enumerate(means):
            step.F[mode], step.Q[mode] = self.jacobian(mean, dt, mode), self.noise(dt, mode)
            step.shifts[mode] = self.move(mean[None], dt, mode)[0] - step.F[mode] @ mean
        return step
