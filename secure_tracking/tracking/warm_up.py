"""Loads or compiles the kernels, so that the first readings do not wait for that."""

import numpy as np

from secure_tracking.filters.tobit import TobitFilter
from secure_tracking.link.likelihood import Likelihood
from secure_tracking.link.moments import moments
from secure_tracking.models.measurement import Linear
from secure_tracking.tracking.mixture import combined, separation
from secure_tracking.tracking.priors import renew
from secure_tracking.tracking.ranging import geometry
from secure_tracking.tracking.ranging.model import observation_of
from secure_tracking.tracking.track import Track
from secure_tracking.transport.coding import Coding
from secure_tracking.transport.reading import Bound


def warm_up(track: Track, coding: Coding) -> None:
    """On a scratch track that has been placed."""
    reading = coding.decode(track.sound.installation.target, 10**8, coding.encode(1.7), Bound.NONE)
    track.apply(reading.stamp, observation_of(reading, coding.evidence(reading)))
    track.apply(reading.stamp + 10**7, None)
    difference = observation_of(reading.against(reading.sensor), coding.evidence(reading))
    state = np.zeros(track.sound.layout.size)
    track.sound.ranges.measurement(difference, {}, 1.0).linearize(state[None])
    weighted = track.hypotheses_at(reading.stamp + 10**7)
    combined(weighted)
    separation(np.zeros(3), np.eye(3))
    moments(*coding.evidence(reading), track.level.noise.components, 1.0, 1.0)
    for _, hypothesis in weighted:
        own = hypothesis.filter
        own.warm_up()
        own.update(Linear(np.eye(len(own.mean))[0]), Likelihood.of_value(0.0, track.level.noise))
        if isinstance(own, TobitFilter):
            renew(own.weights, own.means, own.covariances, np.arange(2), np.ones((2, 2)))
            before = geometry.remember(own.means, own.covariances, 0)
            geometry.unlearn(own.means, own.covariances, *before, 0, 1.0)
            geometry.transport(own.means, own.covariances, before[0], hypothesis.view, 2, 0)
