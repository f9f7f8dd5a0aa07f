"""Leaves out the values that are no measurements, before a filter sees them."""

from collections import Counter

from secure_tracking.site.site import Site
from secure_tracking.track_warning import TrackWarning
from secure_tracking.tracking.integrity.frozen import FEWEST_REPEATS, Expectation, Frozen
from secure_tracking.tracking.integrity.history import LONGEST_GAP, History
from secure_tracking.tracking.integrity.no_signal import JUMP, NoSignal
from secure_tracking.transport.reading import Reading

_SHOWN_FOR = 10 * 10**9
_REPEATS_LOOKED_AT = 8


class Screen:
    """`is_starting` holds until the track has a first fix. Innovations pass, since their codes are no ranges."""

    def __init__(self, site: Site, expect: Expectation) -> None:
        self._site, self._number, self.is_starting = site, 0, True
        self.histories: dict[str, History] = {}
        self.counts: Counter[str] = Counter(no_signal=0, frozen=0)
        self.no_signal, self._frozen = NoSignal(site, self.histories), Frozen(self.histories, expect)
        self._has_named = bool(site.link.no_signal)

    def admits(self, reading: Reading) -> bool:
        self._number += 1
        if (history := self.histories.get(reading.sensor)) is None:
            history = self.histories[reading.sensor] = History(reading)
            return self._judge(reading, history, False)
        last, readings = history.heard, history.readings
        change = reading.range - last.range
        is_usual = -JUMP < change < JUMP and reading.stamp > last.stamp and readings and readings[-1] is last
        is_usual = is_usual and not (self.is_starting or self._has_named)
        # A fast radio at rest repeats itself often.
        repeats = 0 if change else history.repeats + 1
        if is_usual and repeats < FEWEST_REPEATS:
            history.heard, history.repeats = reading, repeats
            readings.append(reading)
            return True
        return self._judge(reading, history, not change)

    def warnings(self, stamp: int) -> list[TrackWarning]:
        found = []
        if self.no_signal.last is not None and abs(stamp - self.no_signal.last) < _SHOWN_FOR:
            found.append(self.no_signal.warning())
        if frozen := {name for name, last in self._frozen.last.items() if abs(stamp - last) < _SHOWN_FOR}:
            found.append(self._frozen.warning(tuple(name for name in self._site.sensors if name in frozen)))
        return found

    def _judge(self, reading: Reading, history: History, is_repeat: bool) -> bool:
        readings = history.readings
        if readings and reading.stamp < readings[-1].stamp - LONGEST_GAP:
            readings.clear()
        if not reading.dithered:
            has_passed = is_repeat and readings and readings[-1] is history.heard and not self.is_starting
            must_look = not has_passed or FEWEST_REPEATS <= history.repeats + 1 <= _REPEATS_LOOKED_AT
            if must_look and self.no_signal.refuses(reading, self._number, self.is_starting):
                history.heard, history.repeats = reading, 0
                self.counts["no_signal"] += 1
                return False
        history.heard = reading
        history.repeats = history.repeats + 1 if is_repeat and not (reading.censored or reading.dithered) else 0
        if history.repeats >= FEWEST_REPEATS and self._frozen.refuses(reading):
            self.counts["frozen"] += 1
            return False
        if not readings or reading.stamp > readings[-1].stamp:
            readings.append(reading)
        return True
