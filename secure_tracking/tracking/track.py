"""One target's hypotheses: one that moves freely, and those that follow the robot's odometry."""

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.copying import shallow
from secure_tracking.filters.kernels.prediction import collapse
from secure_tracking.link.evidence import Evidence
from secure_tracking.tracking.estimate import Status
from secure_tracking.tracking.free_track import FreeTrack
from secure_tracking.tracking.hypothesis import Hypothesis
from secure_tracking.tracking.odometry.fusion import Fusion
from secure_tracking.tracking.ranging.agreement import LOST
from secure_tracking.tracking.sensor_model import Measurement
from secure_tracking.transport.reading import Reading

# What a track takes: a range with its evidence, another measurement, or None, which only moves it on in time.
Input = tuple[Reading, Evidence] | Measurement | None


class Track:
    """`stamp` is the time of its state, and `heard` that of its newest range."""

    def __init__(self, free: FreeTrack, fusion: Fusion) -> None:
        self.free, self.fusion, self._settings = free, fusion, free.model.site.filter
        self.stamp: int | None = None
        self.heard: int | None = None
        self._free_stamp: int | None = None
        self.was_placed = False

    def copy(self) -> "Track":
        twin = shallow(self)
        twin.free, twin.fusion = self.free.copy(), self.fusion.copy()
        return twin

    def successor(self) -> "Track":
        """A track that knows the calibration and the noise, but nothing of where the target is."""
        return Track(self.free.successor(), self.fusion.successor())

    @property
    def best(self) -> Hypothesis | None:
        """The likeliest hypothesis."""
        driven = self.fusion.driven
        return driven.hypotheses[0] if driven and self.fusion.share >= 0.5 else self.free.hypothesis

    def apply(self, stamp: int, given: Input) -> None:
        free, fusion, self.stamp = self.free, self.fusion, stamp
        if given is None:
            fusion.advance(stamp)
            return
        dt, self._free_stamp = 0.0 if self._free_stamp is None else (stamp - self._free_stamp) / 1e9, stamp
        if isinstance(given, Measurement):
            if free.hypothesis:
                free.hypothesis.predict(dt)
                fusion.take(given, free.hypothesis.take(given))
            return
        after_silence = self.heard is None or stamp - self.heard > self._settings.lost_after * 1e9
        self.heard = stamp
        probability = free.take_range(*given, dt, after_silence, fusion.share == 1)
        if fusion.path.counts["poses"]:
            fusion.take_range(*given, free, probability)

    def hypotheses_at(self, stamp: int) -> list[tuple[float, Hypothesis]]:
        """The hypotheses and their weights, predicted to a stamp that is not before `stamp`. Nothing changes here."""
        free, driven, share = self.free.hypothesis, self.fusion.driven, self.fusion.share
        weighted: list[tuple[float, Hypothesis]] = []
        if driven and share:
            weighted += zip([share * w for w in driven.weights], driven.ahead(self.fusion.path, stamp), strict=True)
        if free and self._free_stamp is not None and share < 1:
            dt = (stamp - self._free_stamp) / 1e9
            weighted.append((1 - share, free.ahead(dt) if dt > 0 else free))
        return weighted

    def kinematics(self, stamp: int) -> tuple[Array, Array] | None:
        """The moments of position and velocity over all hypotheses, so that the covariance covers each."""
        weighted = self.hypotheses_at(stamp)
        if len(weighted) < 2:
            return weighted[0][1].kinematics() if weighted else None
        weights = np.array([weight for weight, _ in weighted])
        states, covariances = map(np.array, zip(*(hypothesis.kinematics() for _, hypothesis in weighted), strict=True))
        return collapse(weights, states, covariances, 6)

    def status(self, stamp: int) -> Status:
        if (best := self.best) is None or self.heard is None:
            return Status.INITIALIZING
        silence = (stamp - self.heard) / 1e9
        if silence > self._settings.lost_after or best.ranges.agreement.misfit > LOST:
            return Status.LOST
        return Status.COASTING if silence > self._settings.coast_after else Status.TRACKING

    def place(
        self,
        stamp: int,
        position: Array,
        covariance: Array,
        heading: tuple[float, float] | None,
        velocity: Array | None = None,
    ) -> None:
        """Start afresh from a position in the site's frame, and perhaps the robot's yaw with its variance."""
        self.free.place(position, covariance, velocity)
        self.was_placed = True
        self.stamp = self._free_stamp = stamp if self.stamp is None else self.stamp
        self.heard = self.stamp if self.heard is None else self.heard
        assert self.free.hypothesis is not None
        self.fusion.restart(self.free.hypothesis, self.stamp, heading)
