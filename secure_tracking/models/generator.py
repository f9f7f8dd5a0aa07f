"""A synchronous generator in the two-axis model, and what a phasor measurement unit (PMU) at its terminal reads.

The state is the rotor angle δ (rad), the speed above synchronous (rad/s), and the transient voltages E′q and E′d.
All else is per unit, on any one base. The terminal voltage is an input, so each machine has a filter of its own.
"""

import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass
from typing import NamedTuple

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.errors import InputError
from secure_tracking.models.measurement import MeasurementModel
from secure_tracking.models.motion import MotionModel


class Inputs(NamedTuple):
    voltage: float  # V, at the terminal
    angle: float  # θ, rad
    torque: float  # Tm
    field: float  # Efd


@dataclass(frozen=True)
class Generator:
    inertia: float  # H, s
    xd: float
    xq: float
    xd_transient: float
    xq_transient: float
    td_transient: float  # T′d0, s
    tq_transient: float  # T′q0, s
    frequency: float = 60.0  # Hz
    damping: float = 0.0  # torque for each unit of speed, both per unit

    def __post_init__(self) -> None:
        if not (all(value > 0 for value in astuple(self)[:-1]) and self.damping >= 0):
            raise InputError(f"{self} is not physical. Give positive values, and a damping of 0 or more.")

    @property
    def synchronous_speed(self) -> float:
        return 2 * math.pi * self.frequency

    def step(self, states: Array, inputs: Inputs, dt: float) -> Array:
        """One Euler step of each row. The angle takes the new speed: with the old one, an undamped swing grows."""
        delta, speed, eq, ed = states.T
        vd, vq, i_d, i_q = self._stator(states, inputs)
        torque = inputs.torque - (vd * i_d + vq * i_q) - self.damping * speed / self.synchronous_speed
        speed = speed + dt * self.synchronous_speed / (2 * self.inertia) * torque
        eq = eq + dt * (inputs.field - eq - (self.xd - self.xd_transient) * i_d) / self.td_transient
        ed = ed + dt * ((self.xq - self.xq_transient) * i_q - ed) / self.tq_transient
        return np.array([delta + dt * speed, speed, eq, ed]).T

    def outputs(self, states: Array, inputs: Inputs) -> Array:
        """The frequency in Hz, the active power and the reactive power, for each row."""
        vd, vq, i_d, i_q = self._stator(states, inputs)
        frequency = self.frequency + states[..., 1] / (2 * math.pi)
        return np.array([frequency, vd * i_d + vq * i_q, vq * i_d - vd * i_q]).T

    def steady_state(self, voltage: float, angle: float, active: float, reactive: float) -> tuple[Array, Inputs]:
        """The state and the inputs at which the machine delivers this power and stays at rest."""
        current = complex(active, -reactive) / voltage
        load_angle = float(np.angle(voltage + 1j * self.xq * current))
        rotated = 1j * current * complex(math.cos(load_angle), -math.sin(load_angle))
        eq = voltage * math.cos(load_angle) + self.xd_transient * rotated.real
        state = np.array([angle + load_angle, 0.0, eq, (self.xq - self.xq_transient) * rotated.imag])
        return state, Inputs(voltage, angle, active, eq + (self.xd - self.xd_transient) * rotated.real)

    def _stator(self, states: Array, inputs: Inputs) -> tuple[Array, Array, Array, Array]:
        delta, _, eq, ed = states.T
        vd, vq = inputs.voltage * np.sin(delta - inputs.angle), inputs.voltage * np.cos(delta - inputs.angle)
        return vd, vq, (eq - vq) / self.xd_transient, (vd - ed) / self.xq_transient


class GeneratorMotion(MotionModel):
    """Set `inputs` before each step. The noise of a step is a mixture of N(0, variance · I) with these weights."""

    def __init__(
        self, generator: Generator, inputs: Inputs, variances: Sequence[float], weights: Sequence[float] = (1.0,)
    ) -> None:
        if not 0 < len(variances) == len(weights) or min(variances) < 0 or min(weights) <= 0:
            raise InputError("A generator's process noise needs one positive weight for each variance of 0 or more.")
        self.generator, self.inputs = generator, inputs
        self.mode_probabilities = np.divide(weights, sum(weights))
        self._covariances = [variance * np.eye(4) for variance in variances]

    def move(self, states: Array, dt: float, mode: int) -> Array:
        return self.generator.step(states, self.inputs, dt)

    def noise(self, dt: float, mode: int) -> Array:
        return self._covariances[mode]


class PmuMeasurement(MeasurementModel):
    """One of the three outputs, at the inputs of one scan."""

    def __init__(self, generator: Generator, inputs: Inputs, output: int) -> None:
        self._generator, self._inputs, self._output = generator, inputs, output

    def predict(self, states: Array) -> Array:
        return self._generator.outputs(states, self._inputs)[..., self._output]
