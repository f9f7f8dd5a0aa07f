"""What `track` takes from bags: frames or plain ranges, and perhaps the truth."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from secure_tracking.cli._bag_options import BagOptions, is_bag
from secure_tracking.errors import InputError
from secure_tracking.io.bags.decoding import Decoder
from secure_tracking.io.bags.frames import RecordedFrames, find_frames, read_frames
from secure_tracking.io.bags.poses import read_paths
from secure_tracking.io.bags.ranges import match_topics, read_plain_ranges
from secure_tracking.io.bags.reader import Bag
from secure_tracking.io.bags.topic import Topic
from secure_tracking.io.ranges.range_fit import check_fit
from secure_tracking.io.recording import RangeLog, Trajectory
from secure_tracking.io.tables.log_format import LogFormat
from secure_tracking.nodes.topics import range_sources, safe_names
from secure_tracking.site.site import Site

# A frame does not show these, so the receiver could not refuse a change to them.
_SENDERS_ONLY = ("link.sample_every", "link.access", "link.access_slot", "link.dropout")


def read_bags(
    paths: Sequence[Path],
    site: Site | None,
    overrides: Mapping[str, Any],
    options: BagOptions,
    log_format: LogFormat,
    has_keys: bool,
    has_truth: bool,
) -> tuple[Site, RangeLog | RecordedFrames, np.ndarray, dict[str, Trajectory]]:
    """Return the site, the recording, its stamps, and the true paths that the bags hold."""
    for path in paths:
        if not is_bag(path):
            raise InputError(f"{path} is not a bag, but another input is. Track logs and bags apart.")
    if has_truth and options.truth_topic:
        raise InputError("Give --truth or --truth-topic, not both.")
    with Bag(paths) as bag:
        if site is None:
            raise bag.error("a bag does not say where its sensors are. Give --site or --sensors.")
        bag.restrict(options.namespace or "")
        site = site.with_settings(overrides)
        if options.targets:
            names = [name.strip() for name in options.targets.split(",")]
            site = Site.parse({**site.changes(), "targets": {n: site.changes()["targets"].get(n) for n in names}})
        source = options.source | ({"unit": log_format.range_unit} if log_format.range_unit else {})
        frames = {} if source else find_frames(bag)
        recording: RangeLog | RecordedFrames
        if frames and (has_keys or not match_topics(bag, range_sources(site))):
            if not has_keys:
                raise bag.error("its ranges are encrypted. Give --keys, with the key folder of the recorded run.")
            for name in (name for name in _SENDERS_ONLY if name in overrides):
                raise bag.error(f"the sensors applied {name} before these frames were recorded. Leave that flag out.")
            recording = read_frames(bag, frames)
            stamps = np.array([header.stamp for header, _ in recording.ranges] or [0])
        else:
            site = _with_source(bag, site, source)
            recording = read_plain_ranges(bag, site, match_topics(bag, range_sources(site)))
            check_fit(recording.uncensored(), {name: sensor.position for name, sensor in site.sensors.items()})
            stamps = recording.stamps
        on_arrival = isinstance(recording, RangeLog) and all(s.source.stamp_on_arrival for s in site.sensors.values())
        truth = {} if has_truth else read_paths(bag, _truth_topics(bag, site, options.truth_topic), on_arrival)
    return site, recording, stamps, truth


def _with_source(bag: Bag, site: Site, source: Mapping[str, Any]) -> Site:
    """The site with these changes to each sensor's source. A topic that is not named is looked for."""
    values = site.changes()
    for sensor in values["sensors"].values():
        sensor["source"] = {**sensor.get("source", {}), **source}
    site = Site.parse(values)
    sources = range_sources(site)
    if match_topics(bag, sources):
        return site
    field = source.get("range_field", "range").partition(".")[0]
    fitting = [topic for topic in bag.counts if _has_field(bag, topic, field)]
    if len({topic.name for topic in fitting}) == 1 and not any(s.source.topic for s in site.sensors.values()):
        return _with_source(bag, site, {**source, "topic": fitting[0].name})
    raise bag.error(
        f"there are no frames, and no ranges on {next(iter(sources))}{' or the like' * (len(sources) > 1)}. "
        f"Name the ranges with --topic and --range-field. The bag has: {bag.listing(fitting)}."
    )


def _has_field(bag: Bag, topic: Topic, field: str) -> bool:
    try:
        return hasattr(next(Decoder(bag).messages([topic]))[1], field)
    except (InputError, StopIteration):
        return False


def _truth_topics(bag: Bag, site: Site, pattern: str | None) -> dict[str, list[Topic]]:
    tokens = safe_names(site.targets)
    if pattern is None:
        found = {
            target: [t for t in bag.counts if t.name.endswith(f"/{token}/truth") and t.type.endswith("/PoseStamped")]
            for target, token in tokens.items()
        }
        return {target: own for target, own in found.items() if len({topic.name for topic in own}) == 1}
    if len(tokens) > 1 and "{target}" not in pattern:
        raise InputError(f"--truth-topic is {pattern!r}, but the site has several targets. Put {{target}} in it.")
    names = {target: pattern.replace("{target}", token) for target, token in tokens.items()}
    recorded = {topic.name.lstrip("/") for topic in bag.counts}
    present = {target: name for target, name in names.items() if name.lstrip("/") in recorded}
    return {target: bag.named(name) for target, name in (present or names).items()}
