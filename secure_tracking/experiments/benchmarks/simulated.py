"""Simulated sites and recordings of any size."""

import math
from pathlib import Path

import numpy as np

from secure_tracking.simulation.odometry import SimulatedOdometry
from secure_tracking.simulation.scenario import Scenario
from secure_tracking.site.site import DEFAULT_TARGET, Site

_RADIUS = 10.0


def ring_site(sensors: int = 4, targets: int = 1) -> Site:
    """Sensors on a circle, each at the simulator's 10 Hz."""
    angles = [2 * math.pi * (index + 0.5) / sensors for index in range(sensors)]
    places = {f"s{index}": [_RADIUS * math.cos(a), _RADIUS * math.sin(a)] for index, a in enumerate(angles)}
    return Site.from_positions(places, [f"t{index}" for index in range(targets)] if targets > 1 else [])


def write_recording(folder: Path, ranges: int) -> Path:
    """Write a recording of one robot among four sensors, with its odometry. Each range has its own stamp."""
    site = ring_site()
    scenario, end = Scenario(site), round(1e9 * ranges / len(site.sensors) / site.simulation.rate)
    log, stamps = scenario.ranges(0, end), np.arange(0, end + 10**8, 10**8)
    odometry = SimulatedOdometry(site, scenario, DEFAULT_TARGET).poses(0, end)
    folder.mkdir(parents=True, exist_ok=True)
    places = "".join(f"{name},{sensor.xyz[0]},{sensor.xyz[1]},0\n" for name, sensor in site.sensors.items())
    (folder / "sensors.csv").write_text(f"sensor,x,y,z\n{places}", encoding="utf-8")
    tables = {
        "ranges.csv": ("time,sensor,range", "%.3f,s%d,%.3f", [log.stamps / 1e9, log.sensor_index, log.ranges]),
        "truth.csv": ("time,x,y,z", "%.3f,%.4f,%.4f,%.4f", [stamps / 1e9, scenario.positions(DEFAULT_TARGET, stamps)]),
        "odometry.csv": (
            "time,x,y,yaw",
            "%.3f,%.4f,%.4f,%.4f",
            [odometry.stamps / 1e9, odometry.positions[:, :2], odometry.orientations],
        ),
    }
    for name, (header, form, columns) in tables.items():
        np.savetxt(folder / name, np.column_stack(columns), form, header=header, comments="")
    return folder
