import numpy as np
import pytest

from secure_tracking.errors import InputError
from secure_tracking.filters.ekf import ExtendedKalmanFilter
from secure_tracking.filters.ukf import UnscentedKalmanFilter
from secure_tracking.link.evidence import Evidence
from secure_tracking.link.likelihood import Likelihood
from secure_tracking.models.kinematics import ConstantTurn, ConstantVelocity
from secure_tracking.models.measurement import Distance, Linear
from secure_tracking.models.noise import GaussianNoise, MixtureNoise

kalman = pytest.importorskip("filterpy.kalman", reason="filterpy is not installed")

MEAN, PRIOR = np.array([1.0, 2.0, 0.5, -0.3, 0.2]), np.diag([0.5, 0.4, 0.2, 0.2, 0.1]) + 0.02
SENSOR = Distance.to([3.0, 0.0], 5)
READINGS = [2.4, 2.0, 1.9, 1.5]


def test_ekf_matches_filterpy_with_the_variance_of_noise_and_rounding():
    motion, noise = ConstantVelocity(2, 0.1, drifts=[(0.3, 5.0)]), MixtureNoise([0.9, 0.1], [0.1, 1.0])
    ours, theirs = ExtendedKalmanFilter(motion, MEAN, PRIOR), kalman.ExtendedKalmanFilter(5, 1)
    theirs.x, theirs.P, theirs.R = MEAN.copy(), PRIOR.copy(), np.array([[0.109 + 0.02]])
    theirs.F, theirs.Q = motion.jacobian(MEAN, 0.5, 0), motion.noise(0.5, 0)
    for value in READINGS:
        ours.predict(0.5)
        ours.update(SENSOR, Likelihood(Evidence.between(-np.inf, value), noise, value, 0.02))
        theirs.predict()
        theirs.update(np.array([value]), lambda x: SENSOR.jacobian(x)[None], lambda x: SENSOR.predict(x[None]))
    np.testing.assert_allclose(ours.mean, theirs.x, atol=1e-9)
    np.testing.assert_allclose(ours.covariance, theirs.P, atol=1e-9)


def test_ukf_matches_filterpy_on_a_turn():
    motion, points = ConstantTurn(2, 0.1), kalman.MerweScaledSigmaPoints(5, np.sqrt(3 / 5), 2.0, 0.0)
    ours = UnscentedKalmanFilter(motion, MEAN, PRIOR)
    theirs = kalman.UnscentedKalmanFilter(
        5, 1, 0.5, lambda x: SENSOR.predict(x[None]), lambda x, dt: motion.move(x[None], dt, 0)[0], points
    )
    theirs.x, theirs.P, theirs.Q, theirs.R = MEAN.copy(), PRIOR.copy(), motion.noise(0.5, 0), np.array([[0.04]])
    for value in READINGS:
        ours.predict(0.5)
        ours.update(SENSOR, Likelihood.of_value(value, GaussianNoise(0.2)))
        theirs.predict()
        theirs.sigmas_f = points.sigma_points(theirs.x, theirs.P)
        theirs.update(np.array([value]))
    np.testing.assert_allclose(ours.mean, theirs.x, atol=1e-9)
    np.testing.assert_allclose(ours.covariance, theirs.P, atol=1e-9)


@pytest.mark.parametrize("kind", [ExtendedKalmanFilter, UnscentedKalmanFilter])
def test_a_gate_skips_outliers_and_leaves_their_component_out_of_the_variance(kind):
    estimator = kind(ConstantVelocity(2, 0.1), np.zeros(4), np.diag([1.0, 1, 0, 0]), gate=3.0)
    noise, x = MixtureNoise([0.99, 0.01], [1.0, 100.0]), Linear(np.eye(4)[0])
    estimator.update(x, Likelihood.of_value(50.0, noise))
    assert (estimator.mean[0], estimator.covariance[0, 0]) == pytest.approx((0.0, 1.0))
    estimator.update(x, Likelihood.of_value(2.0, noise))
    assert (estimator.mean[0], estimator.covariance[0, 0]) == pytest.approx((1.0, 0.5))


def test_a_likelihood_without_a_value_is_refused():
    estimator = ExtendedKalmanFilter(ConstantTurn(2, 0.1), MEAN, PRIOR)
    with pytest.raises(InputError, match="value"):
        estimator.update(SENSOR, Likelihood(Evidence.between(1, 2), GaussianNoise(1)))
