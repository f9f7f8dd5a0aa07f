"""Follows a target by its odometry. Until the heading is known, it keeps a hypothesis for each of several."""

import math

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.copying import shallow
from secure_tracking.link.evidence import Evidence
from secure_tracking.tracking.hypothesis import Hypothesis
from secure_tracking.tracking.odometry.motion import ODOMETRY_BLOCKS
from secure_tracking.tracking.odometry.path import OdometryPath, Sample, Step, wrapped
from secure_tracking.tracking.odometry.slow_errors import SlowErrors
from secure_tracking.tracking.sensor_model import Measurement
from secure_tracking.tracking.target_model import TargetModel
from secure_tracking.transport.reading import Reading

_HEADINGS = 8
_NEGLIGIBLE = 1e-4
# Successive ranges share their errors, so each counts for this share when hypotheses are weighed.
_TEMPER = 0.5
_ALIKE = 1.0
_NEAR = 0.7  # of the noise
_MERGE_EVERY = 0.5  # s
_LONGEST_STEP = 500_000_000
_NAMES = [block.name for block in ODOMETRY_BLOCKS]


class DrivenTrack:
    """`known` is what an earlier track, or an operator, says of the odometry's blocks: a mean and a covariance."""

    def __init__(
        self,
        model: TargetModel,
        rng: np.random.Generator,
        seed: Hypothesis,
        sample: Sample,
        known: tuple[Array, Array] | None,
        sure: bool = False,
    ) -> None:
        self._model, self._heading, self._terms = model, model.layout.index("heading"), model.layout.indices(*_NAMES)
        self._sample: Sample | None = sample
        self.stamp, self._merged, self.frame = sample.stamp, sample.stamp, sample.frame
        self.slow = SlowErrors()
        self.hypotheses: list[Hypothesis] = []
        self.weights: list[float] = []
        mean, P = seed.moments_under(model)
        for number in range(0 if sure else _HEADINGS):
            mean[self._heading], P[self._heading, self._heading] = (
                number * math.tau / _HEADINGS,
                (math.pi / _HEADINGS) ** 2,
            )
            self.hypotheses.append(seed.variant(model, mean, P, rng))
            self.weights.append(1 / _HEADINGS)
        if known is not None:
            mean[self._terms], P[np.ix_(self._terms, self._terms)] = known
            self.hypotheses.append(seed.variant(model, mean, P, rng))
            self.weights.append(1.0)
        self._reweigh([1.0] * len(self.weights))

    def copy(self) -> "DrivenTrack":
        twin = shallow(self)
        twin.hypotheses, twin.slow = [hypothesis.copy() for hypothesis in self.hypotheses], self.slow.copy()
        return twin

    @property
    def is_driven(self) -> bool:
        """Whether the odometry reached up to `stamp`."""
        return self._sample is not None

    def odometry_moments(self) -> tuple[Array, Array]:
        best = self.hypotheses[0].filter
        return best.mean[self._terms], best.covariance[np.ix_(self._terms, self._terms)]

    def heading(self) -> tuple[float, float]:
        """The yaw of the odometry's frame in the site's, and its variance."""
        moments = [hypothesis.filter.leading_moments(self._heading + 1) for hypothesis in self.hypotheses]
        if len(moments) == 1:
            return moments[0][0].item(-1), moments[0][1].item(-1)
        angles = [float(mean[-1]) for mean, _ in moments]
        apart = np.array([wrapped(angle - angles[0]) for angle in angles])
        shift = float(apart @ self.weights)
        variance = ((apart - shift) ** 2 + [P[-1, -1] for _, P in moments]) @ self.weights
        return angles[0] + shift, float(variance)

    def advance(self, path: OdometryPath, stamp: int) -> None:
        while self.stamp < stamp:
            # In short steps, so that a long gap in the ranges follows the odometry's turns.
            end = min(stamp, self.stamp + _LONGEST_STEP) if self._sample else stamp
            start, self._sample = self._sample, path.at(end)
            dt, self.stamp, step = (end - self.stamp) / 1e9, end, self._step(path, start, self._sample)
            for hypothesis in self.hypotheses:
                hypothesis.predict(dt, step)

    def ahead(self, path: OdometryPath, stamp: int) -> list[Hypothesis]:
        """Predictions that are only to be looked at."""
        if stamp <= self.stamp:
            return self.hypotheses
        step = self._step(path, self._sample, path.at(stamp))
        return [hypothesis.ahead((stamp - self.stamp) / 1e9, step) for hypothesis in self.hypotheses]

    def take_range(self, reading: Reading, evidence: Evidence) -> tuple[float, bool]:
        """Return the probability that the hypotheses together gave the reading, and whether the best came near it."""
        innovations = [hypothesis.take_range(reading, evidence) for hypothesis in self.hypotheses]
        best, sigma = innovations[0], self.hypotheses[0].ranges.level.sigma
        self.slow.learn(reading, best, sigma)
        is_near = abs(reading.range - best.predicted) <= _NEAR * sigma
        if len(innovations) == 1:
            return best.probability, is_near
        probability = self._reweigh([innovation.probability for innovation in innovations])
        if self.stamp - self._merged >= _MERGE_EVERY * 1e9:
            self._merged = self.stamp
            self._merge()
        return probability, is_near

    def take(self, measurement: Measurement) -> float:
        return self._reweigh([hypothesis.take(measurement) for hypothesis in self.hypotheses])

    def _step(self, path: OdometryPath, start: Sample | None, end: Sample | None) -> Step | None:
        if start is None or end is None or start.run != end.run:
            return None
        return Step(start, end, path.has_height, self.slow.gain)

    def _reweigh(self, probabilities: list[float]) -> float:
        """Also drop the negligible hypotheses, and put the likeliest first."""
        weights = [
            weight * probability**_TEMPER for weight, probability in zip(self.weights, probabilities, strict=True)
        ]
        total = sum(weight * probability for weight, probability in zip(self.weights, probabilities, strict=True))
        least = _NEGLIGIBLE * max(weights)
        self._keep([(w, h) for w, h in zip(weights, self.hypotheses, strict=True) if w >= least])
        return total

    def _keep(self, weighted: list[tuple[float, Hypothesis]]) -> None:
        weighted.sort(key=lambda entry: -entry[0])
        total = sum(weight for weight, _ in weighted)
        self.weights, self.hypotheses = [weight / total for weight, _ in weighted], [kept for _, kept in weighted]

    def _merge(self) -> None:
        """Give the weight of each hypothesis to a likelier one that says the same."""
        terms = [0, 1, self._heading]
        kept: list[tuple[float, Hypothesis]] = []
        places: list[tuple[Array, Array]] = []
        for weight, hypothesis in zip(self.weights, self.hypotheses, strict=True):
            mean, P = hypothesis.filter.leading_moments(self._heading + 1)
            for index, (other, information) in enumerate(places):
                apart = mean[terms] - other
                apart[2] = wrapped(apart[2])
                if apart @ information @ apart < _ALIKE:
                    kept[index] = kept[index][0] + weight, kept[index][1]
                    break
            else:
                kept.append((weight, hypothesis))
                places.append((mean[terms], np.linalg.inv(P[np.ix_(terms, terms)] + 1e-12 * np.eye(3))))
        self._keep(kept)
