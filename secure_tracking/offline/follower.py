"""Runs a tracker through a recording, with the odometry and the IMU up to each moment and none beyond it."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from secure_tracking.io.recording import ImuLog, OdometryLog
from secure_tracking.io.track_file import Track
from secure_tracking.offline.odometry_record import OdometryRecord
from secure_tracking.offline.run import Run
from secure_tracking.offline.smoothing import smoothed
from secure_tracking.offline.warning_log import WarningLog, merged
from secure_tracking.site.site import Site
from secure_tracking.tracking.estimate import UNKNOWN_VARIANCE, Estimate, Status
from secure_tracking.tracking.smoothing.smoother import Smoother
from secure_tracking.tracking.tracker import Tracker
from secure_tracking.transport.reading import Reading

_LOOK_EVERY = 500_000_000
_NO_HEADING = np.nan, np.nan


class Follower:
    """Given a `rate` in Hz, the rows are at its ticks, in place of those that `row` is asked for."""

    def __init__(
        self,
        site: Site,
        seed: int,
        odometry: Mapping[str, OdometryLog] | None,
        smooth: bool = False,
        imu: Mapping[str, ImuLog] | None = None,
        rate: float | None = None,
    ) -> None:
        self.tracker, self._odometry, self._imu = (
            (Smoother if smooth else Tracker)(site, seed),
            odometry or {},
            imu or {},
        )
        self._feeds: dict[str, list[_Feed]] = {}
        for target, wheels in self._odometry.items():
            self._feeds.setdefault(target, []).append(_Feed(wheels.poses(), self.tracker.add_odometry))
        for target, samples in self._imu.items():
            self._feeds.setdefault(target, []).append(_Feed(samples.samples(), self.tracker.add_imu))
        self._period, self._ticks, self._steady = round(1e9 / rate) if rate else 0, dict[str, int](), list[Estimate]()
        self._headings: list[tuple[float, float]] = []
        self._tilts: list[tuple[float, ...]] = []
        self._logs = {target: WarningLog() for target in site.targets}
        self._looked: dict[str, int] = {}
        self._records = {target: OdometryRecord(self.tracker.odometry_health(target)) for target in self._odometry}

    @property
    def update(self) -> Callable[[Reading], object]:
        """Takes a reading."""
        return self._update if self._period or self._feeds else self.tracker.update

    def _update(self, reading: Reading) -> None:
        if self._period:
            self._tick(reading.target, reading.stamp - 1)
        for feed in self._feeds.get(reading.target, ()):
            feed.catch_up(reading.target, reading.stamp)
        self.tracker.update(reading)

    def row(self, target: str, stamp: int) -> Estimate | None:
        """The next row of the track."""
        if not self._period:
            return self._row(target, stamp)
        self._tick(target, stamp)
        return None

    def _tick(self, target: str, last: int) -> None:
        """A lost track gets one row for each stamp that it is given, so that a gap of hours takes no room."""
        period = self._period
        tick = self._ticks.get(target, (last // period + 1) * period)
        while tick <= last:
            if estimate := self._row(target, tick):
                self._steady.append(estimate)
            tick += (
                period if estimate and estimate.status is not Status.LOST else (last - tick) // period * period + period
            )
        self._ticks[target] = tick

    def _row(self, target: str, stamp: int) -> Estimate | None:
        tracker = self.tracker
        for feed in self._feeds.get(target, ()):
            feed.catch_up(target, stamp)
        estimate = tracker.estimate(target, stamp)
        if stamp >= self._looked.get(target, stamp):
            self._looked[target] = stamp + _LOOK_EVERY
            self._logs[target].add(tracker.warnings(target))
            if estimate and target in self._records:
                self._records[target].add(stamp, tracker.odometry_health(target))
        if estimate is None or not self._feeds:
            return estimate
        if self._imu and (own := tracker.attitude(target, stamp)):
            self._tilts.append((own.roll, own.pitch, own.roll_variance, own.pitch_variance))
            self._headings.append((own.yaw, own.yaw_variance) if own.yaw_variance < UNKNOWN_VARIANCE else _NO_HEADING)
        else:
            self._tilts += [2 * _NO_HEADING] * bool(self._imu)
            self._headings.append(tracker.heading(target, stamp) or _NO_HEADING)
        return estimate

    def finish(self, run: Run, rows: Iterable[Estimate], progress: bool) -> Run:
        """The run with the track of these rows, which may still be made as they are taken."""
        site, track = self.tracker.site, Track.of(rows)
        track = Track.of(self._steady) if self._period else track
        if self._feeds:
            tilts = np.array(self._tilts).reshape(-1, 4) if self._imu else None
            track = replace(track, headings=np.array(self._headings).reshape(-1, 2), tilts=tilts)
        if self._period:
            track = track.rows(np.argsort(track.stamps, kind="stable"))
        health = {target: self.tracker.health(target) for target in site.targets}
        if isinstance(self.tracker, Smoother):
            track = smoothed(self.tracker, track, progress)
        for target, log in self._logs.items():
            log.add(health[target].warnings)
        warnings = merged({target: log.outcome() for target, log in self._logs.items()}, len(site.targets) > 1)
        for target, record in self._records.items():
            record.last = self.tracker.odometry_health(target)
        odometry = {target: record.outcome() for target, record in self._records.items()}
        corrected = next(filter(None, map(self.tracker.corrected_site, site.targets)), None)
        found: dict[str, Any] = {"health": health, "odometry": odometry, "corrected": corrected}
        lacking = [f"There is no IMU of {target}." for target in site.targets if self._imu and target not in self._imu]
        found["notes"] = list(dict.fromkeys([*run.notes, *reader_notes(self._imu), *lacking]))
        return replace(run, site=site, track=track, warnings=[*run.warnings, *warnings], **found)


class _Feed:
    def __init__(self, samples: Iterator[tuple[int, Any, Any]], add: Callable[[int, Any, Any, str], None]) -> None:
        self._samples, self._add, self._next = samples, add, next(samples, None)

    def catch_up(self, target: str, stamp: int) -> None:
        while self._next is not None and self._next[0] <= stamp:
            self._add(*self._next, target)
            self._next = next(self._samples, None)


def reader_notes(logs: Mapping[str, OdometryLog | ImuLog] | None) -> Sequence[str]:
    return list(dict.fromkeys(note for log in (logs or {}).values() for note in log.notes))
