"""What only the nodes need: where ranges come from, what is published, and what the simulator does."""

from dataclasses import dataclass

from secure_tracking.site.setting import Settings, setting


@dataclass(frozen=True)
class SourceSettings(Settings):
    topic: str | None = setting(None, "The topic of this sensor's ranges.")


@dataclass(frozen=True)
class OutputSettings(Settings):
    rate: float = setting(20.0, "Rate at which poses are published, in Hz.", minimum=0.01, maximum=1000)
    frame: str = setting("map", "The frame of the sensors' positions.")


@dataclass(frozen=True)
class SimulationSettings(Settings):
    speed: float = setting(1.0, "Speed of a simulated target, in m/s.", minimum=0, maximum=100)
