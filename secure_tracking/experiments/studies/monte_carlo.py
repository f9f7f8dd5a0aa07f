"""Seeded runs in parallel, and the pieces that each run needs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from tqdm import tqdm

from secure_tracking.arrays import Array
from secure_tracking.errors import FrameRejected, InputError
from secure_tracking.filters.base import square_root
from secure_tracking.models.motion import MotionModel

T = TypeVar("T")
_BATCH = 5  # runs for each job


@dataclass(frozen=True)
class Plan:
    runs: int
    seed: int = 0
    jobs: int = 1  # -1 is one for each core
    progress: bool = False

    def __post_init__(self) -> None:
        if self.runs < 2:
            raise InputError(f"A study of {self.runs} runs has no confidence interval. Give at least 2.")

    def map(self, run: Callable[..., T], cases: Sequence[tuple[Any, ...]] = ((),)) -> list[list[T]]:
        """Call run(rng, *case) `runs` times for each case. A run's numbers depend on neither `jobs` nor `runs`."""
        try:
            from joblib import Parallel, delayed, effective_n_jobs
        except ImportError as error:
            raise InputError("The studies need joblib. Run `pip install joblib`.") from error
        calls = [
            delayed(run)(np.random.default_rng([self.seed, number, index]), *case)
            for number, case in enumerate(cases)
            for index in range(self.runs)
        ]
        done: list[T] = []
        bar = tqdm(total=len(calls), unit=" runs", disable=None if self.progress else True, leave=False)
        # In batches, since joblib before 1.3 returns nothing until all its calls are done.
        size = _BATCH * effective_n_jobs(self.jobs)
        with bar, Parallel(self.jobs) as parallel:
            for start in range(0, len(calls), size):
                done += parallel(calls[start : start + size])
                bar.update(len(done) - start)
        return [done[start : start + self.runs] for start in range(0, len(done), self.runs)]


def child_of(rng: np.random.Generator) -> np.random.Generator:
    """A generator of its own, so that what one filter draws does not change the next one's draws."""
    return np.random.default_rng(rng.integers(2**63))


def draw(mean: Array, covariance: Array, rng: np.random.Generator) -> Array:
    return mean + square_root(covariance) @ rng.standard_normal(len(mean))


def step_truth(motion: MotionModel, state: Array, dt: float, rng: np.random.Generator) -> Array:
    """One noisy step, in a mode drawn anew."""
    mode = int(rng.choice(len(motion.mode_probabilities), p=motion.mode_probabilities))
    return draw(motion.move(state[None], dt, mode)[0], motion.noise(dt, mode), rng)


def simulate(
    motion: MotionModel, mean: Array, covariance: Array, dt: float, steps: int, rng: np.random.Generator
) -> Array:
    """The true states: one drawn from the prior, and one after each step."""
    states = [draw(mean, covariance, rng)]
    for _ in range(steps):
        states.append(step_truth(motion, states[-1], dt, rng))
    return np.array(states)


def accepted(results: Sequence[T | FrameRejected]) -> list[T]:
    """No study's channel spoils a frame, so a rejection is a fault and must not pass as a lost reading."""
    readings = []
    for result in results:
        if isinstance(result, FrameRejected):
            raise result
        readings.append(result)
    return readings
