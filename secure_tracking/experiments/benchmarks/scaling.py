"""How the time of the whole pipeline grows with ten times the particles, ranges, sensors or targets."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from secure_tracking.experiments.benchmarks.figures import Figure, cost, duration, take_turns
from secure_tracking.experiments.benchmarks.simulated import ring_site
from secure_tracking.offline.pipeline import run_offline
from secure_tracking.simulation.scenario import Scenario

_MOST_GROWTH = 12


class _Size(NamedTuple):
    seconds: int = 60
    sensors: int = 4
    targets: int = 1
    filter: str = "gaussian-pf"
    particles: int | None = None


_PAIRS = {
    "particles, `gaussian-pf`, 200 to 2,000": (_Size(particles=200), _Size(particles=2000)),
    "particles, `bootstrap-pf`, 10,000 to 100,000": (
        _Size(20, filter="bootstrap-pf", particles=10_000),
        _Size(20, filter="bootstrap-pf", particles=100_000),
    ),
    "ranges, 1 to 10 minutes": (_Size(), _Size(seconds=600)),
    "sensors, 4 to 40, each at 10 Hz": (_Size(), _Size(sensors=40)),
    "targets, 1 to 10": (_Size(), _Size(targets=10)),
}


def measure(effort: float = 1.0) -> Iterator[Figure]:
    for name, (small, large) in _PAIRS.items():
        tenth = _job(small, effort)
        tenth()
        # A machine's speed changes from second to second, so both sides run for about as long.
        times = take_turns({"small": partial(_ten_times, tenth), "large": _job(large, effort)}, 7)
        beside, ratio = f"a tenth: {duration(times['small'] / 10)}", 10 * times["large"] / times["small"]
        yield cost(f"Ten times the {name}", duration(times["large"]), beside, ratio, _MOST_GROWTH)


def _ten_times(job: Callable[[], object]) -> None:
    for _ in range(10):
        job()


def _job(size: _Size, effort: float) -> Callable[[], object]:
    settings = {"filter.name": size.filter, "filter.particles": size.particles}
    site = ring_site(size.sensors, size.targets).with_settings(settings)
    return partial(run_offline, site, Scenario(site).ranges(0, round(size.seconds * effort * 1e9)))
