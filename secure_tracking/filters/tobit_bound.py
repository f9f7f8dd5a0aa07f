"""The Tobit filter of Yang, Caballero-Águila, Hu and Oya-Lechuga, which bounds its error's second moment.

Their poster leaves most of its symbols undefined, so the terms are derived here. With e the prediction error, ŷ the
expected censored reading, Γ the probabilities of not being censored, B the Jacobian and Ω the access pattern,

    y = ŷ + ΓBe + r + w        r: what linearizing and rounding leave out; w: noise of mean 0
    ν = Ω(y − ŷ) + c(Ω − ϑI)ŷ  c = 1 − ϑ if a missing reading is filled with ϑŷ, and 0 if with ŷ
    e⁺ = Oe − ϑKr − K(Ω − ϑI)(ΓBe + r + cŷ) − KΩw,  O = I − ϑKΓB

Only the first two terms of e⁺ are correlated. Young's inequality parts them, which gives P⁺ = k₁ O P Oᵀ + K N Kᵀ.
The poster assumes known constants that bound r. Here its second moment is integrated over N(0, P) instead.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from secure_tracking.arrays import Array
from secure_tracking.errors import InputError
from secure_tracking.filters.base import Innovation, square_root
from secure_tracking.filters.ekf import ExtendedKalmanFilter
from secure_tracking.filters.kernels.prediction import LEAST_WEIGHT
from secure_tracking.filters.tobit import LEAST_VARIANCE
from secure_tracking.link.likelihood import LEAST_LIKELIHOOD, Likelihood
from secure_tracking.models.measurement import MeasurementModel
from secure_tracking.models.motion import MotionModel
from secure_tracking.models.noise import normal_density

FILLINGS = ("scaled", "expected")
_PAIRS = 64
_YOUNG_ROUNDS = 3


class CensoredSensor(NamedTuple):
    """Reads measurement + N(0, sigma²), clipped to [below, above] and then rounded by at most `rounding`."""

    measurement: MeasurementModel
    sigma: float
    below: float = -math.inf
    above: float = math.inf
    rounding: float = 0.0


def _uncensored(measurement: MeasurementModel) -> tuple[float, float]:
    return -math.inf, math.inf


class TobitBoundFilter(ExtendedKalmanFilter):
    """`covariance` is the bound. It is one only for a motion of one mode, and without a gate.

    `update_round` is the poster's update. `filling` says what stands for a missing reading there: "scaled" is the
    poster's ϑŷ, and "expected" is ŷ. `update` takes one reading as a round of its own, and asks `limits` where that
    measurement is censored. It applies k₁ only to the part of P that the reading sees, since on the whole of P it
    would inflate terms that no reading observes, such as a calibration, without end.
    """

    def __init__(
        self,
        motion: MotionModel,
        mean: Array,
        covariance: Array,
        filling: str = "expected",
        limits: Callable[[MeasurementModel], tuple[float, float]] = _uncensored,
        gate: float = math.inf,
    ) -> None:
        if filling not in FILLINGS:
            raise InputError(f"The filter has no filling {filling!r}. Choose {' or '.join(FILLINGS)}.")
        super().__init__(motion, mean, covariance, gate)
        self._filling, self._limits = filling, limits

    def predict(self, dt: float) -> None:
        self._mix(dt)
        for mode, (m, P) in enumerate(zip(self.means, self.covariances, strict=True)):
            A, errors = self.motion.jacobian(m, dt, mode), _errors(P)
            moved = self.motion.move(m + errors, dt, mode)
            remainder = _second_moment(moved[1:] - moved[0] - errors[1:] @ A.T)
            P = _young(A @ P @ A.T, remainder) + self.motion.noise(dt, mode)
            self.means[mode], self.covariances[mode] = moved[0], (P + P.T) / 2

    def update_linearized(self, measurement: MeasurementModel, likelihood: Likelihood) -> Innovation:
        value, variance = self._face_value(likelihood)
        below, above = self._limits(measurement)
        sensor = CensoredSensor(measurement, math.sqrt(variance), below, above, math.sqrt(3 * likelihood.rounding))
        weights, predicted = self.weights, measurement.predict(self.means)
        H = np.array([measurement.jacobian(mean) for mean in self.means])
        mean = float(weights @ predicted)
        spread = float(weights @ (np.einsum("ki,kij,kj->k", H, self.covariances, H) + (predicted - mean) ** 2))
        return Innovation(self._update([sensor], [min(max(value, below), above)], confined=True), mean, spread)

    def update_round(self, sensors: Sequence[CensoredSensor], values: Sequence[float | None]) -> float:
        """Take one sampling instant, at which the sensors that sent were drawn at random. The others have None.

        Return roughly the density of the values.
        """
        if len(sensors) != len(values):
            raise InputError(f"A round has {len(sensors)} sensors but {len(values)} values. Give None for each gap.")
        return self._update(sensors, values, confined=False)

    def _update(self, sensors: Sequence[CensoredSensor], values: Sequence[float | None], confined: bool) -> float:
        sent = np.array([value is not None for value in values])
        if not sent.any():
            return 1.0
        y = np.array([value or 0.0 for value in values])
        densities = np.array([self._update_mode(mode, sensors, sent, y, confined) for mode in range(len(self.weights))])
        density = float(self.weights @ densities)
        self.weights = self.weights * densities / density + LEAST_WEIGHT
        return density

    def _update_mode(
        self, mode: int, sensors: Sequence[CensoredSensor], sent: np.ndarray, y: Array, confined: bool
    ) -> float:
        m, P, count, theta = self.means[mode], self.covariances[mode], len(sensors), float(sent.mean())
        sigma, below, above, rounding = np.array([sensor[1:] for sensor in sensors]).T
        errors = _errors(P)
        states = m + errors
        h = np.column_stack([sensor.measurement.predict(states) for sensor in sensors])
        expected, gamma = _censored_mean(h, sigma, below, above)
        B = np.array([sensor.measurement.jacobian(m) for sensor in sensors])
        y_hat, G = expected[0], gamma[0][:, None] * B
        remainder = _second_moment(expected[1:] - y_hat - errors[1:] @ G.T)
        remainder = _young(remainder, np.diag(rounding * rounding.sum()))
        seen = G @ P @ G.T
        # Clipping cannot raise the noise's variance, and rounding adds at most its size to the deviation.
        noise = (sigma + rounding) ** 2

        spread = np.diag(seen + remainder) + noise
        z = (y - y_hat) / np.sqrt(spread)
        density = float(self._density(z, spread)[sent].prod()) + LEAST_LIKELIHOOD
        if np.abs(z[sent]).max() > self.gate:
            return density

        c = 1 - theta if self._filling == "scaled" else 0.0
        # The covariance of the access pattern, when a fixed number of the sensors is drawn.
        D = theta * (1 - theta) * (count * np.eye(count) - 1) / max(count - 1, 1)
        rest = _young(D * _young(seen, remainder), D * np.outer(c * y_hat, c * y_hat)) + theta * np.diag(noise)
        exposed = P @ B.T @ B @ P / max((B @ P @ B.T).item(), LEAST_VARIANCE) if confined else P
        # Any ε gives a bound. Alternating between the best gain and the best ε makes its trace small.
        epsilon = _best_epsilon(seen, remainder)
        for _ in range(_YOUNG_ROUNDS):
            k1, N = 1 + epsilon, (1 + 1 / epsilon) * theta**2 * remainder + rest
            K = np.linalg.solve(k1 * theta**2 * seen + N, k1 * theta * G @ P).T
            O = np.eye(len(m)) - theta * K @ G  # noqa: E741
            kept, bent = O @ exposed @ O.T, theta**2 * K @ remainder @ K.T
            epsilon = _best_epsilon(kept, bent)
        P = P - exposed + _young(kept, bent) + K @ rest @ K.T
        self.means[mode] = m + K @ (sent * (y - y_hat) + c * (sent - theta) * y_hat)
        self.covariances[mode] = (P + P.T) / 2
        return density


def _censored_mean(h: Array, sigma: Array, below: Array, above: Array) -> tuple[Array, Array]:
    """E[clip(h + noise)], and its slope in h, which is the probability of not being censored."""
    a, b = (np.clip((limit - h) / sigma, -40, 40) for limit in (below, above))
    under, over = special.ndtr(a), special.ndtr(-b)
    shift = a * under + b * over + normal_density(a) - normal_density(b)
    # Beyond the clipped tails, the reading is the limit itself.
    return np.clip(h + sigma * shift, below, above), 1 - under - over


def _best_epsilon(first: Array, second: Array) -> float:
    return math.sqrt((max(np.trace(second), 0.0) + LEAST_VARIANCE**2) / (max(np.trace(first), 0.0) + LEAST_VARIANCE))


def _young(first: Array, second: Array) -> Array:
    """The bound of least trace on the second moment of a + b, from those of a and b, however they are correlated."""
    epsilon = _best_epsilon(first, second)
    return (1 + epsilon) * first + (1 + 1 / epsilon) * second


def _second_moment(rows: Array) -> Array:
    return rows.T @ rows / len(rows)


def _errors(P: Array) -> Array:
    """A row of zeros, and then points that stand for N(0, P)."""
    return _standard_points(len(P)) @ square_root(P).T


@lru_cache(maxsize=8)
def _standard_points(size: int) -> Array:
    # A fixed rule of integration, so that the filter is deterministic.
    z = np.random.default_rng(0).standard_normal((max(_PAIRS, 2 * size), size))
    z = z @ np.linalg.inv(np.linalg.cholesky(_second_moment(z))).T
    return np.vstack([np.zeros(size), z, -z])
