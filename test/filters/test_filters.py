import numpy as np
import pytest
from scipy import stats

from secure_tracking.filters.bootstrap_pf import BootstrapParticleFilter
from secure_tracking.filters.compiled import CompiledGaussianParticleFilter, CompiledTobitFilter
from secure_tracking.filters.gaussian_pf import GaussianParticleFilter
from secure_tracking.filters.tobit import TobitFilter
from secure_tracking.link.evidence import Evidence
from secure_tracking.link.likelihood import Likelihood
from secure_tracking.link.quantizers import ProbabilisticQuantizer
from secure_tracking.models.kinematics import ConstantTurn, ConstantVelocity
from secure_tracking.models.measurement import Distance, Linear, MeasurementModel
from secure_tracking.models.noise import GaussianNoise, MixtureNoise

filterpy = pytest.importorskip("filterpy.kalman", reason="filterpy is not installed")

MOTION = ConstantVelocity(2, 0.2)


class Opaque(MeasurementModel):
    """A user's model, which gives nothing but its value."""

    def __init__(self, function):
        self.function = function

    def predict(self, states):
        return self.function(states)


def kalman(motion, mode):
    peer = filterpy.KalmanFilter(4, 1)
    peer.F, peer.Q, peer.R = motion.jacobian(np.zeros(4), 0.5, mode), motion.noise(0.5, mode), np.array([[0.09]])
    peer.H = np.array([[1.0, 0.5, 0, 0]])
    return peer


@pytest.mark.parametrize(
    ("make", "tolerance"),
    [
        (TobitFilter, 1e-6),
        (lambda *model: GaussianParticleFilter(*model, 100, np.random.default_rng(0)), 1e-4),
        (lambda *model: BootstrapParticleFilter(*model, 40_000, np.random.default_rng(0)), 0.25),
    ],
    ids=["tobit", "gaussian-pf", "bootstrap-pf"],
)
def test_a_linear_gaussian_model_gives_filterpys_kalman_filter(make, tolerance):
    ours, peer = make(MOTION, np.zeros(4), np.eye(4)), kalman(MOTION, 0)
    for value in (0.4, 0.9, 1.1, 1.9):
        ours.predict(0.5)
        peer.predict()
        innovation = ours.update(Opaque(lambda x: x @ peer.H[0]), Likelihood.of_value(value, GaussianNoise(0.3)))
        peer.update(value)
        assert innovation.probability == pytest.approx(peer.likelihood, rel=tolerance)
    np.testing.assert_allclose(ours.mean, peer.x[:, 0], atol=tolerance / 2)
    np.testing.assert_allclose(ours.covariance, peer.P, atol=tolerance)


def test_switching_motion_gives_filterpys_imm():
    motion = ConstantVelocity(2, [0.01, 5.0], switch_time=2.0)
    switch = motion.switch_probability(0.5)
    peer = filterpy.IMMEstimator(
        [kalman(motion, 0), kalman(motion, 1)], [0.5, 0.5], (1 - switch) * np.eye(2) + switch / 2
    )
    ours = TobitFilter(motion, np.zeros(4), np.eye(4))
    for value in (0.1, 0.1, 0.2, 2.0, 4.5):
        ours.predict(0.5)
        peer.predict()
        ours.update(Linear([1.0, 0.5, 0, 0]), Likelihood.of_value(value, GaussianNoise(0.3)))
        peer.update(value)
    np.testing.assert_allclose(ours.weights, peer.mu, atol=1e-6)
    np.testing.assert_allclose(ours.mean, peer.x[:, 0], atol=1e-6)
    np.testing.assert_allclose(ours.covariance, peer.P, atol=1e-6)


def test_a_censored_reading_gives_the_moments_of_a_truncated_gaussian():
    ours = TobitFilter(MOTION, np.array([2.0, 0, 0, 0]), 4 * np.eye(4))
    ours.update(Linear([1.0, 0, 0, 0]), Likelihood(Evidence.between(-np.inf, 1.0), GaussianNoise(1e-6)))
    expected = stats.truncnorm(-np.inf, -0.5, loc=2, scale=2)
    assert (ours.mean[0], ours.covariance[0, 0]) == pytest.approx((expected.mean(), expected.var()))


def near_a_sensor():
    """A wide prior beside a sensor at the origin, a range that makes the posterior an arc, and its grid moments."""
    mean, P = np.array([0.5, 0.2, 0, 0]), np.diag([0.6, 0.4, 1, 1])
    grid = np.stack(np.meshgrid(*[np.linspace(-5, 5, 601)] * 2), -1).reshape(-1, 2)
    weights = stats.multivariate_normal(mean[:2], P[:2, :2]).pdf(grid) * stats.norm.pdf(1.2, np.hypot(*grid.T), 0.15)
    moments = np.average(grid, 0, weights), np.cov(grid.T, aweights=weights)
    return mean, P, Likelihood.of_value(1.2, GaussianNoise(0.15)), moments


def divergence(filter_, mean, covariance):
    """Kullback-Leibler, from the grid posterior's Gaussian to the filter's."""
    apart, P = filter_.mean[:2] - mean, filter_.covariance[:2, :2]
    ratio = np.linalg.solve(P, covariance)
    return (np.trace(ratio) - 2 - np.log(np.linalg.det(ratio)) + apart @ np.linalg.solve(P, apart)) / 2


@pytest.mark.parametrize("kind", [GaussianParticleFilter, CompiledGaussianParticleFilter])
def test_near_a_sensor_the_weights_beat_the_gaussian_update_and_converge_to_the_grid_posterior(kind):
    mean, P, likelihood, exact = near_a_sensor()

    def error(filter_):
        filter_.update(Distance.to([0, 0], 4), likelihood)
        return divergence(filter_, *exact)

    gaussian = error(TobitFilter(MOTION, mean, P))
    few, many = ([error(kind(MOTION, mean, P, n, np.random.default_rng(s))) for s in range(20)] for n in (200, 10_000))
    assert gaussian > 0.5
    assert np.mean(few) < gaussian / 4
    assert np.mean(many) < min(0.005, np.mean(few) / 5)


@pytest.mark.parametrize("motion", [ConstantVelocity, ConstantTurn])
@pytest.mark.parametrize("dimensions", [2, 3])
@pytest.mark.parametrize("sampling", [False, True])
def test_the_compiled_filters_agree_with_numpy(motion, dimensions, sampling):
    motion = motion(dimensions, [0.01, 0.3, 4.0], velocity_time=9.0, switch_time=3.0, drifts=[(0.2, 5.0), (0.1, 1.0)])
    n, rng, noise = motion.size, np.random.default_rng(0), MixtureNoise([0.9, 0.1], [0.1, 0.6], [0, 0.2])
    model = motion, np.r_[1, 1, np.zeros(n - 2)], 0.2 * np.eye(n)
    if sampling:
        pair = [
            k(*model, 200, np.random.default_rng(1)) for k in (GaussianParticleFilter, CompiledGaussianParticleFilter)
        ]
    else:
        pair = [TobitFilter(*model), CompiledTobitFilter(*model)]
    for step in range(12):
        place = rng.uniform(-2, 3, dimensions)
        distance = Distance(Distance.to(place, n).form, height=0.3)
        distance.form[-1, n - 2 :], distance.form[0, n - 2] = (1, 1, 0.05), 0.4
        value, quantizer = float(distance.predict(pair[0].mean)) + 0.1, ProbabilisticQuantizer(-1, 6, 4)
        evidence = (
            quantizer.evidence(quantizer.encode(value, rng)) if step % 2 else Evidence.between(value, value + 0.005)
        )
        innovations = []
        for filter_ in pair:
            filter_.predict(0.3)
            innovations.append(filter_.update(distance, Likelihood(evidence, noise)))
        np.testing.assert_allclose(*innovations, rtol=1e-3)
    np.testing.assert_allclose(pair[0].mean, pair[1].leading_moments(n)[0], atol=1e-4)
    np.testing.assert_allclose(pair[0].covariance, pair[1].leading_moments(n)[1], atol=1e-4)


@pytest.mark.parametrize("kind", [TobitFilter, CompiledTobitFilter, CompiledGaussianParticleFilter])
def test_tiny_noise_and_many_updates_leave_the_covariance_positive_definite(kind):
    filter_, noise = kind(ConstantVelocity(2, 1e-12), np.array([1, 1, 0, 0.0]), np.eye(4)), GaussianNoise(1e-6)
    for step in range(1500):
        filter_.predict(0.01)
        place = [(0, 0), (3, 0), (0, 3)][step % 3]
        filter_.update(Distance.to(place, 4), Likelihood.of_value(np.hypot(1 - place[0], 1 - place[1]), noise))
    np.testing.assert_allclose(filter_.covariance, filter_.covariance.T, rtol=1e-6, atol=1e-24)
    assert np.linalg.eigvalsh(filter_.covariance)[0] > 0
    np.testing.assert_allclose(filter_.mean[:2], 1, atol=1e-4)


@pytest.mark.parametrize(
    "kind", [TobitFilter, GaussianParticleFilter, CompiledGaussianParticleFilter, BootstrapParticleFilter]
)
def test_a_reading_far_from_every_particle_changes_nothing(kind):
    filter_ = kind(MOTION, np.array([1, 1, 0, 0.0]), 0.1 * np.eye(4))
    mean, covariance = filter_.mean, filter_.covariance
    filter_.update(Distance.to([0, 0], 4), Likelihood.of_value(1e6, GaussianNoise(0.01)))
    np.testing.assert_allclose(filter_.mean, mean, atol=1e-6)
    np.testing.assert_allclose(filter_.covariance, covariance, atol=1e-6)


@pytest.mark.parametrize("kind", [TobitFilter, GaussianParticleFilter, BootstrapParticleFilter])
def test_a_copy_goes_its_own_way_and_samples_follow_the_moments(kind):
    filter_ = kind(ConstantVelocity(2, [0.1, 3.0]), np.array([0, 0, 2, 0.0]), np.eye(4))
    before, twin = filter_.mean, filter_.copy()
    twin.predict(1.0)
    np.testing.assert_array_equal(filter_.mean, before)
    samples = twin.sample(np.random.default_rng(0), 20_000)
    np.testing.assert_allclose(samples.mean(0), [2, 0, 2, 0], atol=0.2)
    np.testing.assert_allclose(np.cov(samples.T), twin.covariance, atol=0.15)
