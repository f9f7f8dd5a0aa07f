"""What every filter offers."""

import math
import reprlib
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.copying import shallow, slots_of
from secure_tracking.errors import InputError
from secure_tracking.link.likelihood import Likelihood
from secure_tracking.models.measurement import MeasurementModel
from secure_tracking.models.motion import MotionModel
from secure_tracking.models.noise import Noise

F = TypeVar("F", bound="Filter")


class Innovation(NamedTuple):
    """What the filter expected of a measurement before it saw it."""

    probability: float  # of what was received
    predicted: float  # the mean of the noiseless measurement
    variance: float  # and its variance


class Filter(ABC):
    """Call `predict` for each step in time, and `update` for each measurement."""

    motion: MotionModel

    @abstractmethod
    def predict(self, dt: float) -> None:
        """Move the state on by `dt` seconds."""

    @abstractmethod
    def update(self, measurement: MeasurementModel, likelihood: Likelihood) -> Innovation:
        """Condition the state on one received measurement."""

    def drive(self, dt: float, control: Any) -> None:
        """`predict`, under a control that the motion model takes."""
        raise InputError(f"{type(self).__name__} takes no control. Use a Gaussian filter.")

    def update_linearized(self, measurement: MeasurementModel, likelihood: Likelihood) -> Innovation:
        """`update` with no particles drawn from a proposal. A filter that draws none has only the one update."""
        return self.update(measurement, likelihood)

    def update_values(self, measurements: Sequence[MeasurementModel], values: Sequence[float], noise: Noise) -> None:
        """Condition the state on several values of one moment, each received at full precision with this noise."""
        if len(values) != len(measurements) or not math.isfinite(sum(values)):
            raise InputError(f"The values are {reprlib.repr(values)}. Give {len(measurements)} finite numbers.")
        self._update_values(zip(measurements, values, strict=True), noise)

    def _update_values(self, pairs: Iterable[tuple[MeasurementModel, float]], noise: Noise) -> None:
        for measurement, value in pairs:
            self.update(measurement, Likelihood.of_value(value, noise))

    @property
    @abstractmethod
    def mean(self) -> Array: ...

    @property
    @abstractmethod
    def covariance(self) -> Array: ...

    def leading_moments(self, size: int) -> tuple[Array, Array]:
        """The mean and covariance of the first `size` terms."""
        return self.mean[:size], self.covariance[:size, :size]

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        """Draw states of equal weight."""
        return self.mean + rng.standard_normal((count, len(self.mean))) @ square_root(self.covariance).T

    def warm_up(self) -> None:  # noqa: B027
        """Load or compile the kernels that an ordinary step may not reach. The state does not change."""

    def copy(self: F) -> F:
        """A filter that goes on by itself from this state. It shares the models."""
        twin = shallow(self)
        for name in (*slots_of(type(self)), *vars(self)):
            if isinstance(value := getattr(self, name), np.ndarray):
                setattr(twin, name, value.copy())
        return twin


def square_root(covariance: Array) -> Array:
    """S with S Sᵀ = covariance, which may be singular."""
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(np.maximum(values, 0.0))


def weighted_moments(weights: Array, points: Array) -> tuple[Array, Array]:
    """The mean and covariance of rows whose weights sum to 1."""
    mean = weights @ points
    deviations = points - mean
    return mean, (deviations.T * weights) @ deviations
