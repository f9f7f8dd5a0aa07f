"""One step of the bootstrap filter: predict, weigh four ranges, resample if need be, and take the mean."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.experiments.benchmarks import particle_course as model
from secure_tracking.experiments.benchmarks.figures import (
    Figure,
    duration,
    is_installed,
    speed_up,
    take_turns,
    without_peer,
)
from secure_tracking.experiments.benchmarks.particle_peers import run_particles, run_stone_soup
from secure_tracking.filters.compiled_bootstrap import bootstrap_filter
from secure_tracking.link.likelihood import Likelihood
from secure_tracking.models.measurement import Distance
from secure_tracking.models.noise import GaussianNoise

_Runner = Callable[[Array, int], Array]
# By module: the name, the filter, and how many times as fast ours should be.
_PEERS: dict[str, tuple[str, _Runner, float]] = {
    "particles": ("`particles`", run_particles, 15),
    "stonesoup": ("Stone Soup", run_stone_soup, 25),
}


def run_ours(ranges: Array, count: int, one_by_one: bool = False) -> Array:
    estimator = bootstrap_filter(model.MOTION, model.START, model.START_COVARIANCE, count, np.random.default_rng(0))
    distances, noise = [Distance.to(sensor, 4) for sensor in model.SENSORS], GaussianNoise(model.SIGMA)
    means = []
    for row in ranges.tolist():
        estimator.predict(model.PERIOD)
        if one_by_one:
            for distance, value in zip(distances, row, strict=True):
                estimator.update(distance, Likelihood.of_value(value, noise))
        else:
            estimator.update_values(distances, row, noise)
        means.append(estimator.mean)
    return np.array(means)[:, :2]


def measure(effort: float = 1.0) -> Iterator[Figure]:
    course = model.Course.circling(max(round(400 * effort), 10), np.random.default_rng(0))
    runners: dict[str, _Runner] = {"ours": run_ours, "one by one": partial(run_ours, one_by_one=True)}
    runners |= {module: peer[1] for module, peer in _PEERS.items() if is_installed(module)}
    for count in (1000, 10_000):
        # This untimed run also loads or compiles each one's kernels.
        errors = {name: course.rmse(run(course.ranges, count)) for name, run in runners.items()}
        times = take_turns({name: partial(run, course.ranges, count) for name, run in runners.items()}, 5)
        texts = {name: f"{duration(times[name] / len(course.ranges))}, RMSE {errors[name]:.4f} m" for name in runners}
        work = f"Bootstrap step, {count:,} particles"
        for module, (peer, _, goal) in _PEERS.items():
            if module in runners:
                yield speed_up(work, texts["ours"], f"{peer}: {texts[module]}", times[module] / times["ours"], goal)
            else:
                yield without_peer(work, texts["ours"], peer)
        if "particles" in runners:
            ratio, beside = times["particles"] / times["one by one"], f"`particles`: {texts['particles']}"
            yield speed_up(f"{work}, ranges one by one", texts["one by one"], beside, ratio, None)
