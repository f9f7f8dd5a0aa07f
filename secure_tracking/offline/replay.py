"""Tracks readings that were received before: the frames of a bag, or another filter's run."""

from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

from tqdm import tqdm

from secure_tracking.crypto.frame import Header
from secure_tracking.crypto.keys import Keys
from secure_tracking.crypto.losses import LossCounter
from secure_tracking.crypto.packet import OVERHEAD
from secure_tracking.errors import FrameRejected, InputError
from secure_tracking.io.bags.frames import RecordedFrames
from secure_tracking.io.recording import ImuLog, OdometryLog, RangeLog
from secure_tracking.io.track_file import Track
from secure_tracking.offline.follower import Follower, reader_notes
from secure_tracking.offline.packets import Unpacked
from secure_tracking.offline.run import Run
from secure_tracking.site.site import Site
from secure_tracking.tracking.estimate import Estimate
from secure_tracking.transport.packet_layout import stamp_tolerance
from secure_tracking.transport.reading import Reading
from secure_tracking.transport.receiver import Receiver

# Paillier gains from batches, but all the references that one names must fit in the receiver's memory together.
_BATCH = 128
# A reference's id comes round again after 65,535 more, which take over a minute at the highest rate.
_MOST_AHEAD = 30 * 10**9
_WRONG_KEYS = "the keys do not match this bag"
_WRONG_SITE = "the site does not match this bag"
_CAUSES = {
    **dict.fromkeys(("unknown_key", "authentication"), _WRONG_KEYS),
    **dict.fromkeys(("mode", "link", "unknown_sensor", "unknown_target"), _WRONG_SITE),
}
_NO_REFERENCE = "They name references that the bag lacks. Record the references from the start of a run."


def run_recorded(
    site: Site,
    frames: RecordedFrames,
    keys: Keys,
    seed: int = 0,
    progress: bool = False,
    smooth: bool = False,
    odometry: Mapping[str, OdometryLog] | None = None,
    imu: Mapping[str, ImuLog] | None = None,
    rate: float | None = None,
) -> Run:
    """Decrypt and track a bag's frames. A frame counts once, but its age does not matter."""
    if site.link.wire == "compact":
        return refilter(
            _from_packets(site, frames, keys, odometry), site, seed, progress, smooth, None, odometry, imu, rate
        )
    losses = LossCounter()
    readings, rejections, details = _open(site, frames, keys, losses, progress)
    lost, earlier = (counter.total() for counter in losses.counts())
    counts = {
        "samples": len(frames.ranges),
        "frames": len(frames.ranges),
        "lost": lost,
        "payload_bits": sum(header.code_bits for header, _ in frames.ranges),
        "wire_bytes": sum(len(frame) for _, frame in frames.ranges),
        "references": len(frames.references),
        "feedback_bytes": sum(len(frame) for _, frame in frames.references),
    }
    notes = _notes(rejections, details)
    if earlier:
        notes.append(f"The sensors had sent {earlier} frames before the first of theirs that opened from this bag.")
    received = Run(
        site, Track.of([]), readings, counts, rejections, notes=[*frames.notes, *notes, *reader_notes(odometry)]
    )
    return refilter(received, site, seed, progress, smooth, None, odometry, imu, rate)


def check_keys(site: Site, frames: RecordedFrames, keys: Keys) -> None:
    """Raise InputError if these keys and this site open none of the frames."""
    if site.link.wire == "compact":
        _from_packets(site, frames, keys, None)
    else:
        _open(site, frames, keys, LossCounter(), progress=False)


def refilter(
    run: Run,
    site: Site,
    seed: int = 0,
    progress: bool = False,
    smooth: bool = False,
    log: RangeLog | None = None,
    odometry: Mapping[str, OdometryLog] | None = None,
    imu: Mapping[str, ImuLog] | None = None,
    rate: float | None = None,
) -> Run:
    """Track a run's readings under another site's filter. With its `log`, ranges that never arrived get rows too."""
    follower, run = (
        Follower(site, seed, odometry, smooth, imu, rate),
        replace(run, warnings=log.warnings if log else ()),
    )
    if log is None:
        instants = [(reading.stamp, reading.target) for reading in run.readings]
    else:
        targets = [site.target_name(name) for name in log.targets or [None]]
        instants = list(zip(log.stamps.tolist(), (targets[at] for at in log.target_index.tolist()), strict=True))
    rows = tqdm(dict.fromkeys(instants), site.filter.name, unit=" rows", leave=False, disable=not progress or None)
    slack = 0 if log is None else stamp_tolerance(site)
    return follower.finish(run, _estimates(follower, run.readings, rows, slack), progress)


def _estimates(
    follower: Follower, readings: Sequence[Reading], rows: Iterable[tuple[int, str]], slack: int
) -> Iterator[Estimate]:
    """A reading whose stamp was rounded up by as much as `slack` still counts for its own row."""
    taken, update = 0, follower.update
    for stamp, target in rows:
        while taken < len(readings) and readings[taken].stamp <= stamp + slack:
            update(readings[taken])
            taken += 1
        if (estimate := follower.row(target, stamp)) is not None:
            yield estimate._replace(stamp=stamp) if slack else estimate


def _from_packets(site: Site, frames: RecordedFrames, keys: Keys, odometry: Mapping[str, OdometryLog] | None) -> Run:
    if not frames.packets:
        raise InputError(f"{frames.where}: {_WRONG_SITE}, which holds frames and no packets. Give --wire frames.")
    try:
        found = Unpacked(site, keys, frames.packets)
    except InputError as error:
        raise InputError(f"{frames.where}: {_WRONG_KEYS} and its site. {error}") from None
    if not found.readings:
        raise _none_opens(frames, found.rejections, found.details)
    size = sum(len(packet) for _, packet in frames.packets)
    counts = {"samples": len(found.readings), "frames": len(frames.packets), "lost": found.lost, "wire_bytes": size}
    counts |= {"carried": len(found.readings), "payload_bits": 8 * sum(len(p) - OVERHEAD for _, p in frames.packets)}
    rejections = found.rejections + Counter(malformed=frames.malformed, mode=len(frames.ranges))
    notes = [*frames.notes, *_notes(rejections, found.details), *found.notes, *reader_notes(odometry)]
    return Run(site, Track.of([]), found.readings, counts, rejections, notes=notes)


def _notes(rejections: Mapping[str, int], details: Mapping[str, str]) -> list[str]:
    return [f"{rejections[reason]} frames were rejected as {reason}. {detail}" for reason, detail in details.items()]


def _none_opens(frames: RecordedFrames, rejections: Mapping[str, int], details: Mapping[str, str]) -> InputError:
    reason = max(details, key=rejections.__getitem__)
    return InputError(
        f"{frames.where}: {_CAUSES.get(reason, 'no frame opens')}. {rejections[reason]} of {len(frames.stamps)} "
        f"frames were rejected as {reason}. {details[reason]}"
    )


def _open(
    site: Site, frames: RecordedFrames, keys: Keys, losses: LossCounter, progress: bool
) -> tuple[list[Reading], Counter[str], dict[str, str]]:
    """The readings in time order, the rejections by reason, and the first detail of each. Raises if none opens."""
    if frames.packets and not frames.ranges:
        raise InputError(
            f"{frames.where}: {_WRONG_SITE}, which holds packets. Give --wire compact, and its --max-delay."
        )
    try:
        receiver = Receiver(site, keys)
    except InputError as error:
        raise InputError(f"{frames.where}: {_WRONG_KEYS} and its site. {error}") from None
    shelf, readings = _Shelf(receiver, frames.references), []
    rejections, details = +Counter(malformed=frames.malformed), {"reference": _NO_REFERENCE}
    ordered = sorted(frames.ranges, key=lambda entry: entry[0].stamp)
    for start in tqdm(range(0, len(ordered), _BATCH), "Decrypting", leave=False, disable=not progress or None):
        batch = ordered[start : start + _BATCH]
        for header, _ in batch:
            shelf.recall_for(header)
            losses.note_arrival(header)
        for (header, _), result in zip(batch, receiver.receive_many(frame for _, frame in batch), strict=True):
            if isinstance(result, FrameRejected):
                rejections[result.reason] += 1
                details.setdefault(result.reason, result.detail)
            else:
                losses.note_accepted(header)
                readings.append(result)
    details = {reason: detail for reason, detail in details.items() if rejections[reason]}
    if not readings:
        if not details:
            raise InputError(f"{frames.where}: the bag has references, but no ranges. Record the frames too.")
        raise _none_opens(frames, rejections, details)
    return readings, rejections, details


class _Shelf:
    """Recalls a reference when a frame names it. DDS keeps no order between topics, so the bag's cannot be trusted."""

    def __init__(self, receiver: Receiver, references: Sequence[tuple[Header, bytes]]) -> None:
        self._receiver = receiver
        self._waiting: defaultdict[tuple[int, int, int], list[tuple[int, bytes]]] = defaultdict(list)
        for header, frame in sorted(references, key=lambda entry: entry[0].stamp):
            self._waiting[header.sensor, header.target, header.reference].append((header.stamp, frame))

    def recall_for(self, header: Header) -> None:
        waiting = self._waiting.get((header.sensor, header.target, header.reference))
        if waiting:
            due = bisect_left(waiting, (header.stamp + _MOST_AHEAD,))
            for _, frame in waiting[:due]:
                # A forgery does no harm, and the frames that need a damaged one are counted.
                with suppress(FrameRejected):
                    self._receiver.recall(frame)
            del waiting[:due]
