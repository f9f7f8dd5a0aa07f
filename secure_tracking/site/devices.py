"""The settings of one sensor and of one target."""

from dataclasses import MISSING, dataclass

from secure_tracking.errors import InputError
from secure_tracking.site.area import check_area
from secure_tracking.site.link_settings import LONGEST_RANGE
from secure_tracking.site.node_settings import SourceSettings
from secure_tracking.site.setting import Settings, setting

FARTHEST = 1e8


@dataclass(frozen=True)
class SensorSettings(Settings):
    position: tuple[float, ...] = setting(
        MISSING, "Give [x, y] or [x, y, z], in m.", minimum=-FARTHEST, maximum=FARTHEST
    )
    rate: float | None = setting(None, "Highest rate at which it sends, in Hz. Unset: any.", minimum=1e-3, maximum=1e4)
    sample_every: int | None = setting(None, "Overrides link.sample_every.", minimum=1, maximum=1_000_000)
    resolution: float | None = setting(None, "Overrides link.resolution.", minimum=0, maximum=1e4)
    censor_below: float | None = setting(None, "Overrides link.censor_below.", minimum=0, maximum=LONGEST_RANGE)
    censor_above: float | None = setting(None, "Overrides link.censor_above.", minimum=0.001, maximum=LONGEST_RANGE)
    source: SourceSettings = setting(SourceSettings(), "Where a sensor node gets this sensor's ranges.")
    offset: float = setting(
        0.0, "Length added to this sensor's ranges, beside calibration.offset, in m.", minimum=-1e4, maximum=1e4
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.position) not in (2, 3):
            raise InputError(f"position has {len(self.position)} numbers. Give [x, y] or [x, y, z].")

    @property
    def xyz(self) -> tuple[float, float, float]:
        x, y, z = (*self.position, 0.0)[:3]
        return x, y, z


@dataclass(frozen=True)
class TargetSettings(Settings):
    height: float | None = setting(
        None, "The target's known, constant z, in m. It is then tracked in 2-D.", minimum=-FARTHEST, maximum=FARTHEST
    )
    area: tuple[float, ...] | None = setting(None, "Overrides motion.area.", minimum=-FARTHEST, maximum=FARTHEST)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_area(self.area)
