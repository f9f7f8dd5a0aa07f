"""Resident memory, each figure from a process of its own. Linux only."""

import multiprocessing
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

from secure_tracking.experiments.benchmarks.figures import Figure
from secure_tracking.experiments.benchmarks.simulated import ring_site, write_recording
from secure_tracking.experiments.benchmarks.whole_track import Command, track_arguments
from secure_tracking.offline.pipeline import throwaway_keys
from secure_tracking.simulation.scenario import Scenario
from secure_tracking.tracking.tracker import Tracker
from secure_tracking.transport.receiver import Receiver
from secure_tracking.transport.sender import Sender

_MOST_FOR_TRACK, _MOST_GROWTH = 1000, 2  # MB
# Each part of the hour is simulated in pieces, so that the data itself takes no room.
_PARTS, _PIECES = 6, 60


def resident(pid: int | str = "self", peak: bool = False) -> float:
    """In MB. Unlike `getrusage`, this leaves out what a process had from its parent before it started."""
    lines = Path(f"/proc/{pid}/status").read_text(encoding="utf-8").splitlines()
    line = next(line for line in lines if line.startswith("VmHWM" if peak else "VmRSS"))
    return int(line.split()[1]) * 1024 / 1e6


def measure(command: Command, folder: Path, effort: float = 1.0) -> Iterator[Figure]:
    if not Path("/proc/self/status").exists():
        yield Figure("Memory", "not measured: this needs Linux's /proc")
        return
    minutes = 60 * effort
    for name in ("gaussian-pf", "bootstrap-pf"):
        early, *_, late = _apart(_sizes_while_tracking, name, minutes)
        work = f"Senders, receiver and `{name}` with 10,000 particles, after {minutes:g} minutes of data"
        beside, growth = f"after {minutes / _PARTS:g}: {early:.1f} MB", late - early
        goal = f"under {_MOST_GROWTH} MB more"
        yield Figure(work, f"{late:.1f} MB", beside, f"{growth:+.1f} MB", goal, growth < _MOST_GROWTH)
    ranges = round(1e6 * effort)
    recording = write_recording(folder / "long", ranges)
    arguments = [*track_arguments(recording, folder / "out"), "--truth", str(recording / "truth.csv")]
    peak = _apart(_peak_of, command, arguments)
    work = f"`track` on {ranges:,} ranges, with the truth and the report"
    yield Figure(work, f"{peak:.0f} MB at the peak", goal=f"under {_MOST_FOR_TRACK} MB", met=peak < _MOST_FOR_TRACK)


def _apart(function: Callable[..., Any], *arguments: object) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def _peak_of(command: Command, arguments: list[str]) -> float:
    command(arguments)
    return resident(peak=True)


def _sizes_while_tracking(name: str, minutes: float) -> list[float]:
    site = ring_site().with_settings({"filter.name": name, "filter.particles": 10_000})
    keys, scenario, span = throwaway_keys(site), Scenario(site), round(minutes * 60e9 / _PARTS / _PIECES)
    senders = [Sender(site, sensor, keys) for sensor in site.sensors]
    receiver, tracker, sizes = Receiver(site, keys), Tracker(site), []
    for piece in range(_PARTS * _PIECES):
        log = scenario.ranges(piece * span, (piece + 1) * span)
        for stamp, distance, sensor in zip(log.stamps, log.ranges, log.sensor_index, strict=True):
            if frame := senders[sensor].send(stamp, distance):
                tracker.add(receiver.receive(frame))
        sizes.append(resident())
    return sizes[_PIECES - 1 :: _PIECES]
