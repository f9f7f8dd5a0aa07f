"""Follows a target by its odometry. Until the heading is known, it keeps a hypothesis for each of several."""

import math
from dataclasses import replace

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.copying import make
from secure_tracking.filters.base import Innovation
from secure_tracking.filters.tobit import TobitFilter
from secure_tracking.tracking.driven import Driven
from secure_tracking.tracking.mixture import NOTABLE, Mixture
from secure_tracking.tracking.noise_level import NoiseLevel
from secure_tracking.tracking.observation import Observation
from secure_tracking.tracking.odometry.motion import ODOMETRY, ODOMETRY_BLOCKS
from secure_tracking.tracking.odometry.path import OdometryPath, Sample, Step, wrapped
from secure_tracking.tracking.odometry.slow_errors import SlowErrors

_HEADINGS, _MOST_SEEDS = 8, 6
_NAMES = [block.name for block in ODOMETRY_BLOCKS]


class DrivenTrack(Driven):
    """`known` is what an earlier track, or an operator, says of the odometry's blocks: a mean and a covariance."""

    __slots__ = ("frame", "slow")

    def __init__(
        self,
        free: Mixture,
        rng: np.random.Generator,
        sample: Sample,
        known: tuple[Array, Array] | None,
        sure: bool = False,
    ) -> None:
        self.frame, self.slow = sample.frame, SlowErrors()
        hypotheses = []
        for weight, seed in list(zip(free.weights, free.hypotheses, strict=True))[:_MOST_SEEDS]:
            if weight < NOTABLE and seed is not free.shown:
                continue
            model = seed.model.changed(drive=ODOMETRY)
            (mean, P), terms = seed.moments(model), model.layout.indices(*_NAMES)
            for number in range(0 if sure else _HEADINGS):
                mean[model.yaw], P[model.yaw, model.yaw] = number * math.tau / _HEADINGS, (math.pi / _HEADINGS) ** 2
                hypotheses.append(seed.variant(model, mean, P, rng))
                hypotheses[-1].prior -= math.log(_HEADINGS)
            if known is not None:
                mean[terms], P[np.ix_(terms, terms)] = known
                hypotheses.append(seed.variant(model, mean, P, rng))
        super().__init__(Mixture(hypotheses), sample)

    def copy(self) -> "DrivenTrack":
        twin = super().copy()
        twin.slow = self.slow.copy()
        return twin

    @property
    def slipping(self) -> float:
        """The probability of the motion's last mode."""
        own = self.mixture.shown.filter
        return own.weights.item(-1) if isinstance(own, TobitFilter) else 0.0

    def odometry_moments(self) -> tuple[Array, Array]:
        (mean, P), terms = self.mixture.shown.moments(), self.mixture.shown.model.layout.indices(*_NAMES)
        return mean[terms], P[np.ix_(terms, terms)]

    def heading(self) -> tuple[float, float]:
        """The yaw of the odometry's frame in the site's, and its variance."""
        moments = [own.filter.leading_moments(own.model.yaw + 1) for own in self.mixture.hypotheses]
        if len(moments) == 1:
            return moments[0][0].item(-1), moments[0][1].item(-1)
        angles = [float(mean[-1]) for mean, _ in moments]
        apart = np.array([wrapped(angle - angles[0]) for angle in angles])
        shift = float(apart @ self.mixture.weights)
        variance = ((apart - shift) ** 2 + [P[-1, -1] for _, P in moments]) @ self.mixture.weights
        return angles[0] + shift, float(variance)

    def update(self, observation: Observation, path: OdometryPath, level: NoiseLevel, learns: bool) -> Innovation:
        if observation.source in self.mixture.shown.model.others:
            sample = self._sample or path.newest
            return self.mixture.update(replace(observation, yaw=sample.yaw if sample else 0.0), level, False)
        innovation = self.mixture.update(observation, level, learns)
        self.slow.learn(observation, innovation, level.sigma, self.mixture.shown.model.scales.interval)
        return innovation

    def control(self, path: OdometryPath, start: Sample, end: Sample) -> Step:
        return make(Step, (start, end, path.has_height, self.slow.gain))
