"""One robot's odometry: into its track's timeline, and its frame and the robot's yaw back out."""

import cmath
import math
import reprlib
from typing import Any, NamedTuple

import numpy as np
from transforms3d.quaternions import quat2mat

from secure_tracking.copying import make
from secure_tracking.errors import InputError
from secure_tracking.site.devices import FARTHEST
from secure_tracking.site.site import Site
from secure_tracking.tracking.estimate import Heading, OdometryFrame, OdometryHealth
from secure_tracking.tracking.odometry.faults import SignCheck
from secure_tracking.tracking.odometry.fusion import fusion_of
from secure_tracking.tracking.odometry.path import OdometryPath, wrapped
from secure_tracking.tracking.timeline import Timeline
from secure_tracking.tracking.track import Track

KNOWN_SIGMA = 0.1  # rad
_AT_ORIGIN = 0.02  # m and rad
# A late pose that lies further than this from where it was expected, in m, makes the filter go back for it.
_WORTH_REVISING = 0.02
_TICK = 500_000_000
_LONGEST_LAG = 30.0  # s


class OdometryPose(NamedTuple):
    stamp: int  # ns
    point: complex  # of the radio, in the odometry's own frame
    z: float
    yaw: float
    at_origin: bool


class OdometryFeed:
    """The path is outside the timeline, so a late range finds the odometry of its own time.

    Each step of the filter starts from the pose at which the last one ended. So an extrapolation's error is made good
    by the next pose, however late that is.
    """

    def __init__(self, site: Site) -> None:
        window, lag = site.late_window, min(site.link.max_age, _LONGEST_LAG)
        self.path, self._lag = OdometryPath(lag + 4 * window + 1), round((lag + window) * 1e9)
        self._offset = site.output.tag_offset
        self.clear()

    def clear(self) -> None:
        self.path.clear()
        self._frame: str | None = None
        self._signs, self._withheld = SignCheck(), True

    def add(self, timeline: Timeline, stamp: int, position: Any, orientation: Any, frame: str) -> None:
        path, before, newest = self.path, self.path.newest, timeline.newest
        pose = place_radio(stamp, position, orientation, self._offset)
        is_late = before is not None and newest is not None and stamp <= newest
        expected = path.at(stamp) if is_late else None
        if not path.add(*pose, new_frame=self._frame not in (None, frame)):
            return
        self._frame, sample = frame, path.newest
        assert sample is not None
        self._signs.add(sample)
        if before is None or newest is None:
            return
        if is_late and (expected is None or abs(expected.point - sample.point) > _WORTH_REVISING):
            timeline.revise(before.stamp)
        elif sample.run == before.run and stamp - self._lag - newest >= _TICK:
            # With no range to move it on, the track must follow before the path is forgotten. No range is this late.
            timeline.add(stamp - self._lag, None)

    def heading(self, track: Track, stamp: int | None) -> Heading | None:
        if track.stamp is None or (turn := self._turn(track)) is None:
            return None
        sample = self.path.at(track.stamp if stamp is None else max(stamp, track.stamp))
        return Heading(wrapped(sample.yaw + turn[0]), turn[1]) if sample else None

    def frame(self, track: Track) -> OdometryFrame | None:
        """It puts the radio at the estimate, and the odometry carries the robot on from there."""
        path, turn = self.path, self._turn(track)
        if turn is None or track.stamp is None or path.newest is None:
            self._withheld = True
            return None
        # Once given, it stays until the yaw is far less sure, since a navigation stack stops without it.
        limit = KNOWN_SIGMA * (1 if self._withheld and not fusion_of(track).was_told else 5)
        self._withheld, stamp = turn[1] > limit**2, max(track.stamp, path.newest.stamp)
        if self._withheld or (sample := path.at(stamp)) is None or (moments := track.kinematics(stamp)) is None:
            return None
        (x, y, z), origin = moments[0][:3], cmath.rect(1.0, turn[0]) * (path.shift - sample.point)
        translation = np.array([x + origin.real, y + origin.imag, z + path.z_shift - sample.z])
        return OdometryFrame(translation, wrapped(turn[0] + path.yaw_shift), turn[1])

    def health(self, track: Track) -> OdometryHealth:
        fusion, scale, drift = fusion_of(track), math.nan, math.nan
        if fusion.driven and fusion.is_believed:
            best = fusion.driven.mixture.shown
            mean, layout = best.filter.mean, best.model.layout
            scale, drift = math.exp(mean[layout.index("wheel_scale")]), float(mean[layout.index("yaw_drift")])
        code, advice = fusion.fault or self._signs.fault or (None, "")
        counts = {**self.path.counts, "failures": fusion.failures}
        return OdometryHealth(fusion.share, scale, drift, code, advice, counts)

    def _turn(self, track: Track) -> tuple[float, float] | None:
        """The yaw of the path's frame in the site's, and its variance."""
        driven, newest = (fusion := fusion_of(track)).driven, self.path.newest
        if driven is None or newest is None or driven.frame != newest.frame or not fusion.is_believed:
            return None
        return driven.heading()


def place_radio(stamp: int, position: Any, orientation: Any, offset: tuple[float, ...]) -> OdometryPose:
    """From the pose of a robot that carries its radio at `offset`. Raises InputError."""
    try:
        x, y, z = (*map(float, position), 0.0) if len(position) == 2 else map(float, position)
        if hasattr(orientation, "__len__"):
            qx, qy, qz, qw = map(float, orientation)
            if not 0.9 < math.hypot(qx, qy, qz, qw) < 1.1:
                raise ValueError
            rotation = quat2mat((qw, qx, qy, qz))
            yaw, (ahead, left, up) = math.atan2(rotation[1, 0], rotation[0, 0]), (rotation @ offset).tolist()
            arm = complex(ahead, left)
        else:
            yaw, up = wrapped(float(orientation)), offset[2]
            arm = complex(offset[0], offset[1]) * cmath.rect(1.0, yaw)
        if not (math.hypot(x, y, z) <= FARTHEST and math.isfinite(yaw)):
            raise ValueError
    except (TypeError, ValueError):
        raise InputError(
            f"An odometry pose is {reprlib.repr(position)} and {reprlib.repr(orientation)}. "
            "Give two or three numbers of a site's size, and a finite yaw or a unit quaternion."
        ) from None
    return make(OdometryPose, (stamp, complex(x, y) + arm, z + up, yaw, math.hypot(x, y, yaw) < _AT_ORIGIN))
