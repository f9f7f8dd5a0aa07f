"""A target's recent observations, and what they show without any track: the data's scales, and rounds of values."""

import math
import statistics
from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations, pairwise, starmap
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.copying import shallow
from secure_tracking.tracking.batch.pseudoranges import Edge, pseudoranges
from secure_tracking.tracking.installation import Installation
from secure_tracking.tracking.observation import Observation
from secure_tracking.tracking.scales import Scales

_KEPT, _MOST_SOURCES, _MOST_PAIRS = 16, 32, 128
# A fit's cost grows with the cube of its values.
_MOST_VALUES, _MOST_ROUNDS, _MOST_IN_ROUND, _FEWEST_ROUNDS = 128, 40, 12, 4
_FRESH = 4  # intervals
# In crossing times: the spacing of rounds at rest, and the oldest round's age.
# In motion they are this share of the size apart.
_RESTING, _OLDEST, _SPACING = 0.2, 20.0, 0.04
_MOVED = 5.0  # times the noise or the error
_SPEEDS, _FIRST_SLOWER = 24, 3.0
_MEDIAN_SIZE = 0.6745  # of a standard normal value
_SMOOTHING = 0.3
_STAMP, _VALUES = attrgetter("stamp"), attrgetter("values")
_ONE_WAY = 2.0  # the excess of one-way arrivals, whose errors no exchange averages and whose clocks drift


@dataclass(slots=True)
class Round:
    """Each source's value at one moment, and its roughness: the largest second difference around that moment."""

    stamp: int
    values: dict[str, tuple[float, float]]
    position: list[float]  # the track's


class Table(NamedTuple):
    """Rounds as arrays, with a row for each and a column for each source. A missing value is NaN."""

    sources: list[str]
    stamps: Array
    values: Array
    roughness: Array
    positions: Array


class Window:
    """`recent` has each stream's last observations. All else that it holds is immutable, so that a copy is cheap.

    The `floating` sensors have given no range, on a site that gives differences. Rounds hold their pseudoranges.
    """

    __slots__ = ("_has_differences", "_installation", "_marks", "_measured", "_speeds", "floating", "recent", "rounds")

    def __init__(self, installation: Installation) -> None:
        self._installation = installation
        self.recent: dict[str, deque[Observation]] = {}  # from least to most recently heard
        self.rounds: tuple[Round, ...] = ()
        self._marks: dict[str, tuple[int, float]] = {}  # each sensor's range when the target last moved on
        self._speeds: tuple[float, ...] = ()
        self._measured = 0
        self.floating: frozenset[str] = frozenset()
        self._has_differences = False

    def copy(self) -> "Window":
        twin = shallow(self)
        twin.recent = {stream: own.copy() for stream, own in self.recent.items()}
        return twin

    def clear(self) -> None:
        """Forget the observations, but not the scales."""
        self.recent, self.rounds, self._marks = {}, (), {}

    def add(self, observation: Observation) -> bool:
        """Return whether it is the first of a source."""
        recent, stream, reference = self.recent, observation.source, observation.reference
        if reference is None:
            is_new = stream not in recent
            if stream in self.floating:
                self.floating -= {stream}
        else:
            if reference > stream:
                value, beyond = -observation.value, -observation.beyond
                observation = replace(observation, source=reference, reference=stream, value=value, beyond=beyond)
            if not self._has_differences:
                self._has_differences, self.floating = True, frozenset(self._installation.places.keys() - recent.keys())
            stream = observation.stream
            is_new = stream not in recent and not {observation.source, observation.reference} <= self.sources()
        if own := recent.pop(stream, None):
            own.append(observation)
        elif len(recent) >= (_MOST_PAIRS if self._has_differences else _MOST_SOURCES):
            del recent[next(iter(recent))]
        recent[stream] = own or deque([observation], _KEPT)
        return is_new

    def sources(self) -> set[str]:
        return {source for own in self.recent.values() for source, _ in own[-1].ends}

    def retract(self) -> None:
        """Forget the last observation."""
        if len(own := next(reversed(self.recent.values()))) > 1:
            own.pop()

    def newest(self, scales: Scales, age: float = math.inf) -> list[Observation]:
        """Each source's last value, from oldest to newest, if it is no more than `age` seconds behind."""
        last = self._last(age)
        if not self._has_differences:
            return last
        pairs = [each for each in last if each.reference is not None and not each.beyond]
        ages = [(last[-1].stamp - each.stamp) / 1e9 for each in pairs]
        edges = [
            Edge(o.source, str(o.reference), o.value, scales.speed * age) for o, age in zip(pairs, ages, strict=True)
        ]
        values, heard = self._pseudoranges(edges, scales), {source: each for each in pairs for source, _ in each.ends}
        solved = [replace(heard[name], source=name, value=value, reference=None) for name, (value, _) in values.items()]
        return sorted([each for each in last if each.reference is None] + solved, key=_STAMP)

    def _last(self, age: float) -> list[Observation]:
        last = sorted([own[-1] for own in self.recent.values()], key=_STAMP)
        while last and last[-1].stamp - last[0].stamp > age * 1e9:
            del last[0]
        return last

    def _pseudoranges(self, edges: list[Edge], scales: Scales) -> dict[str, tuple[float, float]]:
        found = pseudoranges(edges, scales.noise, scales.size)
        return {name: value for name, value in found.items() if name in self.floating}

    def scales(self, before: Scales | None) -> Scales:
        """Measured from the sensors' ranges. What those cannot show yet is guessed."""
        places, site = self._installation.places, self._installation.site
        heard = {name: list(own) for name, own in self.recent.items() if own[-1].source in places}
        if not heard:
            return before or Scales.guessed(site, math.sqrt(self._installation.spread))
        names = dict.fromkeys(name for own in reversed(heard.values()) for name, _ in own[-1].ends)
        points = [places[name].tolist() for name in list(names)[:_MOST_IN_ROUND]]
        radius = math.hypot(*starmap(math.dist, combinations(points, 2))) / len(points)  # the RMS about their middle
        ranges = [
            statistics.median_low(each.value for each in own[-5:]) for name, own in heard.items() if name in places
        ]
        distance = statistics.median_low(ranges or [radius])
        guess = Scales.guessed(
            site, max(min(distance, max(distance, 0.0) ** 0.75 * max(2 * radius, distance / 16) ** 0.25), radius / 2)
        )
        if self._has_differences:
            # Pairs that come only when a sensor misses its turn say little of the rate, and their bends are the path's.
            busiest = sorted(heard, key=lambda name: (-len(heard[name]), -heard[name][0].stamp))
            heard = {name: heard[name] for name in busiest[: len(names)]}
        gaps = [b.stamp - a.stamp for own in heard.values() for a, b in pairwise(own)]
        stamps = [own[-1].stamp for own in heard.values()]
        # Until a sensor has come twice, the first round's length stands for the interval.
        interval, size, noise = (
            (statistics.median(gaps) if gaps else max(stamps) - min(stamps)) / 1e9,
            guess.size,
            guess.noise,
        )
        bends = [bend for own in heard.values() for bend in _bends(own)]
        if len(bends) >= min(2 * len(heard), _KEPT // 2):
            step = statistics.median(own[-1].step for own in heard.values())
            noise, self._measured = (
                max(statistics.median(bends) / _MEDIAN_SIZE, step / math.sqrt(12), 1e-6 * size),
                self._measured + 1,
            )
            if before and self._measured > _FEWEST_ROUNDS:
                noise, size = _towards(before.noise, noise), _towards(before.size, size)
        elif before and self._measured:
            noise, size = before.noise, before.size
        scales = Scales(
            noise,
            size,
            guess.speed,
            interval or (before.interval if before else 0.0),
            _ONE_WAY if self.floating else 1.0,
        )
        # Sensors are mostly sampled so that the target moves by about their error in between.
        speed = math.sqrt(guess.speed * scales.error / scales.interval) if scales.interval else guess.speed
        speed = min(speed, 3 * guess.speed)
        return scales._replace(speed=self.speed(speed))

    @property
    def has_measured(self) -> bool:
        """Whether the noise is more than a guess."""
        return self._measured > 0

    def speed(self, guess: float) -> float:
        """The upper quartile of the speeds so far."""
        speeds = sorted(self._speeds if len(self._speeds) > 2 else (*self._speeds, guess))
        if len(speeds) > 2:
            return speeds[(3 * len(speeds) - 1) // 4]
        # The first move's time includes any rest before it, so alone it cannot show a slow target.
        return max(math.sqrt(speeds[0] * speeds[-1]), guess / _FIRST_SLOWER)

    def take_round(self, scales: Scales, state: Array, usable: set[str], is_wanted: bool) -> bool:
        """Interpolate each source at the newest moment that all have passed. Return whether that is a new round.

        Beside the site's sensors, it takes the `usable` sources. One that `is_wanted` need not be from a new place.
        `state` is the track's.
        """
        places = self._installation.places
        fresh = [
            o for o in self._last(_FRESH * scales.interval or math.inf) if o.source in places or o.source in usable
        ]
        if not fresh:
            return False
        stamp, longest = fresh[0].stamp, 1.5 * _FRESH * scales.interval * 1e9
        values = {
            o.stream: found for o in fresh if (found := _at(self.recent[o.stream], stamp, longest, o.source in places))
        }
        self._measure_speed(stamp, values, scales)
        if self._has_differences:
            pairs = [o for o in fresh if o.reference is not None and o.stream in values]
            edges = [Edge(o.source, str(o.reference), *values.pop(o.stream)) for o in pairs]
            values |= self._pseudoranges(edges, scales)
        if len(values) <= self._installation.dimensions + bool(self.floating & values.keys()):
            return False
        rounds, d, lag = self.rounds, self._installation.dimensions, (fresh[-1].stamp - stamp) / 1e9
        if rounds and stamp <= rounds[-1].stamp:
            return False
        if (
            not is_wanted
            and len(rounds) >= _FEWEST_ROUNDS
            and stamp - rounds[-1].stamp < _RESTING * scales.crossing * 1e9
        ):
            changes = [
                abs(value - rounds[-1].values[name][0])
                for name, (value, _) in values.items()
                if name in rounds[-1].values
            ]
            if changes and max(changes) < _SPACING * scales.size + 2 * scales.noise:
                return False
        if len(values) > _MOST_IN_ROUND:
            counts = Counter(name for each in rounds for name in each.values)
            values = {name: values[name] for name in sorted(values, key=counts.__getitem__)[:_MOST_IN_ROUND]}
        new = Round(stamp, values, [state.item(axis) - state.item(d + axis) * lag for axis in range(d)])
        self.rounds = _thinned([*rounds, new], _OLDEST * scales.crossing * 1e9)
        return True

    def table(self) -> Table:
        sources = sorted({name for each in self.rounds for name in each.values})
        cells = np.array([[each.values.get(name, (math.nan, 0.0)) for name in sources] for each in self.rounds])
        stamps, positions = np.array([*map(_STAMP, self.rounds)]), np.array([each.position for each in self.rounds])
        return Table(sources, stamps, cells[..., 0], np.fmax(cells[..., 1], 0.0), positions)

    def _measure_speed(self, stamp: int, values: dict[str, tuple[float, float]], scales: Scales) -> None:
        """Most ranges must have changed, since a blocked path changes one."""
        least, places, recent = _MOVED * max(scales.noise, scales.error), self._installation.places, self.recent
        marks, fresh, changes = {}, {}, []
        for name, (value, rough) in values.items():
            mark = self._marks.get(name)
            if rough < least and recent[name][-1].source in places:
                marks[name] = fresh[name] = stamp, value
                if mark:
                    changes.append((abs(value - mark[1]), stamp - mark[0]))
            if mark:
                marks[name] = mark
        changes.sort()
        if changes and (middle := changes[len(changes) // 2])[0] > least and middle[1] > 0:
            # The median line of sight lies at 45° to the motion. A difference has two.
            speed = (1.0 if self.floating else math.sqrt(2)) * middle[0] / middle[1] * 1e9
            self._speeds, marks = (*self._speeds[1 - _SPEEDS :], speed), fresh
        self._marks = marks


def _towards(old: float, new: float) -> float:
    return old * (new / old) ** _SMOOTHING


def _bend(a: Observation, b: Observation, c: Observation) -> float:
    """How far `b` lies off the line from `a` to `c`. For white noise this is the size of a value of that noise."""
    share = (b.stamp - a.stamp) / (c.stamp - a.stamp) if c.stamp > a.stamp else 0.5
    return abs(b.value - a.value - share * (c.value - a.value)) / math.sqrt(2 - 2 * share + 2 * share * share)


def _bends(own: Sequence[Observation]) -> list[float]:
    """Some kits send each range several times, so repeats are left out."""
    kept = [b for a, b in zip((None, *own), own, strict=False) if not b.beyond and (a is None or a.value != b.value)]
    return list(map(_bend, kept, kept[1:], kept[2:]))


def _at(own: Sequence[Observation], stamp: int, longest: float, interpolates: bool) -> tuple[float, float] | None:
    """The value at a stamp and its roughness, which is NaN where too few values surround it."""
    after = len(own) - 1
    while after and own[after - 1].stamp >= stamp:
        after -= 1
    later, earlier = own[after], own[after - (own[after].stamp > stamp and after > 0)]
    if later.beyond or earlier.beyond or later.stamp - earlier.stamp > longest > 0:
        return None
    if not interpolates:
        # An angle may wrap between two values.
        return (later.value, 0.0) if later.stamp == stamp else None
    share = (stamp - earlier.stamp) / (later.stamp - earlier.stamp) if later.stamp > earlier.stamp else 0.0
    roughness = _bend(own[after - 2], own[after - 1], later) if after > 1 else math.nan
    if 0 < after < len(own) - 1 and not roughness > (bend := _bend(own[after - 1], later, own[after + 1])):
        roughness = bend
    return earlier.value + share * (later.value - earlier.value), roughness


def _thinned(rounds: list[Round], oldest: float) -> tuple[Round, ...]:
    """Faults show over a long path, and their onsets in the newest rounds, so older ones are kept further apart."""
    now = rounds[-1].stamp
    is_unchecked = math.isnan(sum([rough for _, rough in rounds[0].values.values()]))
    if len(rounds) > _FEWEST_ROUNDS and (is_unchecked or now - rounds[0].stamp > oldest):
        del rounds[0]
    count = sum(map(len, map(_VALUES, rounds)))
    while len(rounds) > _MOST_ROUNDS or count > _MOST_VALUES:
        stamps = np.fromiter(map(_STAMP, rounds), np.int64)
        gaps = (stamps[2:] - stamps[:-2]) / (now - stamps[1:-1]) ** 0.7
        count -= len(rounds.pop(1 + gaps.argmin()).values)
    return tuple(rounds)
