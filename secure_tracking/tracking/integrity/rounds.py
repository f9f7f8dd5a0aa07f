"""Rounds of ranges from the places where a target has been. They are the evidence on the installation."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.tracking.integrity.history import LONGEST_GAP, History

_MOST_ROUNDS, _THINNED, _MOST_SENSORS = 64, 8, 24
# Rounds that differ by less than this, in m and in units of the noise, share their errors.
_SPACING, _SPACING_SIGMAS = 0.2, 0.5
# So many rounds are kept even from one place, since they average the white noise.
_FEWEST = 4
_RENEWED = 2 * 10**9  # while the target stands


class Round(NamedTuple):
    stamp: int
    ranges: dict[str, float]
    position: Array  # the track's, in the site's frame
    until: int  # the stamp of the newest reading in it


def newest_round(histories: Mapping[str, History], stamp: int, position: Array, noise: float) -> Round | None:
    """Each recent sensor's range at the newest moment that all of them have passed."""
    recent = {
        name: history
        for name, history in histories.items()
        if history.readings and 0 <= stamp - history.readings[-1].stamp < LONGEST_GAP
    }
    if not recent:
        return None
    stamps = sorted(history.readings[-1].stamp for history in recent.values())
    # One that has just fallen silent must not hold the others back.
    patience = 4 * (stamp - stamps[len(stamps) // 2]) + LONGEST_GAP // 3
    common = next(own for own in stamps if stamp - own <= patience)
    ranges = {}
    for name, history in recent.items():
        if (value := history.at(common, noise)) is None and len(history.readings) == 1:
            # In the first round no sensor has two ranges yet.
            first = history.readings[0]
            value = first.range if first.stamp - common < LONGEST_GAP // 6 and not first.censored else None
        if value is not None:
            ranges[name] = value
    return Round(common, ranges, position, stamp)


class Rounds:
    """From oldest to newest. When they are too many, some go from where they are densest."""

    def __init__(self) -> None:
        self.kept: list[Round] = []

    def add(self, new: Round, noise: float) -> bool:
        """Return whether it is from a new place, or else news of the same one."""
        kept = self.kept
        if kept and kept[-1].stamp <= new.stamp <= kept[-1].until:
            # It rests on the same readings, and a wild one among them must not count twice.
            new = new._replace(until=kept.pop().until)
        elif len(kept) >= _FEWEST and _apart(new, kept[-1]) < _SPACING + _SPACING_SIGMAS * noise:
            if abs(new.stamp - kept[-1].stamp) < _RENEWED:
                return False
            del kept[0 if len(kept) == _FEWEST else -1]
        kept.append(new)
        if len(kept) > _MOST_ROUNDS:
            places = np.array([each.position for each in kept])
            nearest = ((places[:-1, None] - places) ** 2).sum(2).min(1, where=_LATER, initial=math.inf)
            for index in sorted(np.argsort(nearest)[:_THINNED].tolist(), reverse=True):
                del kept[index]
        return True

    def forget(self, oldest: int) -> None:
        del self.kept[: min(oldest, len(self.kept) - 1)]

    def table(self) -> tuple[list[str], Array]:
        """The sensors heard most, and a row of their ranges for each round. A missing one is NaN."""
        counts = Counter(name for each in self.kept for name in each.ranges)
        names = sorted(name for name, _ in counts.most_common(_MOST_SENSORS))
        return names, np.array([[each.ranges.get(name, math.nan) for name in names] for each in self.kept])


_LATER = np.triu(np.ones((_MOST_ROUNDS, _MOST_ROUNDS + 1), bool), 1)


def _apart(one: Round, other: Round) -> float:
    """The second largest change of a range, since one may be wild."""
    changes = sorted(abs(value - other.ranges[name]) for name, value in one.ranges.items() if name in other.ranges)
    return changes[-2] if len(changes) > 1 else math.inf
