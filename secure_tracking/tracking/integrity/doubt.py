"""The covariance that a filter cannot know of: that of rival positions, of a fit's terms, and of a poor fit."""

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.tracking.integrity.weighing import FITS, NEGLIGIBLE, POOR_FIT, Weighted, sound_of

# With this share of the squared distance as its variance, a 95% band holds a rival.
_HOLDS = 0.35
_UNLIKELY = 0.05
# The fits take the rounds' errors as independent, but they last, so the fits' variances count this many times.
_LASTING = 3.5


def cover(weight: float) -> float:
    """The share for a rival of this probability. The mixture's own would leave one of 20% outside the band."""
    return max(weight, _HOLDS * min(weight / _UNLIKELY, 1.0))


def doubt_of(weighted: Weighted, tracked: Array, unmodelled: float) -> Array | None:
    """`unmodelled` is the share of the variance of a sound site's biases that the filter does not hold."""
    doubt, sound = np.zeros((3, 3)), sound_of(weighted)
    for weight, fit in weighted:
        if weight < NEGLIGIBLE:
            continue
        apart = (fit.positions - tracked) * (fit is not sound or fit.noise > FITS or weight < 0.5)
        own = apart.T @ apart / len(apart) + np.outer(apart[-1], apart[-1]) / 2
        if fit.explanation.kind == "height":
            own[2, 2] += fit.terms[-1] ** 2
        spread = fit.spreads[0] * (unmodelled if fit.explanation.kind in ("sound", "erratic") else 1.0)
        # Only part of a lasting error shows in the residuals. The rest moves the position.
        misfit = min(fit.noise, POOR_FIT) ** 2 * fit.spreads[1] * max(fit.noise**2 - FITS**2, 0.0)
        doubt += (cover(weight) if fit.is_proven(sound) else _HOLDS * weight) * (own + _LASTING * (spread + misfit))
    return doubt if doubt.any() and np.isfinite(doubt).all() else None
