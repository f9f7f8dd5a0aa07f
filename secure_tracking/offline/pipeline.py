"""The whole pipeline in one process: the same senders, receiver and tracker that the nodes run."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from itertools import chain

import numpy as np
from tqdm import tqdm

from secure_tracking.crypto.frame import Kind
from secure_tracking.crypto.keys import Keys, generate_keys
from secure_tracking.errors import FrameRejected
from secure_tracking.io.bags.driver_log import DriverLog
from secure_tracking.io.ranges.one_way import as_differences
from secure_tracking.io.recording import ImuLog, OdometryLog, RangeLog
from secure_tracking.io.track_file import Track
from secure_tracking.offline.follower import Follower, reader_notes
from secure_tracking.offline.packets import Sample, Unpacked, packed
from secure_tracking.offline.replay import refilter
from secure_tracking.offline.run import Run
from secure_tracking.site.site import Site
from secure_tracking.tracking.estimate import Estimate
from secure_tracking.transport.keyed_site import keyed_site
from secure_tracking.transport.reading import Bound, Reading
from secure_tracking.transport.receiver import Receiver
from secure_tracking.transport.sender import Sender
from secure_tracking.transport.uplink import Uplink

# Frames are decrypted this many at a time, which makes Paillier several times as quick.
_BATCH = 512

Tap = Callable[[Kind, int, bytes], None]
_BOUNDS = tuple(Bound)


def run_offline(
    site: Site,
    log: RangeLog,
    keys: Keys | None = None,
    seed: int = 0,
    progress: bool = False,
    smooth: bool = False,
    tap: Tap | None = None,
    odometry: Mapping[str, OdometryLog] | None = None,
    imu: Mapping[str, ImuLog] | None = None,
    rate: float | None = None,
) -> Run:
    """Track a log. With no keys, it makes throwaway ones. The track does not depend on them.

    `tap` is called with the kind, the stamp and the bytes of each frame on the link. `odometry` and `imu` are by
    target. With a `rate` in Hz, the rows are at its ticks.
    """
    keys = keys or throwaway_keys(site)
    site = keyed_site(site, keys.sensors.__contains__)
    if site.is_one_way and log.reference_index is None:
        log = as_differences(log, site.extent)
    missing = [f"{log.missing} ranges were zero, negative, NaN or empty, and count as missing."] * bool(log.missing)
    notes = [*log.notes, *missing, *reader_notes(odometry)]
    if site.link.wire == "compact":
        run = _through_packets(site, log, keys, seed, tap, progress)
        return refilter(replace(run, notes=notes), site, seed, progress, smooth, log, odometry, imu, rate)
    pipeline = _Pipeline(site, keys, seed, tap, Follower(site, seed, odometry, smooth, imu, rate))
    run = Run(site, Track.of([]), pipeline.readings, {}, pipeline.rejections, notes=notes, warnings=log.warnings)
    run = pipeline.follower.finish(run, pipeline.estimates(_batches(site, log, progress)), progress)
    return replace(run, counts=sum((sender.counts for sender in pipeline.senders.values()), pipeline.feedback))


def throwaway_keys(site: Site) -> Keys:
    return generate_keys(site.senders, paillier_bits=2048 if site.link.cipher == "paillier" else None)


def _through_packets(site: Site, log: RangeLog, keys: Keys, seed: int, tap: Tap | None, progress: bool) -> Run:
    uplink = Uplink(site, site.sensors, dict.fromkeys(site.senders, keys), np.random.default_rng(seed))
    packets = list(packed(site, uplink, chain.from_iterable(_batches(site, log, progress))))
    if tap:
        for time, packet in packets:
            tap(Kind.RANGE, time, packet)
    found = Unpacked(site, keys, packets)
    return Run(site, Track.of([]), found.readings, sum(uplink.counts().values(), Counter()), found.rejections)


def _batches(site: Site, log: RangeLog, progress: bool) -> Iterator[list[Sample]]:
    targets = [site.target_name(name) for name in log.targets or [None]]
    bounds = log.bounds if isinstance(log, DriverLog) else np.zeros(len(log), np.int8)
    bar = tqdm(total=len(log), unit=" ranges", unit_scale=True, disable=None if progress else True, leave=False)
    for start in range(0, len(log), _BATCH):
        rows = slice(start, start + _BATCH)
        batch = list(
            zip(
                log.stamps[rows].tolist(),
                log.ranges[rows].tolist(),
                map(log.sensors.__getitem__, log.sensor_index[rows].tolist()),
                map(targets.__getitem__, log.target_index[rows].tolist()),
                map(_BOUNDS.__getitem__, bounds[rows].tolist()),
                log.references(rows),
                strict=True,
            )
        )
        yield batch
        bar.update(len(batch))
    bar.close()


class _Pipeline:
    def __init__(self, site: Site, keys: Keys, seed: int, tap: Tap | None, follower: Follower) -> None:
        self._tap = tap
        self._site, self._keys, self._rng = site, keys, np.random.default_rng(seed)
        self._receiver, self.follower = Receiver(site, keys), follower
        self.senders: dict[str, Sender] = {}
        self.readings: list[Reading] = []
        self.rejections: Counter[str] = Counter()
        self.feedback: Counter[str] = Counter()

    def estimates(self, batches: Iterator[list[Sample]]) -> Iterator[Estimate]:
        """One estimate for each target and stamp, also where the link delivered nothing."""
        now = 0
        due: dict[str, None] = {}
        if feeds_back := self._site.link.coding == "innovation":
            # How a range is coded depends on those before it.
            batches = ([sample] for batch in batches for sample in batch)
        update, row, keep = self.follower.update, self.follower.row, self.readings.append
        for batch in batches:
            # Nothing is sent before the first reading is asked for, so a range is coded after the feedback before it.
            delivered = self._deliver(batch)
            for stamp, _, _, target, _, _ in batch:
                if stamp != now:
                    for own in due:
                        if (estimate := row(own, now)) is not None:
                            yield estimate
                    if feeds_back:
                        self._feed_back(due)
                    now, due = stamp, {}
                due[target] = None
                if (reading := next(delivered)) is not None:
                    update(reading)
                    keep(reading)
        yield from filter(None, (row(own, now) for own in due))

    def _feed_back(self, targets: dict[str, None]) -> None:
        link = self._site.link
        for reference in (reference for target in targets for reference in self.follower.tracker.references(target)):
            if (frame := self._receiver.refer(reference)) is not None:
                self.feedback.update(references=1, feedback_bytes=len(frame))
                if self._tap:
                    self._tap(Kind.REFERENCE, reference.stamp, frame)
                if not (link.emulate and self._rng.random() < link.dropout):
                    self.senders[reference.sensor].take_reference(frame)

    def _deliver(self, batch: list[Sample]) -> Iterator[Reading | None]:
        frames = [
            (self.senders.get(sensor) or self._new_sender(sensor)).send(stamp, distance, target, bound, reference)
            for stamp, distance, sensor, target, bound, reference in batch
        ]
        if self._tap:
            for sample, frame in zip(batch, frames, strict=True):
                if frame is not None:
                    self._tap(Kind.RANGE, sample[0], frame)
        received = iter(self._receiver.receive_many(frame for frame in frames if frame is not None))
        for frame in frames:
            result = None if frame is None else next(received)
            if isinstance(result, FrameRejected):
                self.rejections[result.reason] += 1
                result = None
            yield result

    def _new_sender(self, sensor: str) -> Sender:
        self.senders[sensor] = Sender(self._site, sensor, self._keys, self._rng)
        return self.senders[sensor]
