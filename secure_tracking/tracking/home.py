"""Tells a filter, weakly, that its target stays about as near its home, and as slow, as it has been."""

import math
from typing import NamedTuple

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.filters.base import Filter
from secure_tracking.filters.tobit import TobitFilter
from secure_tracking.link.likelihood import Likelihood
from secure_tracking.models.measurement import Linear
from secure_tracking.models.noise import GaussianNoise
from secure_tracking.tracking.ranging import geometry
from secure_tracking.tracking.target_model import TargetModel

# Along an axis that is known no better than this share of the size, the velocity is damped: once in a home time it is
# taken to be 0, with this share of the usual speed's square as its variance.
VAGUE, DAMPED = 0.1, 0.05
_MEMORY = 100  # pulls


class Roaming(NamedTuple):
    """The mean square of the target's distance from its home, over so many `pulls`."""

    square: float = 0.0
    pulls: int = 0

    def remoteness(self, model: TargetModel, position: Array) -> float:
        """Minus the logarithm of the prior on a position in the site's frame, but for a constant."""
        installation, least = model.installation, max(self.square, model.scales.size**2 / 4)
        apart = (position - installation.origin)[: model.dimensions] - installation.home
        return float(apart**2 @ (1 / np.maximum(installation.home_variances, least))) / 2


def pull_home(estimator: Filter, model: TargetModel, roaming: Roaming, elapsed: float, sideways: bool) -> Roaming:
    """For the time that has `elapsed` since the last pull."""
    installation, d, size, slow = (
        model.installation,
        model.dimensions,
        model.scales.size,
        DAMPED * model.scales.speed**2,
    )
    mean, covariance = estimator.leading_moments(2 * d)
    position, variances, home = mean.tolist()[:d], covariance.diagonal().tolist(), installation.home.tolist()
    (square, count), vague, weakness = roaming, (VAGUE * size) ** 2, max(1.0, model.home_time / elapsed)
    if sum(variances[:d]) < vague:
        count += count < _MEMORY
        square += (math.dist(position, home) ** 2 - square) / count
    for axis in range(0 if sideways else 2, d):
        centre, variance = home[axis], max(installation.home_variances.item(axis), square, (size / 4) ** 2)
        if axis == 2 and installation.usual_side and not (installation.area or ())[4:]:
            # At the height of level sensors no range depends on z, so only a pull can lead the track from there.
            centre, variance = math.copysign(max(size / 4, abs(position[2])), position[2]), (size / 2) ** 2
        if variances[axis] > 0.01 * variance:
            _pull(estimator, model, axis, centre, variance * weakness)
        if variances[axis] > vague and variances[d + axis] > slow:
            _pull(estimator, model, d + axis, 0.0, slow * weakness)
    return Roaming(square, count)


def _pull(own: Filter, model: TargetModel, term: int, centre: float, variance: float) -> None:
    row = np.zeros(model.layout.size)
    row[term] = 1.0
    likelihood = Likelihood.of_value(centre, GaussianNoise(math.sqrt(variance)))
    if not isinstance(own, TobitFilter):
        own.update(Linear(row), likelihood)
        return
    # A larger scale would bring the target nearer home too, but a habit is no evidence about the radios.
    old_means, old = geometry.remember(own.means, own.covariances, model.scale)
    own.update_linearized(Linear(row), likelihood)
    geometry.unlearn(own.means, own.covariances, old_means, old, model.scale, 1.0)
