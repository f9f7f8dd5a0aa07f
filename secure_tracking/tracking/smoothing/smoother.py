"""A tracker that keeps its inputs, so that it can solve a whole recording at once."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from secure_tracking.arrays import Array
from secure_tracking.site.site import Site
from secure_tracking.tracking.estimate import Estimate, Heading
from secure_tracking.tracking.faults import Fault, tracked
from secure_tracking.tracking.mixture import combined
from secure_tracking.tracking.observation import Observation
from secure_tracking.tracking.odometry.feed import OdometryPose, place_radio
from secure_tracking.tracking.odometry.fusion import fusion_of
from secure_tracking.tracking.odometry.motion import ODOMETRY
from secure_tracking.tracking.scales import Errors, Scales
from secure_tracking.tracking.sensor_model import SensorModel
from secure_tracking.tracking.smoothing.iteration import solve_path
from secure_tracking.tracking.smoothing.setup import Learned, Path
from secure_tracking.tracking.tracker import Tracker

_MOST_SLOTS = 48
_DRIVEN_SHARE = 0.2  # of the rows, in which the odometry must have been believed
_SAME_STATE = 0.1  # crossing times, for which a row says which paths are blocked
# Of the filter's slow errors. Those also stand for the drift of a bias, which the smoother models apart.
_SLOW_SHARE = 0.65
_NO_RIVALS = np.zeros((3, 3))


class _Row(NamedTuple):
    estimate: Estimate
    heading: tuple[float, ...]  # the yaw and its variance
    inflation: Array  # the part of the covariance that covers rival hypotheses
    scales: Scales
    errors: Errors
    calibration: Array
    widening: float
    is_resting: bool
    blocked: set[str]


class Smoother(Tracker):
    """Use it as a `Tracker`, and ask for an `estimate` at each time of interest. Then `smoothed` gives those again."""

    def __init__(
        self,
        site: Site,
        seed: int = 0,
        targets: Sequence[str] | None = None,
        sensor_models: Mapping[str, SensorModel] | None = None,
    ) -> None:
        super().__init__(site, seed, targets, sensor_models)
        self._rows: defaultdict[str, dict[int, _Row]] = defaultdict(dict)
        self._poses: defaultdict[str, list[OdometryPose]] = defaultdict(list)
        for timeline in self._timelines.values():
            timeline.log = []

    def add_odometry(
        self, stamp: int, position: ArrayLike, orientation: ArrayLike, target: str | None = None, frame: str = ""
    ) -> None:
        super().add_odometry(stamp, position, orientation, target, frame)
        self._poses[self.site.target_name(target)].append(
            place_radio(stamp, position, orientation, self.site.output.tag_offset)
        )

    def estimate(self, target: str | None = None, stamp: int | None = None) -> Estimate | None:
        if (estimate := super().estimate(target, stamp)) is not None:
            target, track = estimate.target, self._timeline(estimate.target).present()
            weighted, heading = (
                track.hypotheses_at(estimate.stamp),
                self._poses[target] and self._feeds[target].heading(track, stamp),
            )
            inflation, model = (
                combined(weighted)[2] if len(weighted) > 1 else _NO_RIVALS,
                (shown := weighted[0][1]).model,
            )
            row = _Row(
                estimate,
                heading or (np.nan, np.nan),
                inflation,
                model.scales,
                model.errors._replace(slow=_SLOW_SHARE * shown.slow_error),
                shown.filter.mean[model.scale : model.scale + 2],
                shown.widening,
                track.is_resting,
                shown.sensors.suspects() | shown.sensors.faulty,
            )
            self._rows[target][estimate.stamp] = row
        return estimate

    def smoothed(
        self, target: str | None = None, on_round: Callable[[], object] = lambda: None
    ) -> list[tuple[Estimate, Heading | None]]:
        """Each estimate that was asked for, in time order, from all inputs. The velocity's covariance is filtered."""
        target = self.site.target_name(target)
        rows, track = [row for _, row in sorted(self._rows[target].items())], self._timeline(target).present()
        # Held values are no news, so the rows of a rest stay as they are.
        solved = [row for row in rows if not row.is_resting]
        observations = sorted((each for each in self._timeline(target).log or () if not each.is_held), key=_stamp)
        results = {row.estimate.stamp: (row.estimate, row.heading) for row in rows}
        if solved and observations and track.best:
            stamps, positions, velocities, covariances = (
                np.array([row.estimate[at] for row in solved]) for at in (1, 2, 3, 4)
            )
            # The solver follows one path, so what covered the others is taken off before, and put back after.
            inflation, headings = np.array([row.inflation for row in solved]), np.array([row.heading for row in solved])
            filtered = Path(stamps, positions, velocities, covariances[:, :3, :3] - inflation, *headings.T)
            driven = self.fuses_odometry and np.isfinite(filtered.yaws).mean() > _DRIVEN_SHARE
            poses = sorted(self._poses[target], key=_stamp) if driven else []
            learned = self._learned(target, solved, driven)
            usable = _unblocked(observations, solved, learned.model.faults)
            path = solve_path(filtered, learned, usable, poses, on_round)
            path.covariances[:] *= 1 + np.array([row.widening for row in solved])[:, None, None]
            covariances[:, :3, :3], covariances[:, :3, 3:], covariances[:, 3:, :3] = path.covariances + inflation, 0, 0
            for row, position, velocity, P, *heading in zip(solved, *path[1:3], covariances, *path[4:], strict=True):
                results[row.estimate.stamp] = (
                    row.estimate._replace(position=position, velocity=velocity, covariance=P),
                    tuple(heading),
                )
        return [
            (estimate, None if np.isnan(yaw) else Heading(yaw, variance))
            for estimate, (yaw, variance) in results.values()
        ]

    def _learned(self, target: str, rows: list[_Row], driven: bool) -> Learned:
        """The model has the run's usual scales, and each lasting fault from the time at which it began.

        A fault that ended was a blocked path, whose detour is no constant. Its values are left out instead.
        """
        track = self._timeline(target).present()
        assert track.best is not None
        scales, errors = (np.median([row[field] for row in rows], axis=0).tolist() for field in (3, 4))
        explanations = track.audit.explanations
        found = explanations[0].fit.model.faults if explanations and self.site.calibration.adapt else ()
        model = track.best.model.changed(
            scales=Scales(*scales),
            errors=Errors(*errors),
            faults=tracked(found),
            drive=ODOMETRY if driven else None,
            slots=_MOST_SLOTS,
        )
        mean, covariance = track.best.moments(model)
        # Errors that follow the place lead a filter's calibration about, so its usual one is safer than its last.
        mean[model.scale : model.scale + 2] = np.median([row.calibration for row in rows[len(rows) // 2 :]], axis=0)
        return Learned(model, mean, covariance, track.level.sigma, fusion_of(track).slow_gain)


def _unblocked(observations: list[Observation], rows: list[_Row], faults: Sequence[Fault]) -> list[Observation]:
    """Leave out the paths that the filter found blocked, unless one of these faults accounts for that.

    The solver takes outliers one by one, so a long run of them would add up to a pull.
    """

    def is_blocked(observation: Observation, row: _Row) -> bool:
        stamp, blocked = observation.stamp, row.blocked.intersection((observation.source, observation.reference))
        if not blocked or abs(row.estimate.stamp - stamp) > _SAME_STATE * row.scales.crossing * 1e9:
            return False
        return bool(blocked.difference(*(fault.sources for fault in faults if fault.since <= stamp)))

    nearest = np.searchsorted([row.estimate.stamp for row in rows[:-1]], [each.stamp for each in observations])
    return [each for each, at in zip(observations, nearest, strict=True) if not is_blocked(each, rows[at])]


def _stamp(given: Observation | OdometryPose) -> int:
    return given.stamp
