"""Tracks a site's targets from readings."""

import math
import operator
import reprlib
import zlib
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from secure_tracking.arrays import Array
from secure_tracking.copying import make
from secure_tracking.errors import InputError
from secure_tracking.link.likelihood import Likelihood
from secure_tracking.site.devices import FARTHEST
from secure_tracking.site.site import Site
from secure_tracking.track_warning import TrackWarning
from secure_tracking.tracking.estimate import (
    UNKNOWN_VARIANCE,
    Attitude,
    Estimate,
    Heading,
    OdometryFrame,
    OdometryHealth,
    TrackHealth,
)
from secure_tracking.tracking.filter_choice import is_cloud
from secure_tracking.tracking.inertial.feed import InertialFeed
from secure_tracking.tracking.inertial.fusion import InertialFusion
from secure_tracking.tracking.installation import Installation
from secure_tracking.tracking.intake import Intake
from secure_tracking.tracking.integrity.verdict import corrected, fitted_positions
from secure_tracking.tracking.integrity.warnings import warnings_of
from secure_tracking.tracking.mixture import rivals_of
from secure_tracking.tracking.observation import Observation
from secure_tracking.tracking.odometry.feed import OdometryFeed
from secure_tracking.tracking.odometry.fusion import Fusion
from secure_tracking.tracking.reference_scheduler import ReferenceScheduler
from secure_tracking.tracking.sensor_model import SensorModel
from secure_tracking.tracking.timeline import Timeline
from secure_tracking.tracking.track import MotionInput, Track
from secure_tracking.tracking.warm_up import warm_up
from secure_tracking.transport.coding import Coding
from secure_tracking.transport.reading import Reading
from secure_tracking.transport.reference import Reference

_MOST_SHOWN = 1000


class Tracker:
    """Takes readings, odometry, IMU samples and other measurements, and gives estimates, at any times in ns.

    It follows `targets`, or all the site's. Where a method takes a target, None stands for the site's only one.
    The same seed and inputs give the same track, whichever other targets are followed.
    `sensor_models` names the kinds of measurement that `add_measurement` takes.
    """

    def __init__(
        self,
        site: Site,
        seed: int = 0,
        targets: Sequence[str] | None = None,
        sensor_models: Mapping[str, SensorModel] | None = None,
    ) -> None:
        self.site, self._shown = site, np.random.default_rng(seed)
        # A model may bear the name of a sensor.
        self._sources = {name: f"{name} (model)" if name in site.sensors else name for name in sensor_models or {}}
        self._sensor_models = {self._sources[name]: model for name, model in (sensor_models or {}).items()}
        self._codings = {name: Coding(site, name) for name in site.sensors}
        self._schedulers: defaultdict[str, ReferenceScheduler] = defaultdict(ReferenceScheduler)
        self._feeds_back = site.link.coding == "innovation"
        self.unsearched: dict[str, None] = {}  # the targets that wait for `search_next`, in their order
        self._timelines: dict[str, Timeline] = {}
        self._intakes: dict[str, Intake] = {}
        self._feeds: dict[str, OdometryFeed] = {}
        self._imus: dict[str, InertialFeed] = {}
        self.fuses_odometry = site.motion.fuse_odometry and not is_cloud(site)
        for name in map(site.target_name, targets or site.targets):
            feed = self._feeds[name] = OdometryFeed(site)
            imu = self._imus[name] = InertialFeed(site)
            key = [seed, zlib.crc32(name.encode())]
            rng, motions = np.random.default_rng(key), list[MotionInput]()
            motions.append(Fusion(feed.path, np.random.default_rng([*key, 1]), self.fuses_odometry))
            motions.append(InertialFusion(imu.path, np.random.default_rng([*key, 2]), not is_cloud(site)))
            self._timelines[name] = Timeline(
                Track(Installation(site, name), self._sensor_models, motions, rng), site.late_window
            )
            self._intakes[name] = Intake(self._timelines[name])

    def add(self, reading: Reading) -> Estimate | None:
        """Take a reading, and return its target's newest estimate, or None before the first fix."""
        self.update(reading)
        return self.estimate(reading.target)

    def update(self, reading: Reading) -> bool:
        """Take a reading. Return False if it is no measurement. One that is unusable raises InputError."""
        sensor, target, reference = reading.sensor, reading.target, reading.reference
        if sensor not in self._codings:
            self.site.sensor(sensor)
        if reference is not None:
            self.site.check_reference(sensor, reference)
        is_taken = (self._intakes.get(target) or self._intake(target)).take(
            reading, self._codings[sensor].evidence(reading)
        )
        if self._feeds_back and is_taken and reference is None:
            self._schedulers[reading.target].hear(reading)
        return is_taken

    def add_odometry(
        self, stamp: int, position: ArrayLike, orientation: ArrayLike, target: str | None = None, frame: str = ""
    ) -> None:
        """Take the robot's pose in its odometry's own frame: (x, y) or (x, y, z), and a yaw or a quaternion x, y, z, w.

        Another name of the `frame` marks a jump. A pose that is unusable raises InputError and changes nothing.
        """
        target = self.site.target_name(target)
        timeline = self._timeline(target)
        timeline.switches.has_inputs = True
        self._feeds[target].add(timeline, operator.index(stamp), position, orientation, frame)

    def add_imu(
        self, stamp: int, acceleration: ArrayLike, angular_velocity: ArrayLike, target: str | None = None
    ) -> None:
        """Take a sample as REP 145 has it: x, y and z in the IMU's frame, in m/s² with gravity, and in rad/s.

        A sample that is unusable raises InputError and changes nothing.
        """
        self._timeline(target).switches.has_inputs = True
        self._imus[self.site.target_name(target)].add(operator.index(stamp), acceleration, angular_velocity)

    def add_measurement(self, name: str, stamp: int, value: float, target: str | None = None) -> None:
        """Take a value of the sensor model of this name. A first fix also needs ranges."""
        if name not in self._sources:
            raise InputError(f"The tracker has no sensor model {name!r}. Give it in `sensor_models`.")
        if not math.isfinite(value):
            raise InputError(f"The measurement {name!r} is {value}. Give a finite number.")
        source, stamp = self._sources[name], operator.index(stamp)
        evidence = Likelihood.of_value(float(value), self._sensor_models[source].noise).evidence
        self._timeline(target).add(stamp, Observation(source, stamp, float(value), evidence))

    def defer_searches(self) -> None:
        """Leave the searches for faults to `search_next`, for a node that has to answer a whole fleet first."""
        for timeline in self._timelines.values():
            timeline.switches.queue = self.unsearched

    def search_next(self) -> None:
        """Search for faults for the target that has waited longest."""
        if (target := next(iter(self.unsearched), None)) is not None:
            track = self._timelines[target].present()
            del self.unsearched[target]
            if track.stamp is not None and (findings := track.search_faults()):
                self._timelines[target].add(track.stamp, findings)

    def references(self, target: str | None = None) -> list[Reference]:
        """With innovation coding, the references that the readings since the last call have made due."""
        target = self.site.target_name(target)
        timeline = self._timeline(target)
        return self._schedulers[target].due(timeline.present(), target) if target in self._schedulers else []

    def estimate(self, target: str | None = None, stamp: int | None = None) -> Estimate | None:
        """The estimate at the newest reading, or predicted to `stamp` if that is later. None before the first fix."""
        if target not in self._timelines:
            target = self.site.target_name(target)
        track = self._timeline(target).present()
        if track.stamp is None:
            return None
        stamp = track.stamp if stamp is None or stamp < track.stamp else stamp
        if (moments := track.kinematics(stamp)) is None:
            return None
        state, covariance = moments
        return make(Estimate, (target, stamp, state[:3], state[3:], covariance, track.status(stamp)))

    def heading(self, target: str | None = None, stamp: int | None = None) -> Heading | None:
        """The robot's yaw, at the same time as `estimate`. None unless recent odometry or an IMU gives it."""
        target = self.site.target_name(target)
        track = self._timeline(target).present()
        if heading := self._feeds[target].heading(track, stamp):
            return heading
        own = self._imus[target].attitude(track, stamp)
        return Heading(own.yaw, own.yaw_variance) if own and own.yaw_variance < UNKNOWN_VARIANCE else None

    def attitude(self, target: str | None = None, stamp: int | None = None) -> Attitude | None:
        """The IMU's, at the same time as `estimate`. None without recent samples that fit the ranges.

        Where odometry gives the robot's yaw, that takes the place of the IMU's.
        """
        target = self.site.target_name(target)
        track = self._timeline(target).present()
        if (own := self._imus[target].attitude(track, stamp)) and (
            heading := self._feeds[target].heading(track, stamp)
        ):
            return own._replace(yaw=heading.yaw, yaw_variance=heading.variance)
        return own

    def odometry_frame(self, target: str | None = None) -> OdometryFrame | None:
        """Where the odometry's frame lies in the site's. None until its yaw is known to 0.1 rad."""
        target = self.site.target_name(target)
        track = self._timeline(target).present()
        return self._feeds[target].frame(track)

    def odometry_health(self, target: str | None = None) -> OdometryHealth:
        target = self.site.target_name(target)
        track = self._timeline(target).present()
        return self._feeds[target].health(track)

    def particles(self, target: str | None = None) -> Array:
        """Positions of equal weight drawn from the belief, to show. Asking does not change the track."""
        track, count = self._timeline(target).present(), min(self.site.filter.particles or 200, _MOST_SHOWN)
        if track.stamp is None or not (weighted := track.hypotheses_at(track.stamp)):
            return np.empty((0, 3))
        counts = np.diff(np.round(count * np.cumsum([0.0, *(weight for weight, _ in weighted)]))).astype(int)
        drawn = zip(weighted, counts, strict=True)
        return np.vstack([each.model.in_site(each.filter.sample(self._shown, n), "position") for (_, each), n in drawn])

    def rivals(self, target: str | None = None, stamp: int | None = None) -> list[tuple[Array, float]]:
        """Other positions that fit too, such as a mirror image, each with its probability."""
        track = self._timeline(target).present()
        return [] if track.stamp is None else rivals_of(track.hypotheses_at(max(stamp or 0, track.stamp)))

    def fitted_positions(self, target: str | None, warnings: Sequence[TrackWarning]) -> dict[str, Array]:
        """Where the sensors stand that the target's `warnings` put elsewhere."""
        named = {name for warning in warnings if warning.code in ("misplaced", "swapped") for name in warning.sensors}
        found = fitted_positions(self._timeline(target).present().audit.explanations) if named else {}
        return {name: position for name, position in found.items() if name in named}

    def health(self, target: str | None = None, stamp: int | None = None) -> TrackHealth:
        timeline = self._timeline(target)
        track = timeline.present()
        best, screen = track.best or track.ancestor, self._intake(target).screen
        model, mean = (best.model, best.filter.mean) if best else (track.sound, np.zeros(track.sound.layout.size))
        return TrackHealth(
            track.status((track.stamp or 0) if stamp is None else stamp),
            track.heard,
            model.stretch(mean) - 1,
            self.site.calibration.offset + mean.item(model.layout.index("offset")),
            track.level.sigma,
            best.sensors.health() if best and track.free else {},
            {
                "readings": timeline.readings,
                **timeline.counts,
                "restarts": track.free.shown.fixes if track.free else 0,
                **screen.counts,
            },
        ).with_warnings(self.warnings(target))

    def warnings(self, target: str | None = None) -> list[TrackWarning]:
        """Those that hold now."""
        track, target = self._timeline(target).present(), self.site.target_name(target)
        return self._intakes[target].warnings() + warnings_of(track) + self._imus[target].warnings(track)

    def corrected_site(self, target: str | None = None) -> Site | None:
        """The site with the sensors' positions and offsets that the warnings name. None if they name none."""
        track = self._timeline(target).present()
        is_known = track.audit.explanations and not (track.is_young or track.audit.has_other_sign)
        return corrected(self.site, track.audit.explanations) if is_known else None

    def reset(self, target: str | None = None, keep_calibration: bool = False) -> None:
        """Forget one target, or with None, every target."""
        for name in self._timelines if target is None else [target]:
            timeline = self._timeline(name)
            if track := timeline.present() if keep_calibration else None:
                track.forget_position()
            timeline.restart(track)
            self._intakes[self.site.target_name(name)] = Intake(timeline)
            self._schedulers.pop(name, None)
            self._feeds[name].clear()
            self._imus[name].clear()

    def set_position(
        self, target: str | None, stamp: int, position: Array, covariance: Array, heading: Heading | None = None
    ) -> None:
        """Start a target's track afresh from a position and its 3 by 3 covariance. The calibration is kept.

        With odometry, `heading` gives the robot's present yaw at once.
        """
        timeline = self._timeline(target)
        position, covariance = np.asarray(position, dtype=float), np.asarray(covariance, dtype=float)
        if position.shape != (3,) or not (np.abs(position) <= FARTHEST).all():
            raise InputError(f"The position {reprlib.repr(position.tolist())} is not three numbers of a site's size.")
        usable = covariance.shape == (3, 3) and (np.abs(covariance) <= FARTHEST).all()
        if not usable or np.linalg.eigvalsh(covariance + covariance.T)[0] < -1e-9:
            raise InputError("The position's covariance must be 3 by 3, finite and positive semidefinite.")
        if heading is not None and not (math.isfinite(heading[0]) and 0 < heading[1] < math.inf):
            raise InputError(f"The heading is {heading}. Give a finite yaw and a positive variance.")
        track = timeline.present()
        track.place(stamp, position, (covariance + covariance.T) / 2, heading)
        timeline.restart(track)

    def warm_up(self, odometry: bool | None = None) -> None:
        """Load or compile the kernels now, so that the first readings do not wait for that.

        That includes those for `odometry`, by default if the site names any.
        """
        scratch = Tracker(self.site, targets=list(self._timelines)[:1])
        (target,), odometry = (
            scratch._timelines,
            bool(self.site.output.robot_odometry) if odometry is None else odometry,
        )
        if odometry:
            scratch.add_odometry(0, (0, 0), 0.0, target)
        if self.site.output.imu:
            scratch._timelines[target].switches.has_inputs = True
            scratch._imus[target].warm_up()
        scratch.set_position(
            target, 0, np.add(next(iter(self.site.sensors.values())).xyz, 1.0), np.eye(3), Heading(0.0, 0.1)
        )
        warm_up(scratch._timelines[target].present(), next(iter(self._codings.values())))

    def _intake(self, target: str | None) -> Intake:
        self._timeline(target)
        return self._intakes[self.site.target_name(target)]

    def _timeline(self, target: str | None) -> Timeline:
        if target not in self._timelines:
            target = self.site.target_name(target)
            if target not in self._timelines:
                raise InputError(f"This tracker does not follow the target {target!r}.")
        return self._timelines[target]
