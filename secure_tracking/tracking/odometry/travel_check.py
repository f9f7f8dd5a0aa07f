"""Checks the odometry's travel against the ranges' changes. That needs no track, so it holds in poor geometry too."""

import math

from secure_tracking.copying import shallow
from secure_tracking.tracking.observation import Observation
from secure_tracking.tracking.odometry.path import Sample

_SHORTEST, _SIGMAS = 0.4, 8.0  # m, and standard deviations of a range
_LONGEST_WAIT = 60 * 10**9
_PAIRS, _FEWEST = 9, 5
_FAR_OFF = 3.0


class TravelCheck:
    """A range changes by no more than the robot travels, and by nearly as much towards some sensor.

    `ratio` is the reported travel over that which the ranges show, if they differ severalfold. It is 1 if they agree,
    and None before there is enough to tell.
    """

    __slots__ = ("_ratios", "_starts", "ratio")

    def __init__(self) -> None:
        self.ratio: float | None = None
        self._starts: dict[str, tuple[float, Sample]] = {}
        self._ratios: tuple[float, ...] = ()

    def copy(self) -> "TravelCheck":
        twin = shallow(self)
        twin._starts = dict(self._starts)
        return twin

    def add(self, observation: Observation, sigma: float, sample: Sample) -> None:
        if observation.beyond or observation.reference is not None:
            return
        before, start = self._starts.get(observation.source, (0.0, None))
        if start is not None and start.run == sample.run and sample.stamp - start.stamp < _LONGEST_WAIT:
            change = abs(observation.value - before)
            travel = math.hypot(abs(sample.point - start.point), sample.z - start.z)
            if max(change, travel / _FAR_OFF) < max(_SHORTEST, _SIGMAS * sigma, 2 * observation.step):
                return
            self._ratios = (*self._ratios[1 - _PAIRS :], travel / max(change, 1e-9))
            if len(ratios := sorted(self._ratios)) >= _FEWEST:
                # A blocked path makes one ratio too small, and travel across the line of sight makes many too large.
                low, middle = ratios[1], ratios[len(ratios) // 2]
                self.ratio = low if low > _FAR_OFF else middle if middle < 1 / _FAR_OFF else 1.0
        self._starts[observation.source] = observation.value, sample
