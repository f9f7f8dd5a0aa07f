"""Whether surveys of simulated walks are as near to the truth as they say."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from secure_tracking.errors import InputError
from secure_tracking.simulation.random_walks import WALKS, random_walk
from secure_tracking.survey.axes import Axes, misfits
from secure_tracking.survey.knowns import Knowns
from secure_tracking.survey.survey import survey


class Outcome(NamedTuple):
    seed: int
    site: str
    walk: str
    error: float  # RMS over the sensors, in m
    stated: float
    worst: float  # the largest ratio of a sensor's error to its uncertainty
    warnings: tuple[str, ...]

    @property
    def is_honest(self) -> bool:
        return bool(self.warnings) or self.worst <= 3


def try_survey(seed: int, walk: str | None = None, site: str | None = None) -> Outcome:
    """Given the distance between the first two sensors. A survey that gives no heights is judged in the plane."""
    site, walk, places, log = random_walk(seed, walk, site)
    try:
        found = survey(log, Knowns([("s0", "s1", float(np.linalg.norm(places[0] - places[1])))]), Axes())
    except InputError:
        return Outcome(seed, site, walk, np.nan, np.nan, np.nan, ("refused",))
    d = 2 if (found.positions[:, 2] == found.height).all() else 3
    errors = misfits(found.positions[:, :d], places[[log.sensors.index(name) for name in found.sensors], :d])
    error, stated = (float(np.sqrt((values**2).mean())) for values in (errors, found.uncertainties))
    worst = float((errors / found.uncertainties).max())
    return Outcome(seed, site, walk, error, stated, worst, tuple(warning.code for warning in found.warnings))


def table(outcomes: Sequence[Outcome]) -> Iterator[str]:
    yield "| Walk | Surveys | With no warning | Their median error, m | Their median uncertainty, m | Not honest |"
    yield "|---|---|---|---|---|---|"
    for walk in dict.fromkeys(WALKS):
        own = [outcome for outcome in outcomes if outcome.walk == walk]
        quiet = [(outcome.error, outcome.stated) for outcome in own if not outcome.warnings]
        medians = " | ".join(f"{value:.2f}" for value in np.median(quiet, 0)) if quiet else " | "
        yield f"| {walk} | {len(own)} | {len(quiet)} | {medians} | {sum(not outcome.is_honest for outcome in own)} |"
