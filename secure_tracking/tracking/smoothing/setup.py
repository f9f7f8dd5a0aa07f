"""From a filtered path and its inputs to the solver's arrays, and from its solution back to a path."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.tracking.observation import Observation
from secure_tracking.tracking.odometry.feed import OdometryPose
from secure_tracking.tracking.odometry.motion import CONTROLS, LEVELS, ODOMETRY_BLOCKS, control_of, slow_ageing
from secure_tracking.tracking.odometry.path import OdometryPath, Sample
from secure_tracking.tracking.smoothing.observations import Observations
from secure_tracking.tracking.smoothing.problem import Motion, Solution, Terms
from secure_tracking.tracking.target_model import TargetModel

# In crossing times: the spacing of knots where only odometry comes, and for how long the filter had been wrong before
# it gave up on the odometry, or jumped.
_DRIVEN_STEP, _HINDSIGHT = 0.05, 0.2
_WANDER = 0.45
_SURE_YAW = 0.2  # rad
_LEAST_VARIANCE = 1e-8
_MOST_WANDER, _MOST_YAWING = 0.01, 0.02  # m²/m and rad²/rad
# The filter's calibration came from the same ranges, but from a run through time that no wrong path could bend.
_CALIBRATION_SHARE = 0.1


class Learned(NamedTuple):
    """What the filter knew at its end, in the layout of the smoother's model."""

    model: TargetModel
    mean: Array
    covariance: Array
    sigma: float  # m
    slow_gain: float  # on the variance of the slow errors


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
        self, filtered: Path, learned: Learned, observations: Sequence[Observation], odometry: Sequence[OdometryPose]
    ) -> None:
        self._model = model = learned.model
        self._filtered, site, layout, d, scales = filtered, model.site, model.layout, model.dimensions, model.scales
        knots, self._hindsight = (
            np.union1d(filtered.stamps, [each.stamp for each in observations]),
            _HINDSIGHT * scales.crossing,
        )
        if odometry:
            # Knots in the gaps let the path follow the odometry's turns there.
            posed, step = (
                np.array([pose.stamp for pose in odometry], np.int64),
                round(_DRIVEN_STEP * scales.crossing * 1e9),
            )
            posed = posed[(posed > knots[0]) & (posed < knots[-1])]
            after = np.searchsorted(knots, posed)
            posed = posed[knots[after] - knots[after - 1] > step]
            knots = np.union1d(knots, posed[np.unique(posed // step, return_index=True)[1]])
        self._rows, self._times = np.searchsorted(knots, filtered.stamps), (knots - knots[0]) / 1e9
        names = [block.name for block in ODOMETRY_BLOCKS] if odometry else []
        leading = layout.indices("position", "velocity", *names, "scale")
        read = [term for other in model.others.values() for term in other.terms] + layout.indices(
            *sorted(model.key)
        ).tolist()
        self.terms = terms = Terms(
            layout.indices("position", "velocity", *names[:1]),
            np.append(leading, np.setdiff1d(read, leading)).astype(np.int64),
            layout.indices("position", "scale", *names[:1]),
        )
        self._scale, count = len(leading) - 1, len(knots)
        dt = np.minimum(np.diff(self._times, prepend=0.0), model.longest_step)
        sigmas, times = np.array(layout.drifts_after("velocity")).T
        if model.errors.slow and model.errors.bias:
            # Part of a bias comes from the place. So in each crossing time it wanders by a share of a slow error.
            wander = 2 * scales.crossing * (model.errors.bias / (_WANDER * model.errors.slow)) ** 2
            times[layout.indices("biases") - 2 * d] = wander
        paces = np.zeros(layout.size)
        paces[layout.indices("slow_errors", "common_error")] = 1.0
        self.motion = Motion(
            dt,
            np.zeros(count, bool),
            np.zeros((count if odometry else 1, CONTROLS)),
            np.zeros((count, 3)),
            np.zeros((count, 2)),
            dt / model.errors.slow_time,
            paces,
            np.array([1.0, 1.0, site.motion.vertical_share]),
            1 / scales.time(site.motion.velocity_time),
            sigmas**2,
            1 / times,
            model.nominal,
        )
        densities = scales.densities(site.motion.process_noise)
        self.level_bounds = [
            (min(densities), max(densities)),
            (LEVELS[0, 0] / 10, _MOST_WANDER),
            (LEVELS[0, 2] / 10, _MOST_YAWING),
        ]
        first = math.sqrt(min(densities) * max(densities)), LEVELS[2, 0], LEVELS[2, 2]
        self.first_levels = np.tile(np.array(first)[:, None], count)
        self.exposures, self.least_noises = np.zeros((3, count)), np.zeros((3, count))
        self.exposures[0] = 1.0

        states, covariances = (
            np.tile(learned.mean[terms.core], (count, 1)),
            np.zeros((count, len(terms.shown), len(terms.shown))),
        )
        states[:, :d] = (
            model.stretch(learned.mean) * self._at_knots(filtered.positions - model.installation.origin)[:, :d]
        )
        states[:, d : 2 * d] = self._at_knots(filtered.velocities)[:, :d]
        covariances[:, :d, :d] = self._at_knots(filtered.covariances)[:, :d, :d]
        self._yaws, calibration = np.full(count, np.nan), layout.indices("scale", "offset")
        stated, variances = layout.sigmas()[calibration] ** 2, np.diagonal(learned.covariance)[calibration]
        # What the filter could not learn of the calibration is held, or a solver would fit the ranges' errors with it.
        free = _CALIBRATION_SHARE * np.clip(stated - variances, 0, variances)
        self._calibration, self._held = (learned.mean[calibration], free), variances - free
        self._allow_leaps()
        if odometry:
            states[:, 2 * d] = self._drive(knots, odometry)
        sizes, freedoms = np.zeros((2, count, 3))
        start = Solution(states, covariances, np.empty(0), np.empty(0), sizes, freedoms, np.zeros((2, layout.size)))
        self.seen = Observations(model, terms, knots, observations, start, self._yaws)
        means, variances = self.seen.linearize(start)
        means[self.seen.ranges] += learned.mean[calibration[1]]
        variances[self.seen.ranges] += model.errors.total(0.0) ** 2
        self.solution = start._replace(means=means, variances=variances)
        self._start, self._start_variance = (
            states[0].copy(),
            100 * float(np.trace(covariances[0])) + (scales.size / 4) ** 2,
        )

    def prior(self) -> tuple[Array, Array]:
        """At the first knot. It is far wider than the filter's first fix, since that came from the same ranges."""
        model, layout, d = self._model, self._model.layout, self._model.dimensions
        mean, speed = np.zeros(layout.size), 10 * model.scales.speed
        variances = np.concatenate([np.repeat([self._start_variance, speed**2], d), self.motion.drift_variances])
        mean[:d] = self._start[:d]
        if model.yaw >= 0:
            mean[model.yaw], variances[model.yaw] = self._start[2 * d], 1.0
        calibration = layout.indices("scale", "offset")
        mean[calibration], variances[calibration] = self._calibration
        return mean, np.diag(variances)

    def path(self) -> Path:
        filtered, d, rows = self._filtered, self._model.dimensions, self._rows
        states, P = self.solution.states[rows], self.solution.covariances[rows]
        stretches = self.motion.nominal + states[:, [self._scale]]
        positions, velocities, covariances = (
            np.zeros((len(rows), 3)),
            np.zeros((len(rows), 3)),
            np.zeros((len(rows), 3, 3)),
        )
        positions[:, :d], velocities[:, :d] = states[:, :d] / stretches, states[:, d : 2 * d] / stretches
        slopes = np.dstack([np.tile(np.eye(d), (len(rows), 1, 1)), -positions[:, :d]]) / stretches[..., None]
        covariances[:, :d, :d] = slopes @ P[:, : d + 1, : d + 1] @ slopes.transpose(0, 2, 1)
        # The held part of the calibration is still unknown, but it cannot leave the path less sure than the filter's.
        held = self._held[0] * ((positions**2).sum(1) + self._model.installation.spread) + self._held[1]
        gained = np.maximum(np.trace(filtered.covariances - covariances, axis1=1, axis2=2), 0.0)
        covariances[:, :d, :d] += (np.minimum(held, gained) / d + _LEAST_VARIANCE)[:, None, None] * np.eye(d)
        covariances[:, d:, d:] = filtered.covariances[:, d:, d:]
        yaws, yaw_variances = filtered.yaws, filtered.yaw_variances
        if self._model.yaw >= 0:
            yaws = (self._yaws[rows] + states[:, 2 * d] + math.pi) % math.tau - math.pi
            yaw_variances = np.where(np.isnan(yaws), np.nan, P[:, -1, -1])
        return Path(
            filtered.stamps, positions + self._model.installation.origin, velocities, covariances, yaws, yaw_variances
        )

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
        for row in np.flatnonzero((squared > 25 * (spread[1:] + spread[:-1])) & (np.diff(times) < self._hindsight)) + 1:
            first = max(int(np.searchsorted(self._times, times[row] - self._hindsight)), 1)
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
        # While it seeks the heading, a brief doubt is chance.
        opined = np.zeros(len(rows), bool)
        for frame in np.unique(frames[rows[believed]]):
            own = frames[rows] == frame
            begun, found = (np.logical_or.accumulate(flags & own) for flags in (believed, sure))
            seeking = believed[own & begun & ~found]
            opined |= own & (found if 2 * seeking.sum() > len(seeking) else begun)
        doubts = np.append(self._times[rows[opined & ~believed]], np.inf)
        usable = (doubts[np.searchsorted(doubts, self._times)] - self._times > self._hindsight) & (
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
        motion.ageing[knot] = slow_ageing(dt, distance, turning, self._model.scales)
        self.exposures[1:, knot] = distance + 0.01 * dt, turning + 0.1 * distance
        self.least_noises[1, knot] = max(end.doubt - start.doubt, 0.0)
