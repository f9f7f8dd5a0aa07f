"""What the tracker reports."""

from enum import Enum
from typing import NamedTuple

from secure_tracking.arrays import Array


class Status(str, Enum):
    INITIALIZING = "initializing"  # no fix yet
    TRACKING = "tracking"
    COASTING = "coasting"  # no range for a while: the estimate is a prediction
    LOST = "lost"  # unheard for too long, or the ranges no longer fit


class Estimate(NamedTuple):
    """A target's state in the site's frame. In 2-D, z is the plane's height and has no variance."""

    target: str
    stamp: int  # ns
    position: Array  # x, y, z
    velocity: Array
    covariance: Array  # 6 by 6, of position and velocity
    status: Status


class SensorHealth(NamedTuple):
    """How one sensor's ranges to one target agree with the track."""

    residual: float  # m: the last range less its prediction; NaN if that range was censored
    misfit: float  # the recent share of its ranges that the track does not explain
    suspect: bool  # it disagrees with the other sensors, so it counts for less


class TrackHealth(NamedTuple):
    status: Status
    last_stamp: int | None  # ns, of the newest reading
    scale: float  # ranges read long by this share
    offset: float  # m
    sigma: float  # m
    sensors: dict[str, SensorHealth]
    counts: dict[str, int]  # `readings`, `reordered`, `too_late` and `restarts`
