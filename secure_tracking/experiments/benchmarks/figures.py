"""A measured figure beside its goal, and the timing behind it."""

import importlib.util
import resource
import statistics
import time
from collections.abc import Callable, Mapping
from typing import NamedTuple

HEADER = "| Work | This package | Beside | Result | Goal |\n|---|---|---|---|---|"


class Figure(NamedTuple):
    work: str
    ours: str
    beside: str = ""
    result: str = ""
    goal: str = ""
    met: bool | None = None  # None where there is no goal, or nothing was measured

    @property
    def line(self) -> str:
        verdict = {None: "", True: ": met", False: ": **missed**"}[self.met]
        return f"| {self.work} | {self.ours} | {self.beside} | {self.result} | {self.goal}{verdict} |"


def speed_up(work: str, ours: str, beside: str, ratio: float, least: float | None) -> Figure:
    goal, met = ("", None) if least is None else (f"at least {least:g}", ratio >= least)
    return Figure(work, ours, beside, f"{ratio:.3g} times as fast", goal, met)


def cost(work: str, ours: str, beside: str, ratio: float, most: float | None) -> Figure:
    goal, met = ("", None) if most is None else (f"at most {most:g}", ratio <= most)
    return Figure(work, ours, beside, f"{ratio:.3g} times the time", goal, met)


def is_installed(module: str) -> bool:
    return importlib.util.find_spec(module) is not None


def without_peer(work: str, ours: str, peer: str, extra: str = "bench") -> Figure:
    return Figure(work, ours, f"{peer} is missing: pip install 'secure_tracking[{extra}]'")


def duration(seconds: float) -> str:
    for unit, size in (("µs", 1e-6), ("ms", 1e-3)):
        if seconds < 999.5 * size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds:.3g} s"


def processor_time() -> float:
    """Of all this process's threads and its ended children, in s."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def take_turns(jobs: Mapping[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    """The processor time of each job, in s. They take turns, so that a busy machine slows all alike.

    It is the mean without the lowest and the highest fifth. A median would jump where the machine has two speeds.
    """
    times: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(rounds):
        for name, job in jobs.items():
            start = processor_time()
            job()
            times[name].append(processor_time() - start)
    return {
        name: statistics.fmean(sorted(values)[rounds // 5 : rounds - rounds // 5]) for name, values in times.items()
    }
