"""From a filtered path and its inputs to the solver's arrays, and from its solution back to a path."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.site.site import Site
from secure_tracking.tracking.estimate import Learned
from secure_tracking.tracking.odometry.feed import OdometryPose
from secure_tracking.tracking.odometry.motion import CONTROLS, LEVELS, ODOMETRY_BLOCKS, control_of, slow_ageing
from secure_tracking.tracking.odometry.path import OdometryPath, Sample
from secure_tracking.tracking.ranging.model import RangeModel
from secure_tracking.tracking.smoothing.observations import observations_of
from secure_tracking.tracking.smoothing.problem import Motion, Solution, Terms
from secure_tracking.transport.reading import Reading

_LONGEST_STEP = 3600.0  # s
_DRIVEN_STEP = 500_000_000
# Before the filter gave up on the odometry, or jumped, it had been wrong for about this long, in s.
_HINDSIGHT = 2.0
_SURE_YAW = 0.2  # rad
_LEAST_VARIANCE = 1e-8
_LASTING_PACE = 0.015  # of a slow error's
_MOST_WANDER, _MOST_YAWING = 0.01, 0.02  # m²/m and rad²/rad
# The filter's calibration came from the same ranges, but from a run through time that no wrong path could bend.
_CALIBRATION_SHARE = 0.5


class Path(NamedTuple):
    """One target's estimates. A yaw is NaN where there is none."""

    stamps: Array  # ns, ascending
    positions: Array
    velocities: Array
    covariances: Array  # of the positions
    yaws: Array
    yaw_variances: Array


class Setup:
    """The noise of each step is a level times its exposure, for the acceleration, the wheels' travel and their yaw."""

    def __init__(
        self,
        stated_site: Site,
        model: RangeModel,
        filtered: Path,
        learned: Learned,
        readings: Sequence[Reading],
        odometry: Sequence[OdometryPose],
    ) -> None:
        self._model, self._filtered, site, layout, d = model, filtered, model.site, model.layout, model.dimensions
        read = np.array([reading.stamp for reading in readings], np.int64)
        knots = np.union1d(filtered.stamps, read)
        if odometry:
            # Knots in the gaps let the path follow the odometry's turns there.
            posed = np.array([pose.stamp for pose in odometry], np.int64)
            posed = posed[(posed > knots[0]) & (posed < knots[-1])]
            after = np.searchsorted(knots, posed)
            posed = posed[knots[after] - knots[after - 1] > _DRIVEN_STEP]
            knots = np.union1d(knots, posed[np.unique(posed // _DRIVEN_STEP, return_index=True)[1]])
        self._rows, self._times = np.searchsorted(knots, filtered.stamps), (knots - knots[0]) / 1e9
        names = [block.name for block in ODOMETRY_BLOCKS] if odometry else []
        self.terms = terms = Terms(
            layout.indices("position", "velocity", *names[:1]),
            layout.indices("position", "velocity", *names, "scale"),
            layout.indices("position", "scale", *names[:1]),
        )
        count, dt = len(knots), np.minimum(np.diff(self._times, prepend=0.0), _LONGEST_STEP)
        sigmas, times = np.array(layout.drifts_after("velocity")).T
        paces = np.zeros(layout.size)
        paces[layout.indices("slow_errors", "common_error")], paces[layout["lasting_errors"]] = 1.0, _LASTING_PACE
        self.motion = Motion(
            dt,
            np.zeros(count, bool),
            np.zeros((count if odometry else 1, CONTROLS)),
            np.zeros((count, 3)),
            np.zeros((count, 2)),
            dt / site.calibration.slow_time,
            paces,
            np.array([1.0, 1.0, site.motion.vertical_share]),
            1 / site.motion.velocity_time,
            sigmas**2,
            1 / times,
            1 + site.calibration.scale,
        )
        densities = site.motion.process_noise
        self.level_bounds = [
            (min(densities), max(densities)),
            (LEVELS[0, 0] / 10, _MOST_WANDER),
            (LEVELS[0, 2] / 10, _MOST_YAWING),
        ]
        first = math.sqrt(min(densities) * max(densities)), LEVELS[2, 0], LEVELS[2, 2]
        self.first_levels = np.tile(np.array(first)[:, None], count)
        self.exposures, self.least_noises = np.zeros((3, count)), np.zeros((3, count))
        self.exposures[0] = 1.0

        stretch, states = 1 + model.site.calibration.scale + learned.calibration[0], np.zeros((count, len(terms.core)))
        covariances = np.zeros((count, len(terms.shown), len(terms.shown)))
        states[:, :d], states[:, -1] = (
            stretch * self._at_knots(filtered.positions - model.origin)[:, :d],
            stretch - self.motion.nominal,
        )
        covariances[:, :d, :d] = self._at_knots(filtered.covariances)[:, :d, :d]
        self._yaws = np.full(count, np.nan)
        stated = np.array([site.calibration.scale_sigma, site.calibration.offset_sigma]) ** 2
        # What the filter could not learn of the calibration is held, or a solver would fit the ranges' errors with it.
        free = _CALIBRATION_SHARE * np.clip(stated - learned.variances, 0, learned.variances)
        self._calibration, self._held = (learned.calibration, free), learned.variances - free
        self._allow_leaps()
        if odometry:
            states[:, 2 * d] = self._drive(knots, odometry)
        self.seen, self.link, means, variances = observations_of(
            stated_site, model, learned, knots, readings, states, covariances
        )
        sizes, freedoms = np.zeros((2, count, 3))
        self.solution = Solution(states, covariances, means, variances, sizes, freedoms, np.zeros((2, layout.size)))
        self._start, self._start_variance = states[0].copy(), 100 * float(np.trace(covariances[0])) + 1.0

    def prior(self) -> tuple[Array, Array]:
        """At the first knot. It is far wider than the filter's first fix, since that came from the same ranges."""
        layout, d = self._model.layout, self._model.dimensions
        mean, variances = np.zeros(layout.size), np.concatenate([np.ones(2 * d), self.motion.drift_variances])
        mean[:d], variances[:d] = self._start[:d], self._start_variance
        if "heading" in layout:
            mean[layout["heading"]], variances[layout["heading"]] = self._start[2 * d], 1.0
        calibration = layout.indices("scale", "offset")
        mean[calibration], variances[calibration] = self._calibration
        return mean, np.diag(variances)

    def path(self) -> Path:
        filtered, d, rows = self._filtered, self._model.dimensions, self._rows
        states, P = self.solution.states[rows], self.solution.covariances[rows]
        stretches = self.motion.nominal + states[:, -1:]
        positions, velocities, covariances = (
            np.zeros((len(rows), 3)),
            np.zeros((len(rows), 3)),
            np.zeros((len(rows), 3, 3)),
        )
        positions[:, :d], velocities[:, :d] = states[:, :d] / stretches, states[:, d : 2 * d] / stretches
        slopes = np.dstack([np.tile(np.eye(d), (len(rows), 1, 1)), -positions[:, :d]]) / stretches[..., None]
        covariances[:, :d, :d] = slopes @ P[:, : d + 1, : d + 1] @ slopes.transpose(0, 2, 1)
        # The held part of the calibration is still unknown, but it cannot leave the path less sure than the filter's.
        held = self._held[0] * ((positions**2).sum(1) + self._model.spread) + self._held[1]
        gained = np.maximum(np.trace(filtered.covariances - covariances, axis1=1, axis2=2), 0.0)
        covariances[:, :d, :d] += (np.minimum(held, gained) / d + _LEAST_VARIANCE)[:, None, None] * np.eye(d)
        yaws, yaw_variances = filtered.yaws, filtered.yaw_variances
        if "heading" in self._model.layout:
            yaws = (self._yaws[rows] + states[:, 2 * d] + math.pi) % math.tau - math.pi
            yaw_variances = np.where(np.isnan(yaws), np.nan, P[:, -1, -1])
        return Path(filtered.stamps, positions + self._model.origin, velocities, covariances, yaws, yaw_variances)

    def _at_knots(self, values: Array) -> Array:
        flat = values.reshape(len(values), -1).T
        columns = [np.interp(self._times, self._times[self._rows], column) for column in flat]
        return np.column_stack(columns).reshape(-1, *values.shape[1:])

    def _allow_leaps(self) -> None:
        """Where the filter found the target far from its track, the path may leap, then or a little earlier."""
        filtered, times = self._filtered, self._times[self._rows]
        moves = np.diff(filtered.positions, axis=0) - filtered.velocities[:-1] * np.diff(times)[:, None]
        spread = np.trace(filtered.covariances, axis1=1, axis2=2)
        squared = (moves**2).sum(1)
        for row in np.flatnonzero((squared > 25 * (spread[1:] + spread[:-1])) & (np.diff(times) < _HINDSIGHT)) + 1:
            first = max(int(np.searchsorted(self._times, times[row] - _HINDSIGHT)), 1)
            self.motion.leaps[first : self._rows[row] + 1, 0] += squared[row - 1] / (self._rows[row] + 1 - first)

    def _drive(self, knots: Array, odometry: Sequence[OdometryPose]) -> Array:
        """Give each step its control, where the filter believed the odometry. Return the heading at each knot."""
        motion, filtered, rows = self.motion, self._filtered, self._rows
        path, taken, samples = OdometryPath(1.0), 0, []
        for stamp in knots.tolist():
            while taken < len(odometry) and (path.newest is None or path.newest.stamp < stamp):
                path.add(*odometry[taken])
                taken += 1
            samples.append(path.at(stamp))
        self._yaws = yaws = np.array([math.nan if sample is None else sample.yaw for sample in samples])
        frames = np.array([-1 if sample is None else sample.frame for sample in samples])
        believed = np.isfinite(filtered.yaws) & np.isfinite(yaws[rows])
        sure = believed & (filtered.yaw_variances <= max(_SURE_YAW**2, np.nanmin(filtered.yaw_variances)))
        # A heading that was not yet known is that of the next moment at which it was.
        known = np.flatnonzero(sure)
        source = known[np.minimum(np.searchsorted(rows[known], np.arange(len(knots))), len(known) - 1)]
        headings = np.unwrap((filtered.yaws - yaws[rows])[source])

        # Until the robot first moves in a frame, the filter has no opinion of the odometry.
        opined = np.zeros(len(rows), bool)
        for frame in np.unique(frames[rows[believed]]):
            opined |= (frames[rows] == frame) & np.logical_or.accumulate(believed & (frames[rows] == frame))
        doubts = np.append(self._times[rows[opined & ~believed]], np.inf)
        usable = (doubts[np.searchsorted(doubts, self._times)] - self._times > _HINDSIGHT) & (
            frames == frames[rows[source]]
        )
        for knot in range(1, len(knots)):
            start, end = samples[knot - 1], samples[knot]
            if usable[knot] and start and end and start.run == end.run:
                self._control(knot, start, end, path.has_height)
        yaws[~usable] = np.nan
        idle = ~motion.is_driven
        motion.leaps[:, 1] = idle * (0.01 * motion.dt + np.diff(headings, prepend=headings[0]) ** 2)
        motion.leaps[1:, 1] += (frames[1:] != frames[:-1]) * idle[1:]
        return headings

    def _control(self, knot: int, start: Sample, end: Sample, has_height: bool) -> None:
        motion, dt = self.motion, self.motion.dt[knot]
        distance, turning = abs(end.distance - start.distance), abs(end.turning - start.turning)
        motion.is_driven[knot], motion.controls[knot] = True, control_of(start, end, has_height)
        motion.ageing[knot] = slow_ageing(dt, distance, turning)
        self.exposures[1:, knot] = distance + 0.01 * dt, turning + 0.1 * distance
        self.least_noises[1, knot] = max(end.doubt - start.doubt, 0.0)
