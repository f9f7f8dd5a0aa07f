"""Whether sensors lie near one line or plane, so that the ranges fit more than one position."""

import math
from typing import NamedTuple

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.site.area import Area
from secure_tracking.site.site import Site
from secure_tracking.track_warning import TrackWarning, listed

# Sensors are thin along an axis if they spread by less than this share of their widest spread, or than this, in m.
_THIN_SHARE, _THIN = 0.2, 0.3
# Two axes that are this thin leave a whole circle.
_ROUND_SHARE, _ROUND = 0.04, 0.15
_TURNS = 16
_LEVEL_WITHIN, _LOW_SENSORS = 0.3, 0.5  # m


class Flatness(NamedTuple):
    centre: Array
    axes: Array  # unit rows of x, y, z, from the thinnest on
    thin: int  # 0, or 1 if there is a mirror image, or 2 if there is a circle
    is_exact: bool  # so thin that no range could show it

    @property
    def is_level(self) -> bool:
        """Whether the mirror image lies above or below."""
        return self.thin == 1 and bool(abs(self.axes[0, 2]) > 0.7)

    def images(self, position: Array) -> Array:
        """The other positions with the same ranges, were the sensors exactly flat."""
        apart, first = position - self.centre, self.axes[0]
        if self.thin == 1:
            return (position - 2 * (apart @ first) * first)[None]
        second = self.axes[1]
        around = complex(apart @ first, apart @ second)
        moves = around * (np.exp(1j * math.tau * np.arange(1, _TURNS) / _TURNS) - 1)
        return position + np.outer(moves.real, first) + np.outer(moves.imag, second)


def flatness_of(places: Array, dimensions: int) -> Flatness:
    centre = places.mean(0)
    apart = (places - centre)[:, :dimensions]
    variances, vectors = np.linalg.eigh(apart.T @ apart / len(places))
    spreads, axes = np.sqrt(np.maximum(variances, 0.0)), np.zeros((dimensions, 3))
    axes[:, :dimensions] = vectors.T
    is_round = spreads[1] < max(_ROUND_SHARE * spreads[-1], _ROUND)
    return Flatness(
        centre,
        axes,
        2 if is_round else int(spreads[0] < max(_THIN_SHARE * spreads[-1], _THIN)),
        bool(spreads[0] < _ROUND),
    )


def level_side(site: Site, area: Area | None) -> int:
    """-1 or 1 if the sensors are level: the side of them on which a target in 3-D is kept."""
    places = np.array([sensor.xyz for sensor in site.sensors.values()])
    height = places[:, 2].mean()
    if np.ptp(places[:, 2]) > max(_LEVEL_WITHIN, 0.02 * math.sqrt(places[:, :2].var(0).sum())):
        return 0
    is_below = (area[4] + area[5]) / 2 < height if area and area[4:] else height >= _LOW_SENSORS
    return {"below": -1, "above": 1, "either": 0}[site.motion.side or ("below" if is_below else "above")]


def mirror_warning(site: Site, target: str, sensors: tuple[str, ...], flatness: Flatness, side: int) -> TrackWarning:
    """`side` is that of level sensors on which the target is taken to be."""
    if flatness.thin == 2:
        shape = "at one point" if site.height_of(target) is not None else "nearly on one line"
        fact, cure = f"{shape}, so a whole circle fits", f"Add a sensor elsewhere, or set targets.{target}.height and"
    else:
        shape = "on one line" if site.height_of(target) is not None else "in one plane"
        fact = f"nearly {shape}, so the target's mirror image fits too"
        cure = f"Set motion.side, targets.{target}.height or" if flatness.is_level else "Add a sensor elsewhere, or set"
    shown = f"The target is taken to be {'above' if side > 0 else 'below'} them" if side else "One position is shown"
    return TrackWarning(
        "mirror",
        sensors,
        f"{listed(sensors)} stand {fact}. {shown}, and the covariance covers the rest. {cure} motion.area (--area).",
    )
