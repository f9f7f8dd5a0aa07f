"""Finds the value that a kit sends in place of a range."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from secure_tracking.site.site import Site
from secure_tracking.track_warning import TrackWarning, listed
from secure_tracking.tracking.integrity.history import LONGEST_GAP, History
from secure_tracking.transport.reading import Reading

JUMP = 1.0  # m
_USUAL_SPEED, _TOP_SPEED = 3.0, 20.0  # m/s
_MARGIN = 3.0  # m: for offsets, and heights that a 2-D site leaves out
_FINE_STEP = 0.02  # m: with coarser cells, equal ranges are no coincidence
_TIMES, _MOST_TALLIES, _MOST_VALUES = 3, 64, 8
# A flipped bit also gives one wild value again and again, but in fewer than this share of the ranges.
_FLIPPED_SHARE = 0.05


@dataclass
class _Tally:
    first: int  # the number of readings before it
    first_tallied: int  # and of those that were tallied
    count: int = 0
    sensors: set[str] = field(default_factory=set)


class NoSignal:
    """Such a value comes again exactly, and no target could give it: it is impossible, or several sensors jump to it.

    `retracted` gathers the values that were admitted before they proved false.
    """

    def __init__(self, site: Site, histories: Mapping[str, History]) -> None:
        self._site, self._histories = site, histories
        self.values: dict[float, set[str]] = {}  # with the sensors that sent each
        self.retracted: set[float] = set()
        self.last: int | None = None
        self._tallies: dict[float, _Tally] = {}
        self._tallied = 0

    def refuses(self, reading: Reading, number: int, is_starting: bool) -> bool:
        """`number` counts the readings. While a track `is_starting`, one false range would misplace it."""
        value, site = reading.range, self._site
        if reading.censored and not self._is_clipped(reading):
            return False
        if any(abs(value - named) <= 0.501 * reading.step for named in site.link.no_signal or ()):
            return self._refuse(reading)
        others = [
            history.heard
            for name, history in self._histories.items()
            if name != reading.sensor
            and abs(history.heard.stamp - reading.stamp) < LONGEST_GAP
            and history.heard.range not in self.values
        ]
        differing = [other for other in others if other.range != value and not other.censored]
        impossible = 2 * sum(self._exceeds(reading, other) for other in differing) > len(differing)
        jumped = self._has_jumped(reading)
        if value in self.values:
            return self._refuse(reading) if impossible or jumped is not False else False
        is_fine = reading.step <= _FINE_STEP and not reading.censored
        twins = [other for other in others if is_fine and other.range == value]
        # No target is right beside two sensors that stand apart.
        impossible = impossible or any(20 * value + JUMP < self._baseline(reading, twin) for twin in twins)
        twins *= impossible or value > site.extent > 0
        if impossible or (jumped and is_fine) or twins:
            tally = self._tally(reading, number)
            often = tally.count >= _TIMES and (impossible or len(tally.sensors) > 1) and (impossible or bool(jumped))
            # Noisy radios jump often, and so now and then to one value.
            often = often and (impossible or tally.count >= max(_TIMES + 1, (self._tallied - tally.first_tallied) / 4))
            if site.link.flips:
                often = often and tally.count >= max(2 * _TIMES, _FLIPPED_SHARE * (number - tally.first))
            if often or (len(twins) > 1 and (is_starting or jumped)) or (twins and impossible):
                if len(self.values) >= _MOST_VALUES:
                    del self.values[next(iter(self.values))]
                self.values[value] = tally.sensors | {twin.sensor for twin in twins}
                self.retracted.add(value)
                return self._refuse(reading)
        if is_starting:
            self.retracted |= {other.range for other in differing if self._exceeds(other, reading)}
        return is_starting and impossible

    def warning(self) -> TrackWarning:
        sensors = tuple(name for name in self._site.sensors if any(name in own for own in self.values.values()))
        values = listed([f"{value:.5g} m" for value in self.values])
        message = (
            f"{listed(sensors)} sent {values} in place of ranges, and those are left out. Check the radios' reach. "
            "Name the kit's value in link.no_signal to leave it out from the first."
        )
        return TrackWarning("no_signal", sensors, message)

    def _is_clipped(self, reading: Reading) -> bool:
        """Whether it lay beyond the quantizer's span, and not beyond a limit that the site or the driver states."""
        return reading.code > 0 and not reading.bound and self._site.link_of(reading.sensor).censor_above is None

    def _refuse(self, reading: Reading) -> bool:
        self.values.setdefault(reading.range, set()).add(reading.sensor)
        self.last = reading.stamp
        return True

    def _exceeds(self, longer: Reading, shorter: Reading) -> bool:
        """Whether the two ranges and their sensors' baseline make no triangle."""
        if longer.range - shorter.range < _MARGIN:
            return False
        slack = _MARGIN + longer.step + shorter.step + _TOP_SPEED * abs(longer.stamp - shorter.stamp) / 1e9
        return longer.range - shorter.range > 1.5 * self._baseline(longer, shorter) + slack

    def _baseline(self, one: Reading, other: Reading) -> float:
        return math.dist(self._site.sensors[one.sensor].xyz, self._site.sensors[other.sensor].xyz)

    def _has_jumped(self, reading: Reading) -> bool | None:
        """None if the sensor has no recent range."""
        readings = self._histories[reading.sensor].readings
        if not readings or (gap := abs(reading.stamp - readings[-1].stamp)) > 2 * LONGEST_GAP:
            return None
        return abs(reading.range - readings[-1].range) > JUMP + 3 * reading.step + _USUAL_SPEED * gap / 1e9

    def _tally(self, reading: Reading, number: int) -> _Tally:
        tally = self._tallies[reading.range] = self._tallies.pop(reading.range, _Tally(number, self._tallied))
        self._tallied += 1
        if len(self._tallies) > _MOST_TALLIES:
            del self._tallies[next(iter(self._tallies))]
        tally.count += 1
        tally.sensors.add(reading.sensor)
        return tally
