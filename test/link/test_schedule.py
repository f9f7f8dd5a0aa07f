import numpy as np
import pytest

from secure_tracking.link.schedule import RandomAccess, Sampler

TENTH = 10**8


def test_every_third_sample_is_kept():
    sampler = Sampler(every=3)
    assert [step for step in range(8) if sampler.keeps(step * TENTH)] == [0, 3, 6]


@pytest.mark.parametrize(("source_rate", "kept_rate"), [(100, 10), (13, 10), (10, 10), (3, 3)])
def test_a_rate_limits_a_faster_source_and_passes_a_jittery_one(source_rate, kept_rate):
    times = (np.arange(60 * source_rate) + np.random.default_rng(0).uniform(-0.1, 0.1, 60 * source_rate)) / source_rate
    sampler = Sampler(rate=10)
    assert sum(sampler.keeps(round(time * 1e9)) for time in times) == pytest.approx(60 * kept_rate, abs=1)


def test_a_rate_goes_on_after_the_clock_is_set_back():
    sampler = Sampler(rate=10)
    assert [sampler.keeps(stamp) for stamp in (1000 * TENTH, 0, TENTH // 10, TENTH)] == [True, True, False, True]


def test_exactly_r_sensors_send_at_each_instant_and_each_pair_equally_often():
    names = tuple("abcde")
    sending = np.array([[RandomAccess(names, 2, 0.1).allows(name, k * TENTH) for name in names] for k in range(4000)])
    assert (sending.sum(1) == 2).all()
    np.testing.assert_allclose(sending.T.astype(float) @ sending / 4000, 0.1 + 0.3 * np.eye(5), atol=0.025)
