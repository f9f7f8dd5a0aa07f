"""Keeps the other positions that the ranges fit, and the odds against them."""

import math
import statistics
from functools import lru_cache

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.site.area import distance_outside
from secure_tracking.site.site import Site
from secure_tracking.track_warning import TrackWarning
from secure_tracking.tracking.integrity.doubt import cover
from secure_tracking.tracking.integrity.fitting import NOBODY, Problem, place
from secure_tracking.tracking.ranging.flatness import Flatness, flatness_of, mirror_warning
from secure_tracking.tracking.ranging.model import RangeModel

# Logarithms of odds: where the matter is settled, where it is worth a warning, and where the track changes sides.
_SETTLED, _OPEN, _REFUTED = 9.0, 3.0, -2.5
# The sensors' errors last, so rounds are averaged and not summed, and even then they count for this share.
_TEMPER, _RATE = 0.5, 0.25
_DAMPING = 1.0  # 1/m²: it keeps an image on its place on a circle
_NEAR, _LASTING_ERROR = 0.1, 0.08  # m
_OWN_SIDE = 0.25
_SLACK = 0.3  # m: an image this far outside the area is still possible


class Mirror:
    """The odds carry over from where the sensors in view were well spread, until the target may have changed sides."""

    def __init__(self, site: Site, target: str) -> None:
        self._site, self._target, self._area = site, target, site.area_of(target)
        self.restart()

    def restart(self, is_sure: bool = False) -> None:
        self._odds, self._evidence = _SETTLED * is_sure, 0.0
        self._plane: tuple[Array, Array, Array, float, float] | None = None
        self._circle: Array | None = None
        self.warning: TrackWarning | None = None
        self.image_in_plane: Array | None = None  # while the odds are open
        self._tries = 0

    def may_try_image(self) -> bool:
        """Once. If the odometry does not fit there either, the fault is its own."""
        self._tries += 1
        return self._tries == 1

    @property
    def is_open(self) -> bool:
        return self.warning is not None

    def doubt(self, position: Array) -> Array | None:
        """The covariance that covers the other positions."""
        if self._plane is None:
            return self._circle
        centre, normal, error, share, blur = self._plane
        height = float((position - centre) @ normal)
        # Near the sensors' plane the ranges give only the height's square, and an error in that is large in its root.
        beyond = math.copysign(math.sqrt(height * height + blur), height) - height
        apart = error - (2 * height + beyond) * normal
        return share * np.outer(apart, apart) + (_OWN_SIDE * beyond * beyond) * np.outer(normal, normal)

    def look(
        self,
        model: RangeModel,
        heard: tuple[str, ...],
        ranges: dict[str, float],
        moments: tuple[Array, Array],
        calibration: tuple[float, float, float],
    ) -> Array | None:
        """Return a better position, if there is one. `calibration` is the track's scale, offset and noise."""
        flat, position, covariance = (
            _flatness(tuple(model.site.sensors[name].xyz for name in heard), model.dimensions),
            moments[0][:3],
            moments[1][:3, :3],
        )
        self._plane = self._circle = self.warning = self.image_in_plane = None
        if not flat.thin or (flat.thin == 2 and self._odds >= _OPEN):
            self._odds = self._odds if flat.thin else _SETTLED
            return None
        points = np.vstack([position, flat.images(position)])
        images, costs = _refined(model, ranges, points, calibration)
        outside = np.array([self._outside(model, flat, point) for point in images])
        images += position - images[0]
        if outside[0] > outside.min() + _NEAR / 2:
            inside = images[outside <= outside.min() + _NEAR / 2]
            self._odds = self._evidence = 0.0
            return inside[np.argmin(((inside - inside.mean(0)) ** 2).sum(1))]
        possible = outside <= outside[0] + _SLACK
        if flat.thin == 2:
            weights = possible * np.exp(_TEMPER * (costs[possible].min() - costs).clip(max=0))
            apart = images - position
            self._circle = 1.5 * (apart.T * weights) @ apart / weights.sum()
            is_notable = weights[1:].sum() > 0.1 * weights.sum()
        else:
            if self._weigh(flat, images, covariance, costs[1] - costs[0]) and possible[1] and not model.side:
                self._odds, self._evidence = -self._odds, -self._evidence
                return images[1]
            share = cover(1 / (1 + math.exp(self._odds))) * (possible[1] and self._odds < _SETTLED)
            if share or flat.is_exact:
                distance = statistics.harmonic_mean([max(value, _NEAR) for value in ranges.values()] or [_NEAR])
                blur = 2 * distance * (_LASTING_ERROR + calibration[2] / 2) * flat.is_exact
                self._plane = flat.centre, flat.axes[0], images[1] - points[1], share, blur
            if share:
                self.image_in_plane = images[1] if abs(flat.axes[0, 2]) < 0.7 else None
            apart = images[1] - position
            is_apart = apart @ apart > max(_NEAR**2, 4 * flat.axes[0] @ covariance @ flat.axes[0])
            is_notable = possible[1] and self._odds < _OPEN and (is_apart or flat.is_exact) and outside[1] <= outside[0]
        if is_notable:
            self.warning = mirror_warning(self._site, self._target, heard, flat, model.side)
        return None

    def _weigh(self, flat: Flatness, images: Array, covariance: Array, gain: float) -> bool:
        """Return whether the image has become the likelier."""
        normal = flat.axes[0]
        height, other = (images - flat.centre) @ normal
        may_cross = abs(height) < 2 * math.sqrt(max(normal @ covariance @ normal, 0.0)) + _NEAR
        if not may_cross and abs(other - height) < abs(height) / 2:
            # The search came back from the image: there is no second solution.
            gain = _SETTLED / _TEMPER * 1.5
        self._evidence += _RATE * (min(max(_TEMPER * gain, -2 * _SETTLED), 2 * _SETTLED) - self._evidence)
        if may_cross:
            self._odds = self._evidence
        elif self._evidence >= 0:
            self._odds = max(self._odds, self._evidence)
        else:
            self._odds = max(self._odds + _RATE * self._evidence * (self._evidence < -1), self._evidence)
        return self._odds < _REFUTED

    def _outside(self, model: RangeModel, flat: Flatness, point: Array) -> float:
        """How far a point lies beyond the area, or on the side of the sensors that the site rules out."""
        beyond = distance_outside(self._area, point.tolist()[: model.dimensions]) if self._area else 0.0
        side, normal = {"below": -1, "above": 1}.get(self._site.motion.side or ""), flat.axes[0]
        if side and flat.is_level:
            beyond += max(-side * math.copysign(1, normal[2]) * float((point - flat.centre) @ normal), 0.0)
        elif side and model.dimensions == 3 and flat.thin == 2:
            beyond += max(-side * (point[2] - flat.centre[2]), 0.0)
        return beyond


@lru_cache(maxsize=1024)
def _flatness(places: tuple[tuple[float, ...], ...], dimensions: int) -> Flatness:
    return flatness_of(np.array(places), dimensions)


def _refined(
    model: RangeModel, ranges: dict[str, float], points: Array, calibration: tuple[float, float, float]
) -> tuple[Array, Array]:
    """The best position near each point, and its cost. Too few ranges fit all alike."""
    if len(ranges) <= model.dimensions:
        return points.copy(), np.zeros(len(points))
    (scale, offset, noise), settings, count = calibration, model.site.calibration, len(ranges)
    values = np.tile([value - model.offsets[name] for name, value in ranges.items()], (len(points), 1))
    sigmas = np.full(count, math.sqrt(noise**2 + settings.bias_sigma**2 + settings.slow_sigma**2))
    places, terms = np.array([model.sensors[name] for name in ranges]), np.zeros(count + 5)
    terms[1] = offset - settings.offset
    problem = Problem(values, sigmas, places, 1 + scale, model.dimensions, 0, 1.0, NOBODY, terms)
    x = points - model.origin
    costs = np.array([place(problem, terms, x, row, 1.0, _DAMPING) for row in range(len(x))])
    return x + model.origin, costs
