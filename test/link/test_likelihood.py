import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from secure_tracking.filters.kernels import moments as kernel
from secure_tracking.link.evidence import Evidence
from secure_tracking.link.likelihood import Likelihood
from secure_tracking.link.quantizers import ProbabilisticQuantizer, UniformQuantizer
from secure_tracking.models.noise import GaussianNoise, MixtureNoise, StudentNoise, TruncatedNoise

NOISES = {
    "gaussian": GaussianNoise(0.4),
    "mixture": MixtureNoise([0.8, 0.2], [0.2, 1.0], [0, 0.5]),
    "student": StudentNoise(0.3, 3),
    "truncated": TruncatedNoise(0.5, 0.8),
}
# quantizer, flip probability, resolution, clipping
LINKS = {
    "uniform": (UniformQuantizer(-2, 2, 3), 0.0, 0.0, None),
    "censored": (UniformQuantizer.censoring(0, 9, 3, 0.1, 1.0), 0.0, 0.0, None),
    "resolution": (UniformQuantizer(-2, 2, 4), 0.0, 0.3, None),
    "flips": (UniformQuantizer(-2, 2, 3), 0.1, 0.2, None),
    "probabilistic": (ProbabilisticQuantizer(-1, 1.5, 3), 0.0, 0.0, None),
    "one bit": (ProbabilisticQuantizer(0, 1, 1), 0.05, 0.0, None),
    "fine resolution": (ProbabilisticQuantizer(-1, 1.5, 2), 0.0, 1e-4, None),
    "everything": (ProbabilisticQuantizer(-1, 1.5, 4), 0.05, 0.25, (-0.1, 0.9)),
}


def evidence_of(link, code):
    quantizer, flips, resolution, clipping = link
    return (
        quantizer.evidence(code, flips).before_clipping(*(clipping or (-np.inf, np.inf))).before_resolution(resolution)
    )


def simulate(link, readings, rng):
    """The link, written again from its definition."""
    quantizer, flips, resolution, clipping = link
    readings = np.trunc(readings / resolution) * resolution if resolution else readings
    readings = np.clip(readings, *clipping) if clipping else readings
    count, scaled = 2**quantizer.bits, (readings - quantizer.low) / (quantizer.high - quantizer.low)
    if isinstance(quantizer, UniformQuantizer):
        codes = np.floor(scaled * count + 1e-9)
    else:
        codes = np.floor(scaled * (count - 1)) + (rng.random(len(scaled)) < scaled * (count - 1) % 1)
    masks = (rng.random((len(codes), quantizer.bits)) < flips) @ (1 << np.arange(quantizer.bits))
    return np.clip(codes, 0, count - 1).astype(int) ^ masks


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("noise", NOISES)
def test_likelihood_sums_to_one_and_matches_simulated_link_frequencies(link, noise):
    link, noise, rng, draws = LINKS[link], NOISES[noise], np.random.default_rng(1), 100_000
    predicted = np.array([-40.0, -0.7, 0.37, 40.0])
    table = np.array([Likelihood(evidence_of(link, code), noise)(predicted) for code in range(2 ** link[0].bits)])
    np.testing.assert_allclose(table.sum(0), 1, atol=1e-9)
    for h, expected in zip(predicted, table.T, strict=True):
        seen = np.bincount(simulate(link, h + noise.sample(rng, draws), rng), minlength=len(table)) / draws
        assert (np.abs(seen - expected) <= 4.5 * np.sqrt(expected / draws) + 3e-5).all()


def test_a_long_code_with_many_flips_still_sums_to_one():
    quantizer, noise = UniformQuantizer(0, 10, 10), GaussianNoise(0.2)
    assert quantizer.evidence(0, 0.1).floor > 0
    assert sum(
        Likelihood(quantizer.evidence(code, 0.1), noise)(np.array(3.3)) for code in range(1024)
    ) == pytest.approx(1)


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("noise", NOISES)
def test_moments_match_numerical_integration_in_numpy_and_compiled(link, noise):
    u = np.linspace(-9, 9, 3601)
    for code in (0, 1, 2 ** LINKS[link][0].bits - 1):
        likelihood = Likelihood(evidence_of(LINKS[link], code), NOISES[noise])
        density = np.exp(-u * u / 2) / np.sqrt(2 * np.pi) * likelihood(0.2 + 0.7 * u) * (u[1] - u[0])
        if (total := density.sum()) < 1e-9:
            continue
        shift = density @ u / total
        moments = likelihood.moments(np.array(0.2), np.array(0.49))
        np.testing.assert_allclose(moments, [total, shift, density @ (u - shift) ** 2 / total], rtol=5e-3, atol=2e-3)
        arguments = (*likelihood.evidence, likelihood.noise.components, 0.2, 0.49)
        np.testing.assert_allclose(kernel.moments(*arguments), moments, rtol=1e-3, atol=1e-4)
        sums, (pieces, floor) = np.full((3, 2), np.nan), likelihood.evidence
        kernel.fill_sums(pieces, likelihood.noise.components, np.array([-1.0, 0.2]), 0.49, sums)
        np.testing.assert_allclose(kernel.conditioned(floor, *sums[:, 1]), moments, rtol=1e-3, atol=1e-4)


def test_the_exponential_of_the_vector_loops_is_that_of_numpy():
    exponents = np.linspace(-700, 700, 2001)
    np.testing.assert_allclose([kernel.exp(x) for x in exponents], np.exp(exponents), rtol=1e-12)


def test_the_noise_scales_score_is_the_derivative_of_the_log_probability():
    evidence, noise = Evidence.between(0.9, 1.0), NOISES["mixture"]
    up, down = (
        Likelihood(evidence, noise.scaled(np.exp(e))).moments(np.array(0.2), np.array(0.1))[0] for e in (1e-5, -1e-5)
    )
    assert Likelihood(evidence, noise).scale_evidence(0.2, 0.1)[0] == pytest.approx(np.log(up / down) / 2e-5, rel=1e-5)


@settings(derandomize=True, deadline=None, max_examples=150, database=None)
@given(
    st.sampled_from(sorted(LINKS)),
    st.sampled_from(sorted(NOISES)),
    st.floats(-1e9, 1e9),
    st.floats(1e-14, 1e12),
    st.data(),
)
def test_any_prediction_gives_finite_moments_and_a_positive_variance(link, noise, mean, variance, data):
    code = data.draw(st.integers(0, 2 ** LINKS[link][0].bits - 1))
    likelihood = Likelihood(evidence_of(LINKS[link], code), NOISES[noise])
    compiled = kernel.moments(*likelihood.evidence, likelihood.noise.components, mean, variance)
    for probability, shift, shrinkage in (likelihood.moments(np.array(mean), np.array(variance)), compiled):
        assert 0 < probability <= 1 + 1e-6
        assert abs(shift) < 50
        assert 0 < shrinkage < 2500
