"""Learns how large the ranges' slow errors are. With odometry, the motion can no longer absorb them."""

import math

from secure_tracking.copying import shallow
from secure_tracking.filters.base import Innovation
from secure_tracking.tracking.observation import Observation

_RATE = 0.05
_FIRST = 2.0
_LEAST, _MOST = 0.05, 400.0
_RECENT = 5e9  # ns for each second between ranges


class SlowErrors:
    """A filter that allows for too little leaves each sensor's successive innovations alike.

    `gain` multiplies the variance that the site states.
    """

    __slots__ = ("_count", "_last", "_logs", "gain")

    def __init__(self) -> None:
        self.gain, self._logs, self._count = _FIRST, 0.0, 0
        self._last: dict[str, tuple[int, float]] = {}

    @property
    def usual_gain(self) -> float:
        """The geometric mean so far."""
        return math.exp(self._logs / self._count) if self._count else 1.0

    def copy(self) -> "SlowErrors":
        twin = shallow(self)
        twin._last = dict(self._last)
        return twin

    def learn(self, observation: Observation, innovation: Innovation, sigma: float, interval: float) -> None:
        if observation.beyond:
            return
        spread = math.sqrt(innovation.variance + sigma * sigma + observation.step**2 / 12)
        surprise = min(max((observation.value - innovation.predicted) / spread, -2.0), 2.0)
        last = self._last.get(observation.stream)
        self._last[observation.stream] = observation.stamp, surprise
        if last and observation.stamp - last[0] < _RECENT * interval:
            self.gain = min(max(self.gain * math.exp(_RATE * surprise * last[1]), _LEAST), _MOST)
            self._logs, self._count = self._logs + math.log(self.gain), self._count + 1
