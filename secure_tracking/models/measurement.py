"""What a filter needs to know of a sensor: one number as a function of the state."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.jit import kernel, scratch
from secure_tracking.models.differences import central_differences

# A distance has no gradient at 0.
LEAST_DISTANCE = 1e-9


class MeasurementModel(ABC):
    """Only `predict` must be written. The rest makes filters quicker or more exact."""

    # Whether its Jacobian holds over the state's whole uncertainty, so that no filter need draw particles for it.
    is_nearly_linear = False

    @abstractmethod
    def predict(self, states: Array) -> Array:
        """The noiseless measurement for each row of `states`."""

    def jacobian(self, state: Array) -> Array:
        return central_differences(self.predict, state)

    def linearize(self, means: Array) -> tuple[Array, Array]:
        """The measurement and its Jacobian at each row of `means`."""
        return self.predict(means), np.array([self.jacobian(mean) for mean in means])

    def projection(self, size: int) -> Array:
        """A matrix A such that the measurement is a function of A x plus a linear term. Only A x needs sampling."""
        return np.eye(size)

    def curvature(self, mean: Array, covariance: Array) -> float | None:
        """The variance of the error of linearizing at `mean`, or None if it is not known."""
        return None


class Linear(MeasurementModel):
    is_nearly_linear = True

    def __init__(self, row: Array) -> None:
        self.row = np.asarray(row, dtype=float)

    def predict(self, states: Array) -> Array:
        return states @ self.row

    def jacobian(self, state: Array) -> Array:
        return self.row

    def linearize(self, means: Array) -> tuple[Array, Array]:
        return means.dot(self.row), self.row[None].repeat(len(means), 0)

    def curvature(self, mean: Array, covariance: Array) -> float:
        return 0.0


class Distance(MeasurementModel):
    """The length of a vector, plus one more term, all affine in the state.

    With z = form · (x, 1), the measurement is √(|z[:-1]|² + height²) + z[-1].
    A range with any calibration has this form; `height` is that of a sensor above a target's plane.
    """

    def __init__(self, form: Array, height: float = 0.0) -> None:
        self.form, self.height = form, height

    @classmethod
    def to(cls, point: Sequence[float] | Array, size: int) -> "Distance":
        """The distance to `point` from the position that leads a state of this size."""
        form = np.zeros((len(point) + 1, size + 1))
        form[:-1, : len(point)] = np.eye(len(point))
        form[:-1, -1] = np.negative(point)
        return cls(form)

    def predict(self, states: Array) -> Array:
        z = states @ self.form[:, :-1].T + self.form[:, -1]
        return np.sqrt((z[..., :-1] ** 2).sum(-1) + self.height**2) + z[..., -1]

    def jacobian(self, state: Array) -> Array:
        return self._direction(state)[0] @ self.form[:-1, :-1] + self.form[-1, :-1]

    def projection(self, size: int) -> Array:
        return self.form[:-1, :-1]

    def curvature(self, mean: Array, covariance: Array) -> float:
        direction, length = self._direction(mean)
        spread = self.form[:-1, :-1] @ covariance @ self.form[:-1, :-1].T
        return float(curvature_of(length, np.trace(spread) - direction @ spread @ direction))

    def _direction(self, state: Array) -> tuple[Array, float]:
        vector = self.form[:-1, :-1] @ state + self.form[:-1, -1]
        length = max(math.sqrt(vector @ vector + self.height**2), LEAST_DISTANCE)
        return vector / length, length


class Difference(MeasurementModel):
    """One distance less another."""

    def __init__(self, first: Distance, second: Distance) -> None:
        self._parts = first, second

    def predict(self, states: Array) -> Array:
        return self._parts[0].predict(states) - self._parts[1].predict(states)

    def jacobian(self, state: Array) -> Array:
        return self.linearize(state[None])[1][0]

    def linearize(self, means: Array) -> tuple[Array, Array]:
        (first, second), h, H = self._parts, np.zeros(len(means)), np.zeros(means.shape)
        _add_distance(first.form, float(first.height), 1.0, means, h, H)
        _add_distance(second.form, float(second.height), -1.0, means, h, H)
        return h, H

    def projection(self, size: int) -> Array:
        rows = np.vstack([part.projection(size) for part in self._parts])
        _, values, basis = np.linalg.svd(rows, full_matrices=False)
        return basis[values > 1e-9 * values[0]]

    def curvature(self, mean: Array, covariance: Array) -> float:
        """At most, since the two partly cancel."""
        return sum(part.curvature(mean, covariance) for part in self._parts)


@kernel
def _add_distance(form: Array, height: float, sign: float, means: Array, h: Array, H: Array) -> None:
    z, (modes, n) = scratch(len(form)), means.shape
    for mode in range(modes):
        squared = height * height
        for i in range(len(form)):
            z[i] = form[i, n]
            for j in range(n):
                z[i] += form[i, j] * means[mode, j]
            squared += z[i] ** 2 * (i < len(form) - 1)
        length = max(math.sqrt(squared), LEAST_DISTANCE)
        h[mode] += sign * (length + z[-1])
        for i in range(len(form)):
            for j in range(n):
                H[mode, j] += sign * form[i, j] * (z[i] / length if i < len(form) - 1 else 1.0)


def curvature_of(length: Array | float, across: Array | float) -> Array:
    """The variance of the error of linearizing a distance, given the position's variance across the line of sight."""
    # A step t across the line of sight adds t² / 2·length, whose variance is twice its squared mean.
    return 2 * (np.sqrt(np.square(length) + np.maximum(across, 0.0)) - length) ** 2


def lengths_and_directions(
    vectors: Array, squared_heights: Array | float = 0.0, least: float = LEAST_DISTANCE
) -> tuple[Array, Array]:
    """√(|vector|² + height²) along the last axis, and its gradient in the vector."""
    lengths = np.sqrt(np.maximum(np.einsum("...i,...i", vectors, vectors) + squared_heights, least**2))
    return lengths, vectors / lengths[..., None]
