"""Constant-velocity and constant-turn motion in 2-D or 3-D, optionally followed by slowly drifting terms."""

import cmath
import math
from collections.abc import Sequence
from typing import Any, TypeGuard

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.errors import InputError
from secure_tracking.jit import kernel
from secure_tracking.models.motion import MotionModel, Transition


class ConstantVelocity(MotionModel):
    """The state is position, velocity, and then one term for each (sigma, time) in `drifts`.

    Velocity takes white acceleration noise and decays over `velocity_time`. With several `process_noise` densities
    (m²/s³), the motion switches among them about every `switch_time`. The z axis takes `vertical_share` of the noise.
    A drifting term is a Gauss-Markov process.
    """

    turns = False
    turn_rate = 0.0

    def __init__(
        self,
        dimensions: int,
        process_noise: float | Sequence[float],
        *,
        velocity_time: float = math.inf,
        switch_time: float = 10.0,
        vertical_share: float = 1.0,
        drifts: Sequence[tuple[float, float]] = (),
    ) -> None:
        self.dimensions, self.damping, self._switch_time = dimensions, 1 / velocity_time, switch_time
        self.shares = np.array([1.0, 1.0, vertical_share])
        self.densities = np.array(process_noise, dtype=float, ndmin=1)
        if dimensions not in (2, 3) or not (self.densities >= 0).all():
            raise InputError("Motion needs 2 or 3 dimensions, and process noise of 0 or more.")
        self.mode_probabilities = np.full(len(self.densities), 1 / len(self.densities))
        self.drift_variances = np.array([sigma**2 for sigma, _ in drifts], dtype=float)
        self.drift_rates = np.array([1 / time for _, time in drifts], dtype=float)
        self.size = 2 * dimensions + len(drifts)
        rows, columns = np.arange(2 * dimensions), np.arange(2 * dimensions + self.turns)
        self._step = Transition.blank(len(self.densities), self.size, rows, columns)

    def move(self, states: Array, dt: float, mode: int) -> Array:
        return states @ self._straight(dt).T

    def jacobian(self, state: Array, dt: float, mode: int) -> Array:
        return self._straight(dt)

    def noise(self, dt: float, mode: int) -> Array:
        step, k = self.straight(dt), 2 * self.dimensions
        noise = np.diag(step.noise)
        noise[:k, :k] = step.Q[mode]
        return noise

    def switch_probability(self, dt: float) -> float:
        return -math.expm1(-dt / self._switch_time)

    def transition(self, means: Array, dt: float, control: Any = None) -> Transition:
        if control is not None or not is_kinematic(self):
            return super().transition(means, dt, control)
        step = self.straight(dt)
        if self.turns:
            _turn_all(step.F, step.shifts, means, self.dimensions, float(dt), self.damping, float(self.turn_rate))
        return step

    def straight(self, dt: float) -> Transition:
        """The step with no turn. Position and velocity are its rows, and the drifting terms decay."""
        _, _, F, _, Q, decay, noise = step = self._step
        d, variances, rates = self.dimensions, self.drift_variances, self.drift_rates
        fill_straight(F, Q, decay, noise, float(dt), d, self.densities, self.shares, self.damping, variances, rates)
        return step

    def _straight(self, dt: float) -> Array:
        step, k = self.straight(dt), 2 * self.dimensions
        transition = np.diag(step.decay)
        transition[:k, :k] = step.F[0, :, :k]
        return transition


class ConstantTurn(ConstantVelocity):
    """The horizontal velocity turns at `turn_rate` (rad/s) plus a drifting term, which follows the velocity."""

    turns = True

    def __init__(
        self,
        dimensions: int,
        process_noise: float | Sequence[float],
        *,
        turn_rate: float = 0.0,
        turn_rate_sigma: float = 0.5,
        turn_time: float = 10.0,
        velocity_time: float = math.inf,
        switch_time: float = 10.0,
        vertical_share: float = 1.0,
        drifts: Sequence[tuple[float, float]] = (),
    ) -> None:
        drifts = [(turn_rate_sigma, turn_time), *drifts]
        super().__init__(
            dimensions,
            process_noise,
            velocity_time=velocity_time,
            switch_time=switch_time,
            vertical_share=vertical_share,
            drifts=drifts,
        )
        self.turn_rate = turn_rate

    def move(self, states: Array, dt: float, mode: int) -> Array:
        d, moved = self.dimensions, super().move(states, dt, mode)
        # As complex numbers, turning and decaying are one exponential.
        exponent = dt * (1j * (self.turn_rate + states[:, 2 * d]) - self.damping)
        exponent = np.where(exponent == 0, 1e-20, exponent)
        velocity = states[:, d] + 1j * states[:, d + 1]
        step, turned = dt * np.expm1(exponent) / exponent * velocity, np.exp(exponent) * velocity
        moved[:, 0], moved[:, 1] = states[:, 0] + step.real, states[:, 1] + step.imag
        moved[:, d], moved[:, d + 1] = turned.real, turned.imag
        return moved

    def jacobian(self, state: Array, dt: float, mode: int) -> Array:
        transition = self._straight(dt)
        add_turn(transition, state, self.dimensions, dt, self.damping, self.turn_rate)
        return transition


def is_kinematic(motion: MotionModel) -> TypeGuard[ConstantVelocity]:
    """Whether the compiled kernels know this motion. A subclass may move otherwise."""
    return type(motion) in (ConstantVelocity, ConstantTurn)


@kernel
def axis_terms(dt: float, damping: float) -> tuple[float, float, float, float, float]:
    """For one axis: the distance per velocity, the velocity kept, and the noise covariance per density."""
    u = damping * dt
    if u < 1e-3:
        # The closed forms cancel to nothing here.
        reach = dt * (1 - u / 2 + u * u / 6)
        return reach, math.exp(-u), dt**3 * (1 / 3 - u / 4), reach * reach / 2, dt * (1 - u + 2 * u * u / 3)
    reach, velocity = -math.expm1(-u) / damping, -math.expm1(-2 * u) / (2 * damping)
    return reach, math.exp(-u), (dt - 2 * reach + velocity) / damping**2, reach * reach / 2, velocity


@kernel
def fill_straight(
    F: Array,
    Q: Array,
    decay: Array,
    noise: Array,
    dt: float,
    d: int,
    densities: Array,
    shares: Array,
    damping: float,
    variances: Array,
    rates: Array,
) -> None:
    """Write a straight step into the parts of a `Transition` that begins with position and velocity."""
    reach, kept, pp, pv, vv = axis_terms(dt, damping)
    for mode in range(len(F)):
        for i in range(F.shape[1]):
            for j in range(F.shape[2]):
                F[mode, i, j] = Q[mode, i, min(j, F.shape[1] - 1)] = 0.0
            F[mode, i, i] = 1.0
        for i in range(d):
            density = densities[mode] * shares[i]
            F[mode, i, d + i], F[mode, d + i, d + i] = reach, kept
            Q[mode, i, i], Q[mode, d + i, d + i] = density * pp, density * vv
            Q[mode, i, d + i] = Q[mode, d + i, i] = density * pv
    lost = 0.0
    for k in range(len(rates)):
        if k == 0 or rates[k] != rates[k - 1]:
            lost = -math.expm1(-dt * rates[k])
        decay[2 * d + k], noise[2 * d + k] = 1 - lost, variances[k] * lost * (2 - lost)


@kernel
def _turn_all(F: Array, shifts: Array, means: Array, d: int, dt: float, damping: float, turn_rate: float) -> None:
    for mode in range(len(means)):
        add_turn(F[mode], means[mode], d, dt, damping, turn_rate)
        # The mean moves by the turn itself, which the last column would count again.
        for i in range(2 * d):
            shifts[mode, i] = -F[mode, i, 2 * d] * means[mode, 2 * d]


@kernel
def add_turn(transition: Array, state: Array, d: int, dt: float, damping: float, turn_rate: float) -> None:
    """Overwrite the horizontal part of a straight motion's Jacobian with that of a turn."""
    z = complex(-damping * dt, (turn_rate + state[2 * d]) * dt)
    kept = cmath.exp(z)
    if abs(z) < 1e-4:
        reach, bend = dt * (1 + z / 2 + z * z / 6), dt * dt * (0.5 + z / 3)
    else:
        reach, bend = dt * (kept - 1) / z, dt * dt * (kept * (z - 1) + 1) / (z * z)
    across = 1j * complex(state[d], state[d + 1])
    for row, gain, by_rate in ((0, reach, bend * across), (d, kept, dt * kept * across)):
        transition[row, d], transition[row, d + 1], transition[row, 2 * d] = gain.real, -gain.imag, by_rate.real
        transition[row + 1, d], transition[row + 1, d + 1] = gain.imag, gain.real
        transition[row + 1, 2 * d] = by_rate.imag
