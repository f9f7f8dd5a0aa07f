"""Where `track` finds a robot's odometry: in tables, in other bags, or in the bags of the ranges."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from secure_tracking.cli._bag_options import BagOptions, is_bag
from secure_tracking.errors import InputError
from secure_tracking.io.odometry.matching import odometry_by_target
from secure_tracking.io.odometry.odometry_file import read_odometry
from secure_tracking.io.recording import OdometryLog
from secure_tracking.io.tables.log_format import LogFormat
from secure_tracking.nodes.topics import safe_names
from secure_tracking.site.site import Site


def find_odometry(
    given: Sequence[Path],
    pattern: str | None,
    ranges: Sequence[Path],
    site: Site,
    stamps: np.ndarray,
    options: BagOptions,
    log_format: LogFormat,
) -> dict[str, OdometryLog]:
    """`pattern` is the topic that the user named. With no file `given`, the site's topic is used if it was recorded."""
    bags = [path for path in given or ranges if is_bag(path)]
    if pattern and not bags:
        raise InputError("--odometry-topic names a topic of a bag, but no bag is given. Leave it out.")
    found: list[dict] = [read_odometry(path, log_format) for path in given if path not in bags]
    if bags and (given or pattern or site.output.robot_odometry):
        found.append(_from_bags(bags, pattern, site, options, needed=bool(given or pattern)))
    logs: dict[str, OdometryLog] = {}
    for own in filter(None, found):
        for target, log in odometry_by_target(own, list(site.targets), stamps).items():
            if logs.setdefault(target, log) is not log:
                raise InputError(f"Two files hold odometry of {target}. Give one, or join them.")
    return logs


def _from_bags(
    paths: Sequence[Path], pattern: str | None, site: Site, options: BagOptions, needed: bool
) -> dict[str, OdometryLog]:
    from secure_tracking.io.bags.reader import Bag
    from secure_tracking.io.odometry.odometry_bag import ODOMETRY_TYPE, read_bag_odometry

    pattern, tokens = pattern or site.output.robot_odometry, safe_names(site.targets)
    if pattern and len(tokens) > 1 and "{target}" not in pattern:
        raise InputError(
            f"The odometry's topic is {pattern!r}, but the site has several targets. Put {{target}} in it."
        )
    with Bag(paths) as bag:
        bag.restrict(options.namespace or "")
        candidates = [topic for topic in bag.counts if topic.type == ODOMETRY_TYPE]
        topics: dict[str, list] = {}
        for target, token in tokens.items():
            name = (pattern or "").replace("{target}", token)
            exact = [topic for topic in bag.counts if topic.name.lstrip("/") == name.lstrip("/")]
            below = [topic for topic in candidates if topic.name.endswith(f"/{name}")]
            own = exact or below if pattern else candidates * (len(tokens) == 1)
            if len({topic.name for topic in own}) > 1:
                raise bag.error(f"the odometry could be on {bag.listing(own)}. Name one with --odometry-topic.")
            topics |= {target: own} if own else {}
        if needed and not topics:
            raise bag.error(
                f"no odometry was found. Name it with --odometry-topic. The bag has: {bag.listing(candidates)}."
            )
        return read_bag_odometry(bag, topics, all(s.source.stamp_on_arrival for s in site.sensors.values()))
