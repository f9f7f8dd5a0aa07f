"""Tracks a site's targets from readings."""

import reprlib
import zlib
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.errors import InputError
from secure_tracking.site.devices import FARTHEST
from secure_tracking.site.site import Site
from secure_tracking.tracking.estimate import Estimate, TrackHealth
from secure_tracking.tracking.layout import Layout
from secure_tracking.tracking.pursuit import Pursuit
from secure_tracking.tracking.reference_scheduler import Referrer
from secure_tracking.tracking.timeline import Timeline
from secure_tracking.transport.coding import Coding
from secure_tracking.transport.reading import Bound, Reading
from secure_tracking.transport.reference import Reference

_MOST_SHOWN = 1000


class Tracker:
    """Takes readings at any times, and gives estimates at any times. Stamps are in ns.

    It follows `targets`, or all the site's. Where a method takes a target, None stands for the site's only one.
    The same seed and readings give the same track, whichever other targets are followed.
    """

    def __init__(self, site: Site, seed: int = 0, targets: Sequence[str] | None = None) -> None:
        self.site, self._shown = site, np.random.default_rng(seed)
        self._codings = {name: Coding(site, name) for name in site.sensors}
        self._referrers: defaultdict[str, Referrer] = defaultdict(Referrer)
        self._timelines = {}
        # Targets of one height share their layout, so that it stays in the processor's cache.
        layouts: dict[float | None, Layout] = {}
        for name in map(site.target_name, targets or site.targets):
            if (height := site.height_of(name)) not in layouts:
                layouts[height] = Layout(site, name)
            rng = np.random.default_rng([seed, zlib.crc32(name.encode())])
            self._timelines[name] = Timeline(Pursuit(layouts[height], rng), site.filter.late_window)

    def add(self, reading: Reading) -> Estimate | None:
        """Take a reading, and return its target's newest estimate, or None before the first fix."""
        self.update(reading)
        return self.estimate(reading.target)

    def update(self, reading: Reading) -> None:
        """Take a reading. One that is unusable raises InputError and changes nothing."""
        if reading.sensor not in self._codings:
            self.site.sensor(reading.sensor)
        self._timeline(reading.target).add(reading, self._codings[reading.sensor].evidence(reading))
        if self.site.link.coding == "innovation":
            self._referrers[reading.target].hear(reading)

    def references(self, target: str | None = None) -> list[Reference]:
        """With innovation coding, the references that the readings since the last call have made due."""
        target = self.site.target_name(target)
        timeline = self._timeline(target)
        return self._referrers[target].due(timeline.present(), target) if target in self._referrers else []

    def estimate(self, target: str | None = None, stamp: int | None = None) -> Estimate | None:
        """The estimate at the newest reading, or predicted to `stamp` if that is later. None before the first fix."""
        target = self.site.target_name(target)
        pursuit = self._timeline(target).present()
        if pursuit.stamp is None:
            return None
        stamp = pursuit.stamp if stamp is None else max(stamp, pursuit.stamp)
        if (belief := pursuit.belief_at(stamp)) is None:
            return None
        state, covariance = belief.kinematics()
        return Estimate(target, stamp, state[:3], state[3:], covariance, pursuit.status(stamp))

    def particles(self, target: str | None = None) -> Array:
        """Positions of equal weight drawn from the belief, to show. Asking does not change the track."""
        belief = self._timeline(target).present().belief
        count = min(self.site.filter.particles or 200, _MOST_SHOWN)
        return belief.positions(self._shown, count) if belief else np.empty((0, 3))

    def health(self, target: str | None = None, stamp: int | None = None) -> TrackHealth:
        timeline = self._timeline(target)
        pursuit = timeline.present()
        layout, mean = pursuit.layout, pursuit.mean
        return TrackHealth(
            pursuit.status((pursuit.stamp or 0) if stamp is None else stamp),
            pursuit.stamp,
            layout.stretch(mean) - 1,
            self.site.calibration.offset + float(mean[layout.offset]),
            pursuit.level.sigma,
            pursuit.agreement.health(),
            {**timeline.counts, "restarts": pursuit.restarts},
        )

    def reset(self, target: str | None = None, keep_calibration: bool = False) -> None:
        """Forget one target, or with None, every target."""
        for name in self._timelines if target is None else [target]:
            timeline = self._timeline(name)
            timeline.restart(timeline.present().successor() if keep_calibration else None)
            self._referrers.pop(name, None)

    def set_position(self, target: str | None, stamp: int, position: Array, covariance: Array) -> None:
        """Start a target's track afresh from a position and its 3 by 3 covariance. The calibration is kept."""
        timeline = self._timeline(target)
        position, covariance = np.asarray(position, dtype=float), np.asarray(covariance, dtype=float)
        if position.shape != (3,) or not (np.abs(position) <= FARTHEST).all():
            raise InputError(f"The position {reprlib.repr(position.tolist())} is not three numbers of a site's size.")
        usable = covariance.shape == (3, 3) and (np.abs(covariance) <= FARTHEST).all()
        if not usable or np.linalg.eigvalsh(covariance + covariance.T)[0] < -1e-9:
            raise InputError("The position's covariance must be 3 by 3, finite and positive semidefinite.")
        pursuit = timeline.present()
        pursuit.place(stamp, position, (covariance + covariance.T) / 2)
        timeline.restart(pursuit)

    def warm_up(self) -> None:
        """Load or compile the kernels now, so that the first readings do not wait for that."""
        scratch = Tracker(self.site, targets=list(self._timelines)[:1])
        (target,), (sensor, coding) = scratch._timelines, next(iter(self._codings.items()))
        scratch.set_position(target, 0, np.add(self.site.sensors[sensor].xyz, 1.0), np.eye(3))
        scratch.add(coding.decode(target, 10**8, coding.encode(1.7), Bound.NONE))
        scratch._timelines[target].present().warm_up()

    def _timeline(self, target: str | None) -> Timeline:
        if target not in self._timelines:
            target = self.site.target_name(target)
            if target not in self._timelines:
                raise InputError(f"This tracker does not follow the target {target!r}.")
        return self._timelines[target]
