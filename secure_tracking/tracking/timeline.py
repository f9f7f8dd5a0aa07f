"""Puts one target's inputs in time order, by going back for those that come late."""

import bisect
from collections import Counter

from secure_tracking.tracking.observation import Observation
from secure_tracking.tracking.scales import Scales
from secure_tracking.tracking.track import Input, Track

_MOST_CHECKPOINTS = 12
_FEWEST_BETWEEN = 64  # inputs between checkpoints, while none comes late
_NEVER = -(2**63)
_MOST_KEPT = 20_000
_MOST_BETWEEN = _MOST_KEPT // _MOST_CHECKPOINTS
# For this long after a late reading, in ns, every stamp gets a checkpoint, so that the next one is cheap.
_WARY_FOR = 10 * 10**9
# This many readings in a row from before the window mean that the clock went back, or the newest stamp was wrong.
_CLOCK_WENT_BACK = 50


class Timeline:
    """A late reading rewinds to a checkpoint. What follows is applied again only when `present` is next asked for."""

    def __init__(self, start: Track, window: float) -> None:
        self._start, self._window = start, round(window * 1e9)
        self.counts: Counter[str] = Counter(reordered=0, too_late=0)
        self.readings = self.clock_jumps = 0
        self.switches = start.switches
        self.log: list[Observation] | None = None  # give a list to keep every observation
        self.restart(start.copy())

    def restart(self, track: Track | None = None) -> None:
        """Forget all readings, and go on from this track, or from nothing."""
        self._track = track or self._start.copy()
        self._stamps: list[int] = []
        self._kept: list[Input] = []
        self._applied = self._refused = 0
        self._checkpoints = [(0, self._track.copy())]  # how many kept readings each has seen
        self._earliest, self._wary_until = _NEVER if self._track.stamp is None else self._track.stamp, _NEVER

    @property
    def newest(self) -> int | None:
        return self._stamps[-1] if self._stamps else self._track.stamp

    @property
    def scales(self) -> Scales:
        """Those of the track as far as it has got."""
        return self._track.sound.scales

    def revise(self, stamp: int) -> None:
        """Apply again what came after this stamp, as far back as the window reaches, since its control has changed."""
        if self._stamps:
            self._wary_until = self._stamps[-1] + _WARY_FOR
            self._rewind(bisect.bisect_right(self._stamps, stamp))

    def add(self, stamp: int, given: Input) -> None:
        stamps, kept = self._stamps, self._kept
        if stamps and stamp >= stamps[-1]:
            stamps.append(stamp)
            kept.append(given)
        elif not self._insert(stamp, given):
            return
        self._refused, earliest = 0, stamp - self._window
        if earliest > self._earliest:
            self._earliest = earliest
        if self.log is not None and isinstance(given, Observation):
            self.log.append(given)
        waiting = len(self._stamps) - self._applied
        if waiting == 1 and not self._needs_checkpoint(stamp):
            self._applied += 1
            self._track.apply(stamp, given)
        elif waiting == 1 or waiting > _MOST_KEPT or self._stamps[self._applied] < self._earliest - self._window:
            self.present()

    def present(self) -> Track:
        while self._applied < len(self._kept):
            stamp, given = self._stamps[self._applied], self._kept[self._applied]
            if self._needs_checkpoint(stamp):
                self._checkpoint()
            self._applied += 1
            self._track.apply(stamp, given)
        return self._track

    def _insert(self, stamp: int, given: Input) -> bool:
        """The first input, or a late one. Return False if it is too late."""
        if stamp < self._earliest:
            # After a restart, a packet's worth of ranges may be from just before it.
            self._refused += stamp < max(self.newest or stamp, self._earliest) - self._window
            if self._refused < _CLOCK_WENT_BACK:
                self.counts["too_late"] += 1
                return False
            self.restart()
            self.clock_jumps += 1
        index = bisect.bisect_right(self._stamps, stamp)
        if self._stamps:
            self.counts["reordered"] += 1
            self._wary_until = self._stamps[-1] + _WARY_FOR
            self._rewind(index)
        self._stamps.insert(index, stamp)
        self._kept.insert(index, given)
        return True

    def _rewind(self, index: int) -> None:
        if index < self._applied:
            while self._checkpoints[-1][0] > index:
                self._checkpoints.pop()
            self._applied, self._track = self._checkpoints[-1][0], self._checkpoints[-1][1].copy()

    def _needs_checkpoint(self, stamp: int) -> bool:
        seen = self._checkpoints[-1][0]
        if stamp < self._wary_until:
            return self._applied > seen and (stamp > self._stamps[seen] or self._applied - seen >= _MOST_BETWEEN)
        return self._applied - seen >= _FEWEST_BETWEEN and (
            stamp - self._stamps[seen] > self._window or self._applied - seen >= _MOST_BETWEEN
        )

    def _checkpoint(self) -> None:
        points = [*self._checkpoints, (self._applied, self._track.copy())]
        if len(self._kept) > _MOST_KEPT:
            # Under a flood, the window shrinks so that memory does not grow.
            self._earliest = max(self._earliest, self._stamps[points[-1][0] - 1])
        while len(points) > 1 and self._stamps[points[1][0] - 1] <= self._earliest:
            del points[0]
        if len(points) > _MOST_CHECKPOINTS:
            # Thin them where they are densest for their age: most late readings are only a little late.
            def density(i: int) -> float:
                return (self._applied - points[i][0] + 1) / (points[i + 1][0] - points[i - 1][0])

            del points[max(range(1, len(points) - 1), key=density)]
        dropped = points[0][0]
        del self._stamps[:dropped], self._kept[:dropped]
        self._applied -= dropped
        self._checkpoints = [(seen - dropped, track) for seen, track in points]
