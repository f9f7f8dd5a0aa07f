import numpy as np
import pytest
from scipy import stats

from secure_tracking.experiments.studies.cramer_rao import cramer_rao, fisher_information
from secure_tracking.experiments.studies.findings import PAPER, beats, within
from secure_tracking.experiments.studies.monte_carlo import Plan
from secure_tracking.experiments.studies.sampled_likelihood import SampledLikelihood
from secure_tracking.experiments.studies.statistics import mean_of
from secure_tracking.link.likelihood import Likelihood
from secure_tracking.link.quantizers import ProbabilisticQuantizer, UniformQuantizer
from secure_tracking.models.kinematics import ConstantVelocity
from secure_tracking.models.measurement import Linear
from secure_tracking.models.noise import GaussianNoise, MixtureNoise


def test_fisher_information_matches_the_gaussian_and_tobit_closed_forms():
    assert fisher_information(GaussianNoise(0.2)) == pytest.approx(25, rel=1e-3)
    density, below = stats.norm.pdf(-0.5), stats.norm.cdf(-0.5)
    tobit = 25 * (1 - below - 0.5 * density + density**2 / below)
    assert fisher_information(GaussianNoise(0.2), margin=0.1) == pytest.approx(tobit, rel=1e-3)


def test_cramer_rao_bound_of_a_linear_model_is_the_kalman_covariance():
    kalman = pytest.importorskip("filterpy.kalman", reason="filterpy is not installed")
    motion, H, P = ConstantVelocity(2, 0.1), np.eye(4)[:2], np.eye(4)
    bounds = cramer_rao(motion, 0.5, P, np.zeros((1, 6, 4)), [Linear(row) for row in H], lambda step, h: 4.0)
    for bound in bounds:
        x, P = kalman.predict(np.zeros(4), P, motion.jacobian(np.zeros(4), 0.5, 0), motion.noise(0.5, 0))
        P = kalman.update(x, P, np.zeros(2), 0.25 * np.eye(2), H)[1]
        np.testing.assert_allclose(bound, P, atol=1e-9)


@pytest.mark.parametrize("quantizer", [UniformQuantizer(-2, 2, 3), ProbabilisticQuantizer(-2, 2, 3)])
def test_monte_carlo_likelihood_approaches_the_closed_form(quantizer):
    exact = Likelihood(quantizer.evidence(5, 0.05), MixtureNoise([0.9, 0.1], [0.1, 1.0]))
    sampled, predicted = SampledLikelihood.of(exact, np.random.default_rng(0), 100_000, 1e-6), np.linspace(-3, 3, 50)
    np.testing.assert_allclose(sampled(predicted), exact(predicted), atol=0.005)


def test_monte_carlo_likelihood_gives_beta_where_no_draw_hits():
    exact = Likelihood(UniformQuantizer(-2, 2, 3).evidence(5), GaussianNoise(0.1))
    assert SampledLikelihood.of(exact, np.random.default_rng(0), 100, 1e-6)(np.array([50.0])) == pytest.approx(1e-6)


def test_interval_of_a_mean_matches_students():
    values = np.random.default_rng(0).normal(5, 2, 400)
    expected = stats.t.interval(0.95, 399, values.mean(), stats.sem(values))
    assert mean_of(values)[1:] == pytest.approx(expected, abs=0.02)


def test_a_claim_holds_only_if_the_runs_support_it_on_every_measure():
    base = np.random.default_rng(0).uniform(1, 2, 50)
    scores = {"a": {"x": 0.9 * base, "y": 0.99 * base[::-1]}, "b": {"x": base, "y": base}}
    assert beats("", PAPER, scores, "a", "b", ["x"]).held
    assert not beats("", PAPER, scores, "a", "b", ["x", "y"]).held
    assert within("", PAPER, scores, "b", "a", ["x"], 1.2).held
    assert not within("", PAPER, scores, "b", "a", ["x"], 1.1).held


def test_runs_differ_but_do_not_depend_on_the_number_of_jobs():
    def run(rng, offset):
        return offset + rng.random()

    alone = Plan(3, seed=4).map(run, [(0,), (0,)])
    assert alone == Plan(3, seed=4, jobs=2).map(run, [(0,), (0,)])
    assert len({*alone[0], *alone[1], *Plan(3, seed=5).map(run, [(0,)])[0]}) == 9
