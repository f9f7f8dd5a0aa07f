"""The live benchmark: how large a fleet the nodes keep up with, on loopback, beside a bare relay."""

import gc
import os
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import rclpy
from rclpy.signals import SignalHandlerOptions

from secure_tracking.arrays import Array
from secure_tracking.errors import InputError
from secure_tracking.experiments.benchmarks.figures import Figure, duration
from secure_tracking.experiments.benchmarks.memory import resident
from secure_tracking.experiments.benchmarks.simulated import ring_site
from secure_tracking.io.sites.site_file import save_site
from secure_tracking.nodes.benchmark.load import LoadNode
from secure_tracking.nodes.launchers.loopback import stay_on_loopback
from secure_tracking.nodes.launchers.plan import Request, planned
from secure_tracking.nodes.launchers.supervisor import Supervisor, stop_requests
from secure_tracking.nodes.runtime.spinner import Spinner

FLEETS = (1, 2, 3, 4, 6, 8, 12, 18, 25, 35, 50, 70, 100, 140, 200)
_GOAL_FLEET, _GOAL_LATENCY, _GOAL_MEMORY = 50, 0.02, 300
_PAILLIER_FLEET, _ROUNDS = 20, {"link.cipher": "paillier", "link.sender": "target", "link.wire": "compact"}
# Every track makes its first fix in the same moment. Latency counts from after that, and loss from the first range.
_SETTLING, _MEASURED, _GOAL_MEASURED = 1.0, 6.0, 20.0
# Long enough for the last ranges to be worked off, and for the diagnostics that count them.
_DRAINING = 3.5
_STARTUP = 180.0


class Setup(NamedTuple):
    settings: Mapping[str, Any] | None  # of the site. With None, the relay runs in place of the nodes.
    in_rounds: bool = False
    together: bool = False  # decryptor and estimator in one node


_XOR_SETUPS = {
    "single ranges": Setup({}),
    "in rounds": Setup({}, in_rounds=True),
    "in rounds, `--together`": Setup({}, in_rounds=True, together=True),
}


class Trial(NamedTuple):
    sent: int
    lost: int
    median: float  # s, from range to pose
    tail: float  # the 99th percentile
    rmse: float | None
    memory: float  # MB: the largest node's peak
    stolen: float  # the share of the cores' time that a virtual machine's host gave to others

    @property
    def holds(self) -> bool:
        return self.lost == 0 and self.tail < _GOAL_LATENCY

    @property
    def text(self) -> str:
        times = f"median {duration(self.median)}, 99% within {duration(self.tail)}"
        error = "" if self.rmse is None else f", RMSE {self.rmse:.3f} m"
        stolen = f", while the host took {self.stolen:.0%} of the cores" if self.stolen >= 0.01 else ""
        return f"{self.lost:,} of {self.sent:,} lost, {times}{error}{stolen}"


def measure(folder: Path, effort: float = 1.0) -> Iterator[Figure]:
    stay_on_loopback()
    trial = partial(run_trial, folder, max(_MEASURED * effort, 1.0))
    long_trial = partial(run_trial, folder, max(_GOAL_MEASURED * effort, 1.0), targets=_GOAL_FLEET)
    goal = f"none lost, 99% within {duration(_GOAL_LATENCY)}"
    for name, setup in _XOR_SETUPS.items():
        ours, bare = long_trial(setup), long_trial(Setup(None, setup.in_rounds))
        work, ratio = f"Live, XOR, {_GOAL_FLEET} targets, {name}", f"{ours.tail / bare.tail:.3g} times the relay's 99%"
        yield Figure(work, ours.text, f"relay: {bare.text}", ratio, goal, ours.holds)
    for name, setup in _XOR_SETUPS.items():
        yield Figure(f"Largest fleet, XOR, {name}", largest_fleet(partial(trial, setup), _GOAL_FLEET))
    ours, bare = (long_trial(Setup(settings, True), targets=_PAILLIER_FLEET) for settings in (_ROUNDS, None))
    work, ratio = (
        f"Live, Paillier, {_PAILLIER_FLEET} targets, a round in a packet",
        f"{ours.tail / bare.tail:.3g} times the relay's 99%",
    )
    yield Figure(work, ours.text, f"relay: {bare.text}", ratio, goal, ours.holds)
    yield Figure(
        "Largest fleet, Paillier, a round in a packet", largest_fleet(partial(trial, Setup(_ROUNDS, True)), 12)
    )
    paillier = partial(trial, Setup({"link.cipher": "paillier"}))
    yield Figure("Largest fleet, Paillier, single ranges", largest_fleet(paillier, 4))
    yield Figure("Largest fleet, relay, single ranges", "", largest_fleet(partial(trial, Setup(None)), 100))
    for name in ("gaussian-pf", "bootstrap-pf"):
        peak = trial(Setup({"filter.name": name, "filter.particles": 10_000}, together=True), 1).memory
        work = f"Largest node, one target, `{name}` with 10,000 particles"
        yield Figure(work, f"{peak:.0f} MB at the peak", goal=f"under {_GOAL_MEMORY} MB", met=peak < _GOAL_MEMORY)


def largest_fleet(trial: Callable[[int], Trial], first: int) -> str:
    """Walk up or down `FLEETS` from `first`, to a size that holds next to one that does not."""
    run, index = cache(trial), FLEETS.index(first)
    while index >= 0 and not run(FLEETS[index]).holds:
        index -= 1
    if index < 0:
        return f"none: with one target, {run(FLEETS[0]).text}"
    while index + 1 < len(FLEETS) and run(FLEETS[index + 1]).holds:
        index += 1
    beyond = f"not {FLEETS[index + 1]}" if index + 1 < len(FLEETS) else "the most tried"
    return f"{FLEETS[index]} targets (99% within {duration(run(FLEETS[index]).tail)}), {beyond}"


def run_trial(folder: Path, seconds: float, setup: Setup, targets: int) -> Trial:
    """Run the nodes as `run` starts them, with a pose for each reading."""
    settings, in_rounds, together = setup
    site = ring_site(targets=targets).with_settings({"output.trigger": "reading", **(settings or {})})
    site_file, namespace = folder / "fleet.yaml", f"bench_{os.getpid()}"
    save_site(site, site_file)
    with ExitStack() as stack:
        signals = stack.enter_context(stop_requests())
        commands: dict[str, Sequence[str]]
        if settings is None:
            module = [sys.executable, "-m", "secure_tracking.nodes.benchmark.relay"]
            commands = {"relay": [*module, str(site_file), namespace, str(os.getpid())]}
        else:
            plan = stack.enter_context(planned(Request(site_file, namespace=namespace, together=together)))
            commands = {node.full_name: node.command for node in plan.nodes}
        rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
        stack.callback(rclpy.try_shutdown)
        load = LoadNode(site, namespace, _SETTLING + seconds, in_rounds)
        spinner = Spinner(load)
        stack.callback(spinner.close)
        supervisor = stack.enter_context(Supervisor(commands, spinner.briefly))
        # A collection in this process would pass for the nodes' latency.
        gc.disable()
        stack.callback(gc.enable)

        def arrived() -> int:
            return load.poses if settings is None else load.tracked()

        def wait(done: Callable[[], bool], patience: float, action: Callable[[], None] = lambda: None) -> bool:
            deadline = time.monotonic() + patience
            while not done() and time.monotonic() < deadline:
                action()
                spinner.briefly()
                supervisor.check()
                if signals:
                    raise KeyboardInterrupt
            return done()

        if not wait(lambda: load.connected, _STARTUP, load.greet):
            raise InputError("The nodes cannot be heard over DDS. Check that UDP on loopback is allowed.")
        wait(lambda: False, _DRAINING)
        greetings, before = arrived(), _core_times()
        load.start()
        wait(lambda: load.finished, seconds + _STARTUP)
        spent = _core_times() - before
        wait(lambda: False, _DRAINING)
        memory = max(resident(process.pid, peak=True) for process in supervisor.processes.values())
    waits = np.sort(load.latencies(_SETTLING))
    lost, rmse = load.sent + greetings - arrived(), None if settings is None else load.rmse(_SETTLING)
    median, tail = waits[len(waits) // 2], waits[len(waits) * 99 // 100]
    return Trial(load.sent, lost, median, tail, rmse, memory, spent[-1] / max(spent.sum(), 1))


def _core_times() -> Array:
    """What all cores have spent on each kind of work, in ticks. The last kind is time that the host took."""
    try:
        return np.array(Path("/proc/stat").read_text(encoding="ascii").split()[1:9], dtype=float)
    except OSError:
        return np.zeros(1)
