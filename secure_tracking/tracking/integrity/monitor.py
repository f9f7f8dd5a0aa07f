"""Looks at one target's track a few times a second, and moves it, corrects its site or widens its covariance."""

import math
import zlib
from collections import deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.link.evidence import Evidence
from secure_tracking.site.area import distance_outside
from secure_tracking.site.site import Site
from secure_tracking.track_warning import TrackWarning
from secure_tracking.tracking.hypothesis import Hypothesis
from secure_tracking.tracking.integrity.audit import Audit, Correction
from secure_tracking.tracking.integrity.mirror import Mirror
from secure_tracking.tracking.integrity.rounds import newest_round
from secure_tracking.tracking.integrity.screen import Screen
from secure_tracking.tracking.timeline import Timeline
from secure_tracking.tracking.track import Track
from secure_tracking.transport.reading import Reading

# Looks come with each of the first readings, and then after a share of the track's age, within these times in ns.
_FIRST_LOOKS, _SOONEST, _LATEST = 8, 100_000_000, 500_000_000
_IN_VIEW = 3 * 10**9
_STARTING = 2 * 10**9
_LASTING = 10**9
_CLOCK_SHOWN = 10 * 10**9
_CORRECTED, _MOST_NOISE = 0.2, 10.0  # m
_REPLAYED = 128
_RELOCATED = 0.3  # m: the standard deviation of a position that the track is moved to
_TURNED = 1.5  # rad: odometry that still fits after this much turning rules out a mirror image in the plane


class Monitor:
    """`make_track` gives an empty track for a site. `site` is the one that the track runs under."""

    def __init__(self, site: Site, target: str, timeline: Timeline, make_track: Callable[[Site], Track]) -> None:
        self._stated, self._target, self._timeline, self._make_track = site, target, timeline, make_track
        self._stated_model, self._area = timeline.present().free.model.ranges, site.area_of(target)
        # The targets of a fleet start together, but must not all be audited at one moment.
        self._clock_jumps, self._pace = 0, 0.7 + 0.6 * zlib.crc32(target.encode()) / 2**32
        self._jumped: int | None = None
        self.forget()

    def forget(self, keep_calibration: bool = False) -> None:
        """Unless it keeps the calibration, the track starts from nothing too."""
        self.screen, self._mirror = Screen(self._stated, self._expect), Mirror(self._stated, self._target)
        if not keep_calibration:
            self.site, self._audit = self._stated, Audit(self._stated, self._target, self._stated_model)
            self._timeline.rebase(self._make_track(self.site))
        self._recent: deque[tuple[Reading, Evidence]] = deque(maxlen=_REPLAYED)
        self._due = self._looks = self._restarts = 0
        self._first: int | None = None
        self._mirrored: int | None = None
        self._outside: int | None = None
        self._turning: float | None = None

    def trust(self) -> None:
        """For a track that an operator has placed."""
        self._mirror.restart(is_sure=True)

    def take(self, reading: Reading, evidence: Evidence) -> bool:
        """Pass a reading on to the timeline, unless it is no measurement."""
        screen, stamp = self.screen, reading.stamp
        admitted = screen.admits(reading)
        if screen.no_signal.retracted:
            self._retract()
        if admitted:
            self._recent.append(given := (reading, evidence))
            self._timeline.add(stamp, given)
            if stamp >= self._due or stamp < self._due - _IN_VIEW:
                self._look(stamp)
        return admitted

    def doubt(self, position: Array) -> Array | None:
        """What to add to the position's covariance."""
        own, mirrored = self._audit.doubt, self._mirror.doubt(position)
        return mirrored if own is None else own if mirrored is None else own + mirrored

    def warnings(self) -> list[TrackWarning]:
        stamp = self._recent[-1][0].stamp if self._recent else self.screen.no_signal.last or 0
        found = [*self.screen.warnings(stamp), *self._audit.warnings(stamp)]
        if self._mirror.warning and self._mirrored is not None and stamp - self._mirrored >= _LASTING:
            found.append(self._mirror.warning)
        if self._outside is not None and stamp - self._outside >= _LASTING:
            message = "The target is outside its area. Check motion.area (--area), and the sensors' positions."
            found.append(TrackWarning("outside", (), message))
        if self._jumped is not None and abs(stamp - self._jumped) < _CLOCK_SHOWN:
            message = "The stamps went back, so the track started afresh. Check the clocks, or stamp on arrival."
            found.append(TrackWarning("clock", (), message))
        return found

    def _expect(self, sensor: str) -> tuple[float, float] | None:
        best = self._timeline.present().best
        return best.expect(sensor) if best else None

    def _retract(self) -> None:
        """Start again without values that were no ranges, if they may have placed the track."""
        screen, count = self.screen, len(self._recent)
        false, screen.no_signal.retracted = screen.no_signal.retracted, set()
        for value in false:
            for history in screen.histories.values():
                history.forget(value)
        self._recent = deque((given for given in self._recent if given[0].range not in false), _REPLAYED)
        if len(self._recent) < count < _REPLAYED:
            self._audit = Audit(self._stated, self._target, self._stated_model)
            self.site, self._looks = self._stated, 0
            self._begin(self._make_track(self.site), None)
            self._mirror.restart()

    def _look(self, stamp: int) -> None:
        timeline, track = self._timeline, self._timeline.present()
        if self._first is None or timeline.clock_jumps != self._clock_jumps:
            self._jumped = stamp if timeline.clock_jumps != self._clock_jumps else None
            self._first, self._clock_jumps = stamp, timeline.clock_jumps
            self._mirror.restart(is_sure=track.was_placed)
        self.screen.is_starting = self._looks < _FIRST_LOOKS and abs(stamp - self._first) < _STARTING
        if (best := track.best) is None or track.stamp is None or (moments := track.kinematics(track.stamp)) is None:
            self._due = stamp
            return
        self._looks += 1
        self._due = stamp + _SOONEST * (self._looks > _FIRST_LOOKS)
        if track.free.restarts != self._restarts:
            self._restarts = track.free.restarts
            self._mirror.restart()
        histories, state = self.screen.histories, moments[0]
        if (
            newest := newest_round(histories, track.stamp, state[:3], max(self._audit.noise, best.ranges.level.sigma))
        ) is None:
            return
        newest = newest._replace(position=state[:3] + state[3:] * (newest.stamp - track.stamp) / 1e9)
        suspects = best.ranges.agreement.suspects()
        if correction := self._audit.add(newest, histories, suspects):
            self._correct(track, correction, state)
            track = timeline.present()
            best, moments = track.best or best, track.kinematics(track.stamp or stamp) or moments
        self._look_for_images(track, best, newest.ranges, moments)
        self._note(stamp, timeline.present())
        self._due = stamp + self._pause(stamp - self._first)

    def _pause(self, age: int) -> int:
        """Until the next look. A track that gives no cause is left alone for longer."""
        is_quiet = self._audit.doubt is None and self.site is self._stated and not self._mirror.is_open
        heard_all = len(self.screen.histories) == len(self._stated.sensors)
        if self._looks <= _FIRST_LOOKS and not (is_quiet and heard_all):
            return 0
        self._looks, self.screen.is_starting = max(self._looks, _FIRST_LOOKS), False
        if is_quiet:
            return round(self._pace * _LATEST * (1 + self._audit.is_calm))
        return round(self._pace * min(max(age // 8, _SOONEST), _LATEST // (1 + self._mirror.is_open)))

    def _look_for_images(
        self, track: Track, best: Hypothesis, ranges: dict[str, float], moments: tuple[Array, Array]
    ) -> None:
        model, mean, moved, since = (
            best.model.ranges,
            best.filter.mean,
            self._audit.moved,
            (track.stamp or 0) - _IN_VIEW,
        )
        newest = {name: own.readings[-1] for name, own in self.screen.histories.items() if own.readings}
        heard = tuple(sorted(n for n, r in newest.items() if r.stamp > since and not r.censored and n not in moved))
        if not heard:
            return
        # Under a corrected site, the small differences between a position and its image may be the correction's own.
        noise = best.ranges.level.sigma + _CORRECTED * (self.site is not self._stated)
        calibration = model.stretch(mean) - 1, model.site.calibration.offset + mean.item(model.offset), noise
        ranges = {name: value for name, value in ranges.items() if name not in moved}
        better = self._mirror.look(model, heard, ranges, moments, calibration)
        if better is not None or (better := self._ask_odometry(track)) is not None:
            self._move(track, better, moments[0])
            self._mirror.look(model, heard, ranges, (np.append(better, moments[0][3:]), moments[1]), calibration)

    def _ask_odometry(self, track: Track) -> Array | None:
        """A mirror image in the plane turns the other way. Return the image if the odometry speaks for it."""
        fusion, newest, image = track.fusion, track.fusion.path.newest, self._mirror.image_in_plane
        if newest is None or image is None or fusion.share < 1:
            self._turning = None
            is_refuted = fusion.fault is not None and fusion.fault.code in ("reversed", "inconsistent")
            return image if is_refuted and image is not None and self._mirror.may_try_image() else None
        self._turning = newest.turning if self._turning is None else self._turning
        if newest.turning - self._turning > _TURNED:
            self._mirror.restart(is_sure=True)
        return None

    def _note(self, stamp: int, track: Track) -> None:
        self._mirrored = (stamp if self._mirrored is None else self._mirrored) if self._mirror.warning else None
        if self._area and track.stamp is not None and (moments := track.kinematics(track.stamp)):
            slack = 3 * math.sqrt(np.trace(moments[1][:3, :3])) + _RELOCATED
            is_out = distance_outside(self._area, moments[0].tolist()[: track.free.model.dimensions]) > slack
            self._outside = (stamp if self._outside is None else self._outside) if is_out else None

    def _move(self, track: Track, position: Array, state: Array) -> None:
        """To an image of the track, with its velocity mirrored."""
        assert track.stamp is not None
        axis = (position - state[:3]) / (np.linalg.norm(position - state[:3]) + 1e-12)
        velocity = state[3:] - 2 * (state[3:] @ axis) * axis
        track.place(track.stamp, position, _RELOCATED**2 * np.eye(3), None, velocity)
        self._timeline.restart(track)

    def _correct(self, old: Track, correction: Correction, state: Array) -> None:
        """Go on under another site, from the round that the audit placed."""
        self.site = correction.site
        stated = self.site.noise
        sigma = min(max(correction.noise, min(stated.least_sigma, stated.sigma)), max(stated.sigma, _MOST_NOISE))
        noise = replace(stated, sigma=sigma) if stated.learn else stated
        track, is_near = (
            self._make_track(replace(self.site, noise=noise)),
            math.dist(correction.position, state[:3]) < 1,
        )
        track.free.restarts, heading = old.free.restarts, None
        if is_near and old.fusion.driven and old.fusion.share == 1 and (pose := old.fusion.path.newest):
            turn, variance = old.fusion.driven.heading()
            heading = pose.yaw + turn, variance + 0.05**2
        track.place(correction.stamp, correction.position, _RELOCATED**2 * np.eye(3), heading, state[3:] * is_near)
        self._begin(track, correction.stamp)
        if not is_near or self._audit.moved:
            self._mirror.restart()

    def _begin(self, track: Track, stamp: int | None) -> None:
        self._timeline.rebase(self._make_track(self.site), track)
        for given in sorted(self._recent, key=lambda given: given[0].stamp):
            if stamp is None or stamp <= given[0].stamp < stamp + _IN_VIEW:
                self._timeline.add(given[0].stamp, given)
