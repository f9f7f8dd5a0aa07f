"""Where each term lies in a target's state, and the models over that state.

The state is position, velocity, the turn rate if any, the scale, the offset, and slots for each sensor's slow error
and bias. A range is (1 + scale) · distance + offset + slow error + bias + noise.

Position is kept as the ranges see it: (1 + scale) common its true distance from the middle of the sensors. So the scale
stretches the sensors, not the motion. Otherwise a Gaussian filter lets the scale grow, since that makes the target's
motion look smaller and so likelier.
"""

import math

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.models.kinematics import ConstantTurn, ConstantVelocity
from secure_tracking.models.measurement import Distance
from secure_tracking.models.noise import GaussianNoise, MixtureNoise, Noise, StudentNoise, TruncatedNoise
from secure_tracking.site.filter_settings import NoiseSettings
from secure_tracking.site.site import Site
from secure_tracking.tracking.filter_choice import is_cloud

# Sensors beyond this many share slots, so that the cost of a range does not grow with the site.
MOST_SLOTS = 16
# Calibration follows temperature and age, so it must not freeze in a long run.
_CALIBRATION_TIME = 36_000.0
_LEVEL_WITHIN = 0.3
_LOW_SENSORS = 0.5


class Layout:
    def __init__(self, site: Site, target: str) -> None:
        self.site, height, calibration = site, site.height_of(target), site.calibration
        self.dimensions = d = 3 if height is None else 2
        positions = np.array([sensor.xyz for sensor in site.sensors.values()])
        self.origin: Array = positions.mean(0)
        if height is not None:
            self.origin[2] = height
        self.sensors = dict(zip(site.sensors, positions - self.origin, strict=True))
        self.spread = float(((positions - self.origin)[:, :2] ** 2).sum(1).mean())
        self.side = self._side(positions[:, 2]) if d == 3 else 0

        # Each slot would need ever more particles, so the bootstrap filter leaves those errors to the noise.
        wanted = (calibration.slow_sigma or calibration.bias_sigma) and not is_cloud(site)
        self.slots = min(len(positions), MOST_SLOTS) if wanted else 0
        self.motion = self._motion(
            [
                (calibration.scale_sigma, _CALIBRATION_TIME),
                (calibration.offset_sigma, _CALIBRATION_TIME),
                *[(calibration.bias_sigma, _CALIBRATION_TIME)] * self.slots,
                *[(calibration.slow_sigma, calibration.slow_time)] * self.slots,
            ]
        )
        self.scale = 2 * d + self.motion.turns
        self.offset, self.biases = self.scale + 1, self.scale + 2
        self.slow, self.size = self.biases + self.slots, self.motion.size
        self.fixed = [*range(d), self.scale, self.offset]  # the terms that a fix gives
        self._forms: dict[str, tuple[int, Array]] = {}

    def prior(self) -> tuple[Array, Array]:
        """The mean and covariance before any range. Position and velocity are left at 0."""
        variances = np.concatenate([np.zeros(2 * self.dimensions), self.motion.drift_variances])
        return np.zeros(self.size), np.diag(variances)

    def stretch(self, mean: Array) -> float:
        """1 + scale."""
        return max(1 + self.site.calibration.scale + float(mean[self.scale]), 0.1)

    def form(self, sensor: str, slot: int) -> Array:
        """This sensor's range as the form of a `Distance`, valid until the next call. A slot of -1 is none."""
        held = self._forms.get(sensor)
        if held is None:
            d, calibration, place = self.dimensions, self.site.calibration, self.sensors[sensor]
            form = Distance.to((1 + calibration.scale) * place[:d], self.size).form
            form[:d, self.scale], form[d, self.offset], form[d, -1] = -place[:d], 1.0, calibration.offset
            held = self._forms[sensor] = -1, form
        old, form = held
        if old != slot:
            # On a large site a sensor has another slot each time, so only those entries are written.
            linear = form[-1]
            if old >= 0:
                linear[self.biases + old] = linear[self.slow + old] = 0.0
            if slot >= 0:
                linear[self.biases + slot] = linear[self.slow + slot] = 1.0
            self._forms[sensor] = slot, form
        return form

    def _motion(self, drifts: list[tuple[float, float]]) -> ConstantVelocity:
        settings, d = self.site.motion, self.dimensions
        common = {
            "velocity_time": settings.velocity_time,
            "switch_time": settings.switch_time,
            "vertical_share": settings.vertical_share,
        }
        if settings.model == "constant-velocity":
            return ConstantVelocity(d, settings.process_noise, drifts=drifts, **common)
        turning = {"turn_rate_sigma": settings.turn_rate_sigma, "turn_time": settings.turn_time}
        return ConstantTurn(d, settings.process_noise, drifts=drifts, **common, **turning)

    def _side(self, heights: Array) -> int:
        """-1 or 1 if the sensors are level, so that ranges cannot tell on which side of them the target is."""
        if np.ptp(heights) > max(_LEVEL_WITHIN, 0.02 * math.sqrt(self.spread)):
            return 0
        side = self.site.motion.side or ("below" if heights.mean() >= _LOW_SENSORS else "above")
        return {"below": -1, "above": 1, "either": 0}[side]


def noise_of(settings: NoiseSettings, sigma: float = 1.0) -> Noise:
    if settings.model == "gaussian":
        return GaussianNoise(sigma)
    if settings.model == "student-t":
        return StudentNoise(sigma, settings.degrees_of_freedom)
    if settings.model == "truncated":
        return TruncatedNoise(sigma, sigma * settings.limit)
    means = [settings.blocked_bias * (index == 1) for index in range(len(settings.weights))]
    return MixtureNoise(settings.weights, settings.widths, means).scaled(sigma)
