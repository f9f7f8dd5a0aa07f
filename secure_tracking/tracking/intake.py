"""Passes one target's readings through the screen and into its timeline."""

from secure_tracking.link.evidence import Evidence
from secure_tracking.track_warning import TrackWarning
from secure_tracking.tracking.observation import Observation
from secure_tracking.tracking.ranging.model import observation_of
from secure_tracking.tracking.screening.screen import HELD, MEASURED, REFUSED, Screen
from secure_tracking.tracking.timeline import Timeline
from secure_tracking.transport.reading import Reading

# The first observations are kept, since a value that proves false may have placed the track.
_FIRST = 128
_RESCALED_EVERY = 32  # readings
_CLOCK_WENT_BACK = "The stamps went back, so the track started afresh. Check the clocks, or stamp on arrival."


class Intake:
    def __init__(self, timeline: Timeline) -> None:
        self._timeline, self._start = timeline, timeline.present().copy()
        self.screen = Screen(self._start.sound.site, self._start.sound.scales, self._expect)
        self._first: list[Observation] = []
        self._count, self._stamp, self._clock_jumps = 0, 0, timeline.clock_jumps
        self._jumped: int | None = None

    def take(self, reading: Reading, evidence: Evidence) -> bool:
        """Return False if the reading is no measurement."""
        screen, timeline = self.screen, self._timeline
        self._stamp = stamp = reading.stamp
        timeline.readings += 1
        admission = screen.judge(reading)
        if screen.no_signal.retracted:
            self._retract()
        if admission is REFUSED:
            return False
        timeline.add(stamp, observation := observation_of(reading, evidence, admission is HELD))
        self._count += 1
        if self._count <= _FIRST:
            self._first.append(observation)
        if self._count % _RESCALED_EVERY == 0:
            screen.scales = timeline.scales
        if timeline.clock_jumps != self._clock_jumps:
            self._jumped, self._clock_jumps = stamp, timeline.clock_jumps
        return admission is MEASURED

    def warnings(self) -> list[TrackWarning]:
        found = self.screen.warnings(self._stamp)
        if self._jumped is not None and abs(self._stamp - self._jumped) < self.screen.scales.crossing * 1e9:
            found.append(TrackWarning("clock", (), _CLOCK_WENT_BACK))
        return found

    def _expect(self, stream: str) -> tuple[float, float] | None:
        if (best := self._timeline.present().best) is None:
            return None
        (mean, variance), *reference = map(best.expect, stream.split("\n"))
        return (mean - reference[0][0], 2 * (variance + reference[0][1])) if reference else (mean, variance)

    def _retract(self) -> None:
        """Start again without the values that were no ranges."""
        screen = self.screen
        false, screen.no_signal.retracted = screen.no_signal.retracted, set()
        for value in false:
            for history in screen.histories.values():
                history.forget(value)
        kept = [observation for observation in self._first if observation.value not in false]
        if len(kept) < len(self._first) == self._count:
            self._first, self._count = kept, len(kept)
            self._timeline.restart(self._start.copy())
            if self._timeline.log:
                self._timeline.log.clear()
            for observation in sorted(kept, key=lambda observation: observation.stamp):
                self._timeline.add(observation.stamp, observation)
