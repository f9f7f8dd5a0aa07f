import numpy as np
import pytest

from secure_tracking.errors import InputError
from secure_tracking.models.generator import Generator, PmuMeasurement

GENERATOR = Generator(4.0, 1.8, 1.7, 0.3, 0.55, 8.0, 0.4)


def test_a_machine_in_steady_state_rests_and_delivers_its_power():
    state, inputs = GENERATOR.steady_state(1.03, 0.2, 0.8, 0.25)
    np.testing.assert_allclose(GENERATOR.step(state[None], inputs, 0.02)[0], state, atol=1e-12)
    read = [PmuMeasurement(GENERATOR, inputs, output).predict(state[None])[0] for output in range(3)]
    assert read == pytest.approx([60.0, 0.8, 0.25])


def test_power_is_that_of_a_source_behind_the_transient_reactance():
    generator = Generator(4.0, 1.8, 1.7, 0.3, 0.3, 8.0, 0.4)
    inputs = generator.steady_state(0.9, 0.2, 0.8, 0.25)[1]
    source, terminal = (1.1 - 0.4j) * np.exp(0.9j), 0.9 * np.exp(0.2j)
    power = terminal * np.conj((source - terminal) / 0.3j)
    assert generator.outputs(np.array([0.9, np.pi, 1.1, 0.4]), inputs) == pytest.approx([60.5, power.real, power.imag])


def test_a_classical_machine_swings_at_its_natural_frequency_without_growing():
    generator = Generator(4.0, 0.3, 0.3, 0.3, 0.3, 8.0, 0.4)
    rest, inputs = generator.steady_state(1.0, 0.0, 0.8, 0.2)
    states = [rest + np.array([0.01, 0, 0, 0])]
    for _ in range(2000):
        states.append(generator.step(states[-1], inputs, 0.02))
    swing = np.array(states)[:, 0] - rest[0]
    natural = np.sqrt(2 * np.pi * 60 / 8 * rest[2] * np.cos(rest[0]) / 0.3)
    assert np.pi * np.count_nonzero(np.diff(np.sign(swing))) / 40 == pytest.approx(natural, rel=0.01)
    assert np.abs(swing[-100:]).max() == pytest.approx(0.01, rel=0.05)


def test_a_machine_without_inertia_is_refused():
    with pytest.raises(InputError, match="positive"):
        Generator(0.0, 1.8, 1.7, 0.3, 0.55, 8.0, 0.4)
