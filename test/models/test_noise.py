import numpy as np
import pytest
from scipy import integrate, stats

from secure_tracking.errors import InputError
from secure_tracking.models.noise import GaussianNoise, MixtureNoise, StudentNoise, TruncatedNoise

NOISES = {
    "gaussian": (GaussianNoise(0.3), stats.norm(0, 0.3).pdf),
    "mixture": (
        MixtureNoise([9, 1], [0.1, 0.5], [0, 0.2]),
        lambda v: 0.9 * stats.norm.pdf(v, 0, 0.1) + 0.1 * stats.norm.pdf(v, 0.2, 0.5),
    ),
    "student": (StudentNoise(0.2, 3), stats.t(3, scale=0.2).pdf),
    "truncated": (TruncatedNoise(0.3, 0.5), stats.truncnorm(-5 / 3, 5 / 3, scale=0.3).pdf),
}


@pytest.mark.parametrize("name", NOISES)
@pytest.mark.parametrize(("low", "high"), [(-0.4, -0.1), (-0.2, 0.45), (0.3, 0.49)])
def test_integrals_match_scipy(name, low, high):
    noise, density = NOISES[name]
    mass, first = noise.integrals(np.array(low), np.array(high))
    assert mass == pytest.approx(integrate.quad(density, low, high)[0])
    assert first == pytest.approx(integrate.quad(lambda v: v * density(v), low, high)[0])


@pytest.mark.parametrize("name", NOISES)
def test_samples_and_components_follow_the_density(name):
    noise, density = NOISES[name]
    samples = noise.scaled(2.0).sample(np.random.default_rng(0), 100_000) / 2
    weights, means, sigmas = noise.components.T
    for edge in (-0.3, 0.05, 0.4):
        expected = integrate.quad(density, -0.45, edge)[0]
        assert ((samples > -0.45) & (samples < edge)).mean() == pytest.approx(expected, abs=0.006)
        mixed = weights @ (stats.norm.cdf(edge, means, sigmas) - stats.norm.cdf(-0.45, means, sigmas))
        assert mixed == pytest.approx(expected, abs=0.002)


def test_the_far_upper_tail_keeps_its_precision():
    mass, _ = GaussianNoise(1.0).integrals(np.array(20.0), np.array(21.0))
    assert mass == pytest.approx(stats.norm.sf(20) - stats.norm.sf(21), rel=1e-9, abs=0)


@pytest.mark.parametrize(
    "make",
    [
        lambda: GaussianNoise(0),
        lambda: MixtureNoise([1, 1], [1]),
        lambda: StudentNoise(1, 1),
        lambda: TruncatedNoise(1, 0),
    ],
)
def test_impossible_noise_is_refused(make):
    with pytest.raises(InputError, match="positive"):
        make()
