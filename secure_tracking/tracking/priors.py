"""Changes the prior of some terms in a mixture of Gaussians that is already running."""

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.jit import kernel
from secure_tracking.tracking.target_model import TargetModel


def change_prior(means: Array, covariances: Array, old: TargetModel, new: TargetModel) -> None:
    """A prior is a measurement of 0, so a narrower one is a further measurement.

    Taking one out would magnify the errors of linearizing, so a wider one only adds the variance that it gives back.
    """
    before, after = old.layout.sigmas() ** 2, new.layout.sigmas() ** 2
    for term in np.flatnonzero((before != after) & (before > 0)).tolist():
        column, variance = covariances[:, term].copy(), covariances[:, term, term] + 1e-30
        # Mixing the modes can leave a term wider than its prior. That is no reason to measure it.
        widest = np.maximum(after[term], variance)
        wanted = 1 / np.maximum(1 / variance + 1 / after[term] - 1 / before[term], 1 / widest)
        gain = np.maximum(variance - wanted, 0.0) / variance**2
        means -= column * (gain * means[:, term])[:, None]
        covariances -= column[:, :, None] * column[:, None] * gain[:, None, None]
        covariances[:, term, term] += np.maximum(wanted - variance, 0.0)


@kernel
def renew(weights: Array, means: Array, P: Array, terms: Array, fresh: Array) -> tuple[float, float]:
    """Start terms afresh from the rows of `fresh`, which are means and variances. Return those that the first had."""
    old_mean = old_variance = 0.0
    for mode in range(len(weights)):
        old_mean += weights[mode] * means[mode, terms[0]]
        old_variance += weights[mode] * P[mode, terms[0], terms[0]]
        for place in range(len(terms)):
            term = terms[place]
            for other in range(means.shape[1]):
                P[mode, term, other] = P[mode, other, term] = 0.0
            means[mode, term], P[mode, term, term] = fresh[0, place], fresh[1, place]
    return old_mean, old_variance
