import numpy as np
import pytest

from secure_tracking.errors import InputError
from secure_tracking.filters.bootstrap_pf import BootstrapParticleFilter
from secure_tracking.filters.tobit import TobitFilter
from secure_tracking.models.switching import SwitchingMotion


@pytest.mark.parametrize("sampled", [False, True])
def test_one_step_has_the_moments_of_the_mixture(sampled):
    motion = SwitchingMotion(
        [lambda x: x, lambda x: x**2, lambda x: -x],
        [np.eye(1), 4 * np.eye(1)],
        probabilities=[5, 3, 2],
        weights=[0.8, 0.2],
        means=[np.zeros(1), np.ones(1)],
    )
    start = motion, np.array([2.0]), np.zeros((1, 1))
    estimator = BootstrapParticleFilter(*start, 100_000, np.random.default_rng(0)) if sampled else TobitFilter(*start)
    estimator.predict(1.0)
    # The functions give 2, 4 or −2, with mean 1.8 and variance 4.36. The noise has mean 0.2 and variance 1.76.
    assert (estimator.mean[0], estimator.covariance[0, 0]) == pytest.approx((2.0, 6.12), rel=0.02)


@pytest.mark.parametrize(
    "wrong", [{"probabilities": [1, 1]}, {"weights": [-1]}, {"means": [np.zeros(3)]}, {"covariances": [np.ones(2)]}]
)
def test_parts_that_do_not_fit_are_refused(wrong):
    with pytest.raises(InputError):
        SwitchingMotion(**{"functions": [np.sin], "covariances": [np.eye(2)], **wrong})
