"""Discrete-time dynamics that switch at random among any functions, with Gaussian-mixture process noise."""

from collections.abc import Callable, Sequence

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.errors import InputError
from secure_tracking.models.motion import MotionModel


class SwitchingMotion(MotionModel):
    """x ← functions[i](x) + N(means[j], covariances[j]), with i and j drawn anew in each step, whatever its length.

    Each function maps rows of states. `probabilities` are those of i and `weights` those of j; both are equal unless
    given, and are normalized. Each pair (i, j) is one mode.
    """

    def __init__(
        self,
        functions: Sequence[Callable[[Array], Array]],
        covariances: Sequence[Array],
        *,
        probabilities: Sequence[float] | None = None,
        weights: Sequence[float] | None = None,
        means: Sequence[Array] | None = None,
    ) -> None:
        self._functions = list(functions)
        self.mode_probabilities = np.outer(
            _shares(probabilities, len(functions), "probabilities", "function"),
            _shares(weights, len(covariances), "weights", "covariance"),
        ).ravel()
        size = len(np.atleast_1d(covariances[0]))
        if any(np.shape(covariance) != (size, size) for covariance in covariances):
            raise InputError("Switching motion got covariances of unequal shapes. Give a list of square matrices.")
        means = [np.zeros(size)] * len(covariances) if means is None else means
        if len(means) != len(covariances) or any(np.shape(mean) != (size,) for mean in means):
            raise InputError(f"Switching motion's means do not fit. Give {size} numbers for each covariance.")
        self._covariances, self._means = np.array(covariances, dtype=float), np.array(means, dtype=float)

    def move(self, states: Array, dt: float, mode: int) -> Array:
        function, component = divmod(mode, len(self._means))
        return self._functions[function](states) + self._means[component]

    def noise(self, dt: float, mode: int) -> Array:
        return self._covariances[mode % len(self._means)]


def _shares(given: Sequence[float] | None, count: int, name: str, owner: str) -> Array:
    shares = np.ones(count) if given is None else np.array(given, dtype=float)
    if shares.shape != (count,) or not ((shares >= 0).all() and 0 < shares.sum() < np.inf):
        raise InputError(f"Switching motion needs at least one {owner}, and {name} of 0 or more, one for each.")
    return shares / shares.sum()
