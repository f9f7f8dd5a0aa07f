"""Judges each reading by its value alone: a measurement, a held repeat, or neither."""

from collections import Counter
from enum import Enum

from secure_tracking.site.site import Site
from secure_tracking.track_warning import TrackWarning
from secure_tracking.tracking.scales import Scales
from secure_tracking.tracking.screening.frozen import FEWEST_REPEATS, Expectation, Frozen
from secure_tracking.tracking.screening.history import History
from secure_tracking.tracking.screening.no_signal import JUMP, NoSignal, recent_time
from secure_tracking.transport.reading import Reading

_SHOWN_FOR = 7.0  # times as long as a range is recent
_REPEATS_LOOKED_AT, _STARTING_ROUNDS = 8, 4
_HELD = "All sensors repeat their last ranges, so the target is taken to rest. If it moves, the kit has hung."


class Admission(Enum):
    REFUSED, MEASURED, HELD = range(3)


REFUSED, MEASURED, HELD = Admission


class Screen:
    """Keep `scales` up to date. Innovations pass, since their codes are no ranges.

    Each pair of sensors that gives differences counts as a sensor, which can only be frozen.
    """

    def __init__(self, site: Site, scales: Scales, expect: Expectation) -> None:
        self._site, self.scales, self._number, self._admitted, self._is_starting = site, scales, 0, 0, True
        self.histories: dict[str, History] = {}
        self.counts: Counter[str] = Counter(no_signal=0, frozen=0)
        self.no_signal, self._frozen = NoSignal(site, self.histories), Frozen(self.histories, expect)
        self._has_named = bool(site.link.no_signal)
        self._held: tuple[int, int] | None = None  # since when and until when all sensors last held still

    def judge(self, reading: Reading) -> Admission:
        self._number += 1
        if reading.reference is not None:
            reading = reading._replace(sensor=f"{reading.sensor}\n{reading.reference}")
        if (history := self.histories.get(reading.sensor)) is None:
            history = self.histories[reading.sensor] = History(reading)
            return self._judge(reading, history, False)
        if not reading.bits:
            reading = history.steadied(reading)
        last, readings = history.heard, history.readings
        change = reading.range - last.range
        is_usual = (
            abs(change) < JUMP * self.scales.size and reading.stamp > last.stamp and readings and readings[-1] is last
        )
        # A fast radio at rest repeats itself often.
        repeats = 0 if change else history.repeats + 1
        if is_usual and repeats < FEWEST_REPEATS and not (self._is_starting or self._has_named):
            history.heard, history.repeats = reading, repeats
            readings.append(reading)
            return MEASURED
        return self._judge(reading, history, not change)

    def warnings(self, stamp: int) -> list[TrackWarning]:
        if self.no_signal.last is None and self._held is None and not self._frozen.last:
            return []
        found, recent = [], recent_time(self.scales)
        if self.no_signal.last is not None and abs(stamp - self.no_signal.last) < _SHOWN_FOR * recent:
            found.append(self.no_signal.warning())
        if stuck := [stream for stream, last in self._frozen.last.items() if abs(stamp - last) < _SHOWN_FOR * recent]:
            frozen = {name for stream in stuck for name in stream.split("\n")}
            found.append(self._frozen.warning(tuple(name for name in self._site.sensors if name in frozen)))
        if self._is_resting(stamp, recent):
            found.append(TrackWarning("held", (), _HELD))
        return found

    def _judge(self, reading: Reading, history: History, is_repeat: bool) -> Admission:
        readings, scales, recent = history.readings, self.scales, recent_time(self.scales)
        if readings and reading.stamp < readings[-1].stamp - recent:
            readings.clear()
        if not reading.dithered and reading.reference is None:
            has_passed = is_repeat and readings and readings[-1] is history.heard and not self._is_starting
            must_look = not has_passed or FEWEST_REPEATS <= history.repeats + 1 <= _REPEATS_LOOKED_AT
            if must_look and self.no_signal.refuses(reading, self._number, self._is_starting, scales):
                history.heard, history.repeats = reading, 0
                self.counts["no_signal"] += 1
                return REFUSED
        if not is_repeat and history.repeats and self._is_resting(history.heard.stamp, recent):
            self._release(reading, history, recent)
        history.heard = reading
        history.repeats = history.repeats + 1 if is_repeat and not (reading.censored or reading.dithered) else 0
        if history.repeats >= FEWEST_REPEATS and self._frozen.refuses(reading, scales):
            if not self._frozen.is_held(reading, recent):
                self.counts["frozen"] += 1
                return REFUSED
            is_new = self._held is None or abs(reading.stamp - self._held[1]) > recent
            self._held = reading.stamp if is_new or not self._held else self._held[0], reading.stamp
            return HELD
        if not readings or reading.stamp > readings[-1].stamp:
            readings.append(reading)
        self._admitted += 1
        self._is_starting = self._admitted < _STARTING_ROUNDS * max(len(self.histories), 3)
        return MEASURED

    def _is_resting(self, stamp: int, recent: float) -> bool:
        return self._held is not None and self._held[1] >= stamp > self._held[0] + recent

    def _release(self, reading: Reading, history: History, recent: float) -> None:
        """A range that jumps after a rest shows that the kit had hung, unless its sensor was out of view between."""
        stuck = [
            name for name, own in self.histories.items() if own.repeats and reading.stamp - own.heard.stamp < recent
        ]
        if reading.sensor in stuck and abs(reading.range - history.heard.range) > JUMP * self.scales.size:
            self._frozen.last |= dict.fromkeys(stuck, reading.stamp)
