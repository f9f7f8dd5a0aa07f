"""Which nodes replay a bag. `play --site` and replay.launch.py follow it. Needs no ROS."""

import itertools
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from secure_tracking.crypto.key_files import load_keys
from secure_tracking.errors import InputError
from secure_tracking.experiments.replay import check_keys
from secure_tracking.io.bags.decoding import Decoder
from secure_tracking.io.bags.frames import find_frames, read_frames
from secure_tracking.io.bags.ranges import match_topics
from secure_tracking.io.bags.reader import Bag
from secure_tracking.io.site_file import load_site
from secure_tracking.nodes import topics
from secure_tracking.nodes.plan import NodePlan, Plan, Request, parse_settings, planned
from secure_tracking.site.site import Site

# Each launch argument's default and description. None means that it must be given.
ARGUMENTS = {
    "bag": (None, "The bag's folder, or one of its files."),
    "site": (None, "The site file of the recorded run."),
    "keys": ("", "The key folder of the recorded run. A bag of plain ranges needs none."),
    "filter": ("", "A filter, such as gaussian-pf or tobit. Empty: the site's."),
    "settings": ("", "Further overrides, with spaces between them: 'filter.particles=500 output.rate=50'."),
    "rate": ("1.0", "Speed, as a multiple of real time."),
    "loop": ("false", "Start again at the end."),
    "topics": ("", "Further topics of the bag to play, such as odometry, with spaces between them."),
    "namespace": ("", "The namespace of the nodes. Empty: the recorded one."),
    "rviz": ("true", "Start RViz, if it is installed."),
}
_CHECKED_FRAMES = 2000


@dataclass(frozen=True)
class Replay:
    bag: Path
    request: Request
    player: Mapping[str, Any] = field(default_factory=dict)  # its parameters, such as rate and loop
    topics: Sequence[str] = ()


def replay_of(values: Mapping[str, str]) -> Replay:
    """What the launch file's arguments ask for. The player checks its own."""
    settings = parse_settings(values["settings"].split()) | (
        {"filter.name": values["filter"]} if values["filter"] else {}
    )
    keys = Path(values["keys"]).expanduser() if values["keys"] else None
    request = Request(
        Path(values["site"]).expanduser(), keys, settings, namespace=values["namespace"], use_sim_time=True
    )
    player = {name: values[name] for name in ("rate", "loop")}
    return Replay(Path(values["bag"]).expanduser(), request, player, values["topics"].split())


@contextmanager
def planned_replay(replay: Replay) -> Iterator[Plan]:
    """The player comes first. It plays only the nodes' inputs, since recorded outputs would clash with theirs."""
    request = replay.request
    site = load_site(request.site).with_settings(request.settings)
    if request.namespace.strip("/") and not topics.is_topic(request.namespace.strip("/")):
        raise InputError(f"The namespace {request.namespace!r} is no ROS name. Use letters, digits, _ and /.")
    with ExitStack() as stack:
        with Bag(replay.bag) as bag:
            further = [topic.name for name in replay.topics for topic in bag.named(name)]
            if find_frames(bag) and (request.keys or not match_topics(bag, topics.range_sources(site))):
                nodes, inputs, recorded = _for_frames(bag, site, request)
            else:
                nodes, inputs, recorded = _for_ranges(bag, site, request, stack)
            truths = {f"{recorded}/{token}/truth" for token in topics.safe_names(site.targets).values()}
            further += [topic.name for topic in bag.counts if topic.name in truths]
        namespace = nodes[0].namespace
        # A driver's absolute topic stays where it is, whatever the nodes' namespace.
        fixed = nodes[0].executable == "sensor" and any(name.startswith("/") for name in topics.range_sources(site))
        player = {
            **replay.player,
            "bag": str(replay.bag.absolute()),
            "topics": sorted({*inputs, *further}),
            "strip_namespace": "" if fixed else recorded,
            "lead_in": site.link.max_lead + site.link.max_age,
            "wait_for": [f"{namespace}/{node.executable}" for node in nodes],
            "launcher_pid": os.getpid(),
        }
        yield Plan(site, "bag", namespace, [NodePlan("player", "" if fixed else namespace, player), *nodes])


def _for_frames(bag: Bag, site: Site, request: Request) -> tuple[list[NodePlan], list[str], str]:
    """The nodes, the topics that they need, and the namespace in which those were recorded."""
    if request.keys is None:
        raise bag.error("its ranges are encrypted. Give the key folder of the recorded run as the keys.")
    frames, wanted = find_frames(bag), f"/{request.namespace.strip('/')}".rstrip("/")
    homes = {topic.name.rpartition("/")[0] for topic in frames if topic.name.endswith(f"/{topics.FRAMES}")}
    if not homes:
        raise bag.error(
            f"no topic is named {topics.FRAMES}. Start the nodes yourself, remapped: {bag.listing(frames)}."
        )
    if len(homes) > 1 and wanted not in homes:
        raise bag.error(f"it has frames in several namespaces: {bag.listing(frames)}. Give one as the namespace.")
    recorded = wanted if wanted in homes else homes.pop()
    inputs = [topic for topic in frames if topic.name.rpartition("/")[0] == recorded]
    check_keys(site, read_frames(bag, inputs, _CHECKED_FRAMES), load_keys(request.keys))
    shared = {
        "site": str(request.site.absolute()),
        **request.settings,
        "launcher_pid": os.getpid(),
        "use_sim_time": True,
    }
    own: dict[str, dict[str, Any]] = {
        "decryptor": {"keys": str(request.keys.absolute()), "replay": True},
        "estimator": {"seed": request.seed},
    }
    nodes = [NodePlan(name, wanted or recorded, {**shared, **values}) for name, values in own.items()]
    return nodes, [topic.name for topic in inputs], recorded


def _for_ranges(bag: Bag, site: Site, request: Request, stack: ExitStack) -> tuple[list[NodePlan], list[str], str]:
    sources = match_topics(bag, topics.range_sources(site))
    if not sources:
        raise bag.error(
            f"there are no frames, and no ranges where the site's source.topic says. It has: {bag.listing()}."
        )
    topic, fields = next(iter(sources.items()))
    recorded = topic.name.removesuffix(fields.topic).rstrip("/")
    lags = [
        (message.time - found.stamp) / 1e9
        for message, decoded in itertools.islice(Decoder(bag).messages(sources), _CHECKED_FRAMES)
        for found in sources[message.topic].read(decoded, lambda reason, detail: None)
        if found.stamp
    ]
    # A bag that was played and recorded again has stamps far from its own times, which the clock follows.
    foreign = 2 * sum(not -site.link.max_lead <= lag <= site.link.max_age for lag in lags) > len(lags)
    settings = {**request.settings, "simulation.enabled": False}
    namespace = request.namespace or recorded
    live = Request(request.site, request.keys, settings, namespace=namespace, seed=request.seed, use_sim_time=True)
    extra = {"sensor": {"stamp_on_arrival": True}} if foreign else {}
    nodes = [
        NodePlan(node.executable, node.namespace, {**node.parameters, **extra.get(node.executable, {})})
        for node in stack.enter_context(planned(live)).nodes
    ]
    return nodes, [topic.name for topic in sources], recorded
