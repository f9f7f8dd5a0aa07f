"""What the inputs that drive the motion share: hypotheses that follow an input's path, and the odds on that input."""

import math
from abc import ABC, abstractmethod
from typing import Any, TypeVar

from secure_tracking.copying import shallow
from secure_tracking.filters.base import Innovation
from secure_tracking.tracking.hypothesis import Hypothesis
from secure_tracking.tracking.mixture import Mixture
from secure_tracking.tracking.observation import Observation

D = TypeVar("D", bound="Driven")

# The logarithm of the odds on an input: at first, after a failure, where it decides alone, where it is given up,
# and at most.
FIRST_ODDS, ODDS_AGAIN, DECIDED, GIVEN_UP, MOST_ODDS = 1.0, -3.0, 4.0, -12.0, 20.0
CREDIT = 0.05  # the odds that each observation adds anyway
AWAY = 10 * 10**9  # ns without the input, after which its hypotheses are dropped
_LARGEST_STEP = 3.0
_NEAR = 0.7  # of the noise


class Driven(ABC):
    """Hypotheses at `stamp`. An input's path gives samples, which have a `stamp`, and a `run` that no gap breaks."""

    __slots__ = ("_sample", "mixture", "stamp")

    longest_step = 500_000_000

    def __init__(self, mixture: Mixture, sample: Any) -> None:
        self.mixture, self.stamp, self._sample = mixture, int(sample.stamp), sample

    def copy(self: D) -> D:
        twin = shallow(self)
        twin.mixture = self.mixture.copy()
        return twin

    @property
    def is_driven(self) -> bool:
        """Whether the input reached up to `stamp`."""
        return self._sample is not None

    def advance(self, path: Any, stamp: int) -> None:
        while self.stamp < stamp:
            # In short steps, so that a long gap in the ranges follows the input's turns.
            end = min(stamp, self.stamp + self.longest_step) if self._sample else stamp
            start, self._sample = self._sample, path.at(end)
            dt, self.stamp, step = (end - self.stamp) / 1e9, end, self._step(path, start, self._sample)
            for hypothesis in self.mixture.hypotheses:
                hypothesis.predict(dt, step)

    def ahead(self, path: Any, stamp: int) -> list[Hypothesis]:
        """Predictions that are only to be looked at."""
        if stamp <= self.stamp:
            return self.mixture.hypotheses
        step = self._step(path, self._sample, path.at(stamp))
        return [hypothesis.ahead((stamp - self.stamp) / 1e9, step) for hypothesis in self.mixture.hypotheses]

    def trust_as(self, free: Mixture, observation: Observation) -> None:
        """A driven hypothesis that has gone astray would take sensors for blocked."""
        for source, _ in observation.ends:
            for hypothesis in self.mixture.hypotheses if source not in free.shown.sensors.blocked else ():
                hypothesis.sensors.blocked.pop(source, None)

    @abstractmethod
    def control(self, path: Any, start: Any, end: Any) -> object:
        """That of the motion, between two samples of one run."""

    def _step(self, path: Any, start: Any, end: Any) -> object:
        return None if start is None or end is None or start.run != end.run else self.control(path, start, end)


def evidence_for(observation: Observation, driven: Innovation, free: Innovation, sigma: float) -> float:
    """The step in the odds on an input. `sigma` is the ranges' noise, or 0 for another source."""
    # Ranges that are better than the model favour whichever track is bolder. That is no fault of the other.
    is_near = abs(observation.value - driven.predicted) <= _NEAR * sigma > 0
    # One outlier must not decide.
    return min(max(math.log(driven.probability / free.probability), 0.0 if is_near else -_LARGEST_STEP), _LARGEST_STEP)


def share_of(odds: float) -> float:
    return 0.0 if odds <= -DECIDED else 1.0 if odds >= DECIDED else 1 / (1 + math.exp(-odds))
