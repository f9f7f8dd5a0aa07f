"""Which nodes to start for a site, and with which parameters. `run` and the launch file follow it. Needs no ROS."""

import dataclasses
import json
import os
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from secure_tracking.crypto.key_files import load_keys, load_sensor_keys, save_keys
from secure_tracking.crypto.keys import generate_keys
from secure_tracking.errors import InputError
from secure_tracking.io.log_format import DETECT, LogFormat
from secure_tracking.io.range_log import read_ranges
from secure_tracking.io.recording import RangeLog
from secure_tracking.io.site_file import load_site
from secure_tracking.nodes import topics
from secure_tracking.nodes.supervisor import throwaway_folder
from secure_tracking.site.site import Site
from secure_tracking.tracking.receiver import Receiver


@dataclass(frozen=True)
class Request:
    """What the user asked for. `settings` overrides the site file, as in `{"link.cipher": "paillier"}`."""

    site: Path
    keys: Path | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)
    logs: Sequence[Path] = ()
    log_format: LogFormat = DETECT
    duration: float | None = None
    namespace: str = ""
    seed: int = 0
    use_sim_time: bool = False


@dataclass(frozen=True)
class NodePlan:
    executable: str
    namespace: str
    parameters: Mapping[str, Any]

    @property
    def arguments(self) -> list[str]:
        arguments = ["--ros-args", *(["-r", f"__ns:={self.namespace}"] if self.namespace else [])]
        for name, value in self.parameters.items():
            # JSON is YAML with all text quoted, so a file named 007 or `no` stays text.
            arguments += ["-p", f"{name}:={json.dumps(value, ensure_ascii=False)}"]
        return arguments

    @property
    def command(self) -> list[str]:
        return [sys.executable, "-m", f"secure_tracking.nodes.{self.executable}", *self.arguments]


@dataclass(frozen=True)
class Plan:
    """The nodes in the order in which data flows. `source` is simulator, log or topics."""

    site: Site
    source: str
    namespace: str
    nodes: Sequence[NodePlan]


@contextmanager
def planned(request: Request) -> Iterator[Plan]:
    """Check the request here, so that a mistake gets one message and not one from each node.

    Without keys it makes throwaway ones, which last until the block ends.
    """
    site = load_site(request.site).with_settings(request.settings)
    if request.namespace.strip("/") and not topics.is_topic(request.namespace.strip("/")):
        raise InputError(f"The namespace {request.namespace!r} is no ROS name. Use letters, digits, _ and /.")
    if request.logs:
        read_log(site, request.logs, request.log_format)
    else:
        topics.range_routes(site)
    with ExitStack() as stack:
        keys = request.keys
        if keys is None:
            keys = stack.enter_context(throwaway_folder("secure_tracking_keys_"))
            bits = 2048 if site.link.cipher == "paillier" else None
            save_keys(generate_keys(list(site.sensors), paillier_bits=bits), keys)
        else:
            Receiver(site, load_keys(keys))
            for sensor in site.sensors:
                load_sensor_keys(keys, sensor)
        yield _plan(request, site, keys)


def describe(plan: Plan, request: Request) -> str:
    names = ", ".join(node.executable for node in plan.nodes)
    source = {"simulator": "the simulator", "log": "the log", "topics": "the drivers' topics"}[plan.source]
    return f"Starting {names}. Ranges come from {source}{'' if request.keys else ', and the keys are throwaway'}."


def parse_settings(pairs: Iterable[str]) -> dict[str, Any]:
    """Read overrides such as `link.bits=12` or `motion.process_noise=[0.1,1]`. Each setting converts its own text."""
    settings: dict[str, Any] = {}
    for pair in pairs:
        name, _, value = (part.strip() for part in pair.partition("="))
        if not name or not value:
            raise InputError(f"{pair!r} does not give a setting. Write NAME=VALUE, as in link.bits=12.")
        settings[name] = value.strip("[]").split(",") if value.startswith("[") else value
    return settings


def read_log(site: Site, paths: Sequence[Path], log_format: LogFormat) -> RangeLog:
    """Read ranges that a sensor node can play."""
    log = read_ranges(paths, list(site.sensors), log_format)
    if not len(log):
        raise InputError(f"{paths[0]}: there is no usable range to play.")
    try:
        for target in log.targets or [None]:
            site.target_name(target)
    except InputError as error:
        raise InputError(f"{paths[0]}: its targets are not the site's. {error}") from None
    return log


def _plan(request: Request, site: Site, keys: Path) -> Plan:
    source = "log" if request.logs else "simulator" if site.simulation.enabled else "topics"
    shared = {"site": str(request.site.absolute()), **request.settings, "launcher_pid": os.getpid()}
    if request.use_sim_time:
        shared["use_sim_time"] = True
    first_target = next(iter(topics.safe_names(site.targets).values()))
    playback: dict[str, Any] = {"wait_for": [topics.FRAMES, topics.READINGS, f"{first_target}/pose"]}
    if request.duration is not None:
        playback["duration"] = request.duration
    own: dict[str, dict[str, Any]] = {
        "simulator": {"seed": request.seed, **playback},
        "sensor": {"keys": str(keys.absolute())},
        "decryptor": {"keys": str(keys.absolute())},
        "estimator": {"seed": request.seed},
    }
    if source != "simulator":
        del own["simulator"]
    if source == "log":
        stated = {f"log_format.{k}": v for k, v in dataclasses.asdict(request.log_format).items() if v is not None}
        own["sensor"] |= {"log": [str(log.absolute()) for log in request.logs], **stated, **playback}
    namespace = f"/{request.namespace.strip('/')}".rstrip("/")
    return Plan(site, source, namespace, [NodePlan(name, namespace, shared | values) for name, values in own.items()])
