"""All that is assumed of a target: the blocks of its state, how it moves, and how it is measured."""

from collections.abc import Mapping

from secure_tracking.models.kinematics import ConstantTurn, ConstantVelocity
from secure_tracking.site.area import Area
from secure_tracking.site.site import Site
from secure_tracking.tracking.filter_choice import is_cloud
from secure_tracking.tracking.odometry.motion import ODOMETRY_BLOCKS, OdometryMotion
from secure_tracking.tracking.ranging.model import MOST_SLOTS, RangeModel, range_blocks
from secure_tracking.tracking.sensor_model import SensorModel, StateMeasurement
from secure_tracking.tracking.state import Block, StateLayout


class TargetModel:
    """It never changes, so targets of one `height` share it. One that is `driven` moves by the robot's odometry."""

    def __init__(
        self,
        site: Site,
        height: float | None,
        sensor_models: Mapping[str, SensorModel],
        driven: bool = False,
        area: Area | None = None,
    ) -> None:
        self.site, self.driven, settings = site, driven, site.motion
        self.is_cloud = is_cloud(site) and not driven
        self.dimensions = d = 3 if height is None else 2
        turns = settings.model == "constant-turn" and not driven
        blocks = [
            *[Block("turn_rate", 1, settings.turn_rate_sigma, settings.turn_time)] * turns,
            # Each sensor's terms would need ever more particles, so the bootstrap filter leaves those to the noise.
            *range_blocks(site, 0 if self.is_cloud else MOST_SLOTS, driven),
            *dict.fromkeys(block for model in sensor_models.values() for block in model.blocks),
            *ODOMETRY_BLOCKS * driven,
        ]
        self.layout = layout = StateLayout(d, blocks)
        self.ranges = RangeModel(site, height, layout, area)
        self.measurements = {name: StateMeasurement(model, self.ranges) for name, model in sensor_models.items()}
        common = {
            "velocity_time": settings.velocity_time,
            "switch_time": settings.switch_time,
            "vertical_share": settings.vertical_share,
        }
        self.motion: ConstantVelocity
        if driven:
            self.motion = OdometryMotion(site, layout)
        elif turns:
            turning = {"turn_rate_sigma": settings.turn_rate_sigma, "turn_time": settings.turn_time}
            drifts = layout.drifts_after("turn_rate")
            self.motion = ConstantTurn(d, settings.process_noise, drifts=drifts, **common, **turning)
        else:
            self.motion = ConstantVelocity(d, settings.process_noise, drifts=layout.drifts_after("velocity"), **common)
