"""All that a hypothesis assumes of a target: the blocks of its state, how it moves, and how it is observed."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.models.kinematics import ConstantTurn, ConstantVelocity
from secure_tracking.tracking.faults import Fault, names
from secure_tracking.tracking.filter_choice import is_cloud
from secure_tracking.tracking.installation import Installation
from secure_tracking.tracking.observation import ObservationModel
from secure_tracking.tracking.ranging.flatness import Flatness, flatness_of
from secure_tracking.tracking.ranging.model import RangeModel
from secure_tracking.tracking.scales import Errors, Scales
from secure_tracking.tracking.sensor_model import FRAME_YAW, BoundSensorModel, SensorModel, blocks_of
from secure_tracking.tracking.state import Block, StateLayout

# Sensors beyond this many share slots, so that the cost of a range does not grow with the site.
MOST_SLOTS = 16
# Calibration follows temperature and age, so it must not freeze in a long run. In crossing times.
CALIBRATION_TIME = 3600.0
# A longer gap leaves no less knowledge than this one, in crossing times, and the arithmetic stays well-conditioned.
_LONGEST_STEP = 360.0
_PULLS = 10  # towards home, in each home time
_IN_SPACE = 0.2  # the share of the news about scale and offset that counts in 3-D, where a wrong height mimics both
_VIEW_TIME = 0.1  # crossing times, for which a sensor stays in view
_ERRATIC_TIME = 1.0  # crossing times


class Drive(NamedTuple):
    """An input that moves the target, such as odometry: its blocks, and the motion that takes it as a control."""

    blocks: Callable[[Scales], Sequence[Block]]
    motion: Callable[["TargetModel"], ConstantVelocity]


class Assumptions(NamedTuple):
    installation: Installation
    sensor_models: Mapping[str, SensorModel]
    scales: Scales
    errors: Errors
    faults: tuple[Fault, ...] = ()
    drive: Drive | None = None
    slots: int = MOST_SLOTS
    floating: frozenset[str] = frozenset()  # the sensors that are heard only in differences


class TargetModel:
    """It never changes. `constants` are the terms that do not move, but for the sensors' biases.

    `calibrating` is the share of what ranges say of the scale and the offset that counts.
    """

    __slots__ = (
        "__dict__", "_flatness", "_turns", "assumptions", "calibrating", "constants", "dimensions", "drive", "error",
        "errors", "faults", "floating", "home_time", "installation", "is_cloud", "key", "layout", "longest_step",
        "nominal", "others", "pull_time", "ranges", "scale", "scales", "site", "slots", "unknowns", "view_time",
        "yaw",
    )  # fmt: skip

    def __init__(self, assumptions: Assumptions, parent: "TargetModel | None" = None) -> None:
        self.assumptions = assumptions
        self.installation, sensor_models, self.scales, self.errors, self.faults, self.drive, slots, self.floating = (
            assumptions
        )
        self.site = site = self.installation.site
        self.dimensions = d = self.installation.dimensions
        self.unknowns = d + bool(self.floating)  # in one round
        scales, errors, driven = self.scales, self.errors, self.drive is not None
        self.is_cloud, self.key = is_cloud(site) and not driven, names(self.faults)
        self.nominal, lasting = 1 + site.calibration.scale, CALIBRATION_TIME * scales.crossing
        self.error, self.home_time = scales.error, scales.time(site.motion.home_time)
        self.view_time = max(_VIEW_TIME * scales.crossing, scales.interval)
        self.longest_step, self.pull_time = _LONGEST_STEP * scales.crossing, self.home_time / _PULLS or math.inf
        self._turns = site.motion.model == "constant-turn" and not driven
        # Each sensor's terms would need ever more particles, so the bootstrap filter leaves those to the noise.
        slots = min(len(site.sensors), slots) if (errors.slow or errors.bias) and not self.is_cloud else 0
        driving = self.drive.blocks(scales) if self.drive else ()
        has_yaw = any(block.name == FRAME_YAW for block in driving)
        own = dict.fromkeys(block for model in sensor_models.values() for block in blocks_of(model, scales, has_yaw))
        blocks = [
            *[Block("turn_rate", 1, scales.rate(site.motion.turn_rate_sigma), scales.time(site.motion.turn_time))]
            * self._turns,
            Block("scale", 1, site.calibration.scale_sigma, lasting),
            Block("offset", 1, errors.offset, lasting),
            Block("biases", slots, errors.bias, lasting),
            Block("slow_errors", slots, errors.slow, errors.slow_time),
            # That of the robot's own radio. Unless an input gives the whole motion, it cannot be told from that.
            Block("common_error", int(has_yaw and slots > 0), errors.slow, errors.slow_time),
            *map(self.block_of, self.faults),
            *own,
            *driving,
        ]
        self.layout = layout = StateLayout(d, blocks)
        constant = [block.name for block in blocks if block.time >= lasting and block.name != "biases"]
        self.constants, self.scale = layout.indices(*constant), layout.index("scale")
        self.slots = layout.indices("biases", "slow_errors").reshape(2, -1).T.copy()
        self.yaw = layout.index(FRAME_YAW) if FRAME_YAW in layout else -1
        # With no sensor to spare, a move explains any scale and offset. Only a driven motion can tell them apart.
        # In space four are too few as well: at a rectangle's corners they fit any scale, at some height.
        self.calibrating = (len(site.sensors) > 2 * (d - 1) or self.yaw >= 0) * (1.0 if d == 2 else _IN_SPACE)
        # The blocks' names include those of the faults, so the same shape gives the same ranges.
        self.ranges: RangeModel = (
            parent.ranges
            if parent and parent.layout.shape == layout.shape
            else RangeModel(self.installation, layout, self.faults)
        )
        self.others = {
            name: BoundSensorModel(name, model, layout, self.faults, self.in_site, scales, has_yaw)
            for name, model in sensor_models.items()
        }
        self._flatness: Flatness | None = None

    def changed(self, **assumptions: Any) -> "TargetModel":
        changed = self.assumptions._replace(**assumptions)
        return self if changed == self.assumptions else TargetModel(changed, self)

    @cached_property
    def motion(self) -> ConstantVelocity:
        """Made on first use, since a batch fit needs none."""
        return self.drive.motion(self) if self.drive else self._free_motion()

    @cached_property
    def expected(self) -> Errors:
        """The errors that its scales suggest, whatever a fit has found."""
        return Errors.expected(self.site, self.scales)

    def flatness(self, sensors: tuple[str, ...]) -> Flatness:
        """The sensors in view seldom change, so the last answer is kept."""
        if self._flatness is None or self._flatness.sensors != sensors:
            places = {name: self.ranges.places[name] for name in sensors}
            self._flatness = flatness_of(places, self.dimensions, 4 * self.error)
        return self._flatness

    def observer(self, source: str) -> ObservationModel:
        return self.others.get(source) or self.ranges

    def error_of(self, source: str) -> float:
        """The usual size of a source's errors, in its own unit."""
        model = self.assumptions.sensor_models.get(source)
        return math.sqrt(model.noise.variance) if model else self.error

    def block_of(self, fault: Fault) -> Block:
        error = self.error_of(fault.sources[0] if fault.sources else "")
        return fault.block(self.dimensions, error, _ERRATIC_TIME * self.scales.crossing)

    def linearize(self, sources: Sequence[str], values: Array, states: Array, terms: Array) -> tuple[Array, Array]:
        """`ObservationModel.linearize`, for rounds of values from sources of any kinds.

        Floating sensors give pseudoranges, which share an unknown offset. Their median residual is taken off.
        """
        if self.others and self.others.keys() & sources:
            parts = [
                self.observer(source).linearize([source], values[:, [column]], states, terms)
                for column, source in enumerate(sources)
            ]
            residuals, slopes = np.hstack([own for own, _ in parts]), np.hstack([own for _, own in parts])
        else:
            residuals, slopes = self.ranges.linearize(sources, values, states, terms)
        if self.floating and (floats := self.floats(sources)).any():
            ordered = np.sort(residuals[:, floats], axis=1)
            counts, rows = np.isfinite(ordered).sum(1), np.arange(len(ordered))
            residuals[:, floats] -= (ordered[rows, (counts - 1) // 2] + ordered[rows, counts // 2])[:, None] / 2
        return residuals, slopes

    def floats(self, sources: Sequence[str]) -> Array:
        return np.array([source in self.floating for source in sources], bool)

    def stretch(self, mean: Array) -> float:
        """1 + scale."""
        return max(self.nominal + mean.item(self.scale), 0.1)

    def in_site(self, states: Array, block: str) -> Array:
        """The position or the velocity of each state, as x, y, z in the site's frame."""
        vectors = np.zeros((len(states), 3))
        vectors[:, : self.dimensions] = states[:, self.layout[block]] / (self.nominal + states[:, [self.scale]])
        return vectors + self.installation.origin * (block == "position")

    def _free_motion(self) -> ConstantVelocity:
        settings, scales = self.site.motion, self.scales
        options: dict[str, Any] = {
            "velocity_time": scales.time(settings.velocity_time),
            "switch_time": scales.time(settings.switch_time),
            "vertical_share": settings.vertical_share,
            "drifts": self.layout.drifts_after("velocity"),
        }
        if self._turns:
            options["turn_rate_sigma"], options["turn_time"] = options["drifts"].pop(0)
        kind = ConstantTurn if self._turns else ConstantVelocity
        return kind(self.dimensions, scales.densities(settings.process_noise), **options)
