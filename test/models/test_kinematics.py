import numpy as np
import pytest
from scipy import integrate, linalg

from secure_tracking.models.differences import central_differences
from secure_tracking.models.kinematics import ConstantTurn, ConstantVelocity
from secure_tracking.models.measurement import Distance


@pytest.mark.parametrize("dt", [0.0, 1e-3, 0.5, 40.0])
@pytest.mark.parametrize("velocity_time", [np.inf, 7.0])
def test_constant_velocity_solves_its_differential_equation(dt, velocity_time):
    model = ConstantVelocity(2, 0.3, velocity_time=velocity_time, drifts=[(0.2, 9.0)])
    A = np.diag([0, 0, -1 / velocity_time, -1 / velocity_time, -1 / 9]) + np.eye(5, k=2) * [0, 0, 1, 1, 0]
    density = np.diag([0, 0, 0.3, 0.3, 2 * 0.2**2 / 9])
    expected = integrate.quad_vec(lambda t: linalg.expm(A * t) @ density @ linalg.expm(A * t).T, 0, dt)[0]
    np.testing.assert_allclose(model.move(np.eye(5), dt, 0).T, linalg.expm(A * dt), atol=1e-12)
    np.testing.assert_allclose(model.noise(dt, 0), expected, rtol=1e-6, atol=1e-18)


def test_a_quarter_turn_ends_on_the_circle_and_climbs_straight():
    model = ConstantTurn(3, 0.0, turn_rate=0.5, turn_rate_sigma=0.0)
    moved = model.move(np.array([[0, 0, 1, 2.0, 0, 0.1, 0]]), np.pi, 0)[0]
    np.testing.assert_allclose(moved, [4, 4, 1 + 0.1 * np.pi, 0, 2, 0.1, 0], atol=1e-12)


@pytest.mark.parametrize("rate", [0.0, 1e-6, -0.8])
@pytest.mark.parametrize("velocity_time", [np.inf, 5.0])
def test_the_turns_jacobian_matches_differences(rate, velocity_time):
    model, state = ConstantTurn(3, 1.0, velocity_time=velocity_time), np.array([1, 2, 3, 0.7, -0.4, 0.2, rate])
    expected = central_differences(lambda states: model.move(states, 1.3, 0), state)
    np.testing.assert_allclose(model.jacobian(state, 1.3, 0), expected, atol=1e-7)


def test_a_distance_has_the_right_value_slope_and_curvature():
    distance, state = Distance(Distance.to([1, 1], 4).form, height=12.0), np.array([4, 5, 9, 9.0])
    assert distance.predict(state) == pytest.approx(13)
    np.testing.assert_allclose(distance.jacobian(state), [3 / 13, 4 / 13, 0, 0])
    flat, P = Distance.to([1, 1], 4), np.diag([0.04, 0.04, 1, 1])
    states = np.random.default_rng(0).multivariate_normal(state, P, 200_000)
    error = flat.predict(states) - flat.predict(state) - (states - state) @ flat.jacobian(state)
    assert flat.curvature(state, P) == pytest.approx(error.var(), rel=0.05)
