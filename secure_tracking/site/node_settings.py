"""What only the nodes need: where ranges come from, what is published, and what the simulator does."""

from dataclasses import dataclass

from secure_tracking.site.setting import Settings, setting


@dataclass(frozen=True)
class SourceSettings(Settings):
    topic: str | None = setting(
        None, "Its sensor_msgs/Range topic, which may hold {sensor} and {target}. Unset: {target}/range/{sensor}."
    )
    frame_id: str | None = setting(
        None, "Take only messages with this header.frame_id. Unset: any, or the sensor's name on a shared topic."
    )
    stamp_on_arrival: bool = setting(False, "Ignore the driver's stamps, and use the node's clock.")


@dataclass(frozen=True)
class OutputSettings(Settings):
    trigger: str = setting(
        "rate",
        "rate predicts a pose to the present at output.rate. reading gives a pose as each range arrives, at its stamp.",
        choices=("rate", "reading"),
    )
    rate: float = setting(20.0, "Rate at which poses are published, in Hz.", minimum=0.01, maximum=1000)
    frame: str = setting("map", "The frame of the sensors' positions.")
    child_frame: str = setting("{target}", "The frame of a target, as in {target}/base_link.")
    visual_rate: float = setting(5.0, "Rate of paths, particles and markers, in Hz.", minimum=0.01, maximum=100)
    path_length: int = setting(500, "Most poses in a path.", minimum=2, maximum=100_000)


@dataclass(frozen=True)
class SimulationSettings(Settings):
    enabled: bool = setting(False, "Let `run` and the launch file start the simulator in place of real radios.")
    speed: float = setting(1.0, "Speed of a simulated target, in m/s.", minimum=0, maximum=100)
    rate: float = setting(
        10.0, "Rate of a simulated sensor that has none of its own, in Hz.", minimum=0.001, maximum=1e3
    )
    scale: float = setting(0.02, "Share by which simulated ranges read long.", minimum=-0.5, maximum=1)
    offset: float = setting(0.1, "Length added to every simulated range, in m.", minimum=-1e4, maximum=1e4)
    sigma: float = setting(0.05, "Noise of a simulated range, in m.", minimum=0, maximum=1e4)
    outliers: float = setting(0.01, "Share of ranges that a reflection makes about 1 m too long.", minimum=0, maximum=1)
