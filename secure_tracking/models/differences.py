"""Numerical Jacobians, for models that do not give their own."""

from collections.abc import Callable

import numpy as np

from secure_tracking.arrays import Array


def central_differences(function: Callable[[Array], Array], state: Array) -> Array:
    """The Jacobian at `state` of a function that maps each row of its argument."""
    steps = 1e-6 * np.maximum(1.0, np.abs(state))
    change = function(state + np.diag(steps)) - function(state - np.diag(steps))
    return change.T / (2 * steps)
