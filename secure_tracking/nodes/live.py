"""Runs nodes until their work is done: a plan's as processes watched from this one, or a bag's node in this one."""

import math
import os
import signal
import sys
import time
from collections.abc import Callable
from typing import TYPE_CHECKING

import rclpy
from rclpy.signals import SignalHandlerOptions

from secure_tracking.errors import InputError
from secure_tracking.io.bags.writer import BagWriter
from secure_tracking.nodes import topics
from secure_tracking.nodes.observer import Observer
from secure_tracking.nodes.plan import Plan, Request, describe, planned
from secure_tracking.nodes.recorder import RecorderNode, Recording
from secure_tracking.nodes.spinner import Spinner
from secure_tracking.nodes.supervisor import Supervisor, stop_requests

if TYPE_CHECKING:
    from secure_tracking.nodes.player import PlayerNode

# Long enough for a slow machine to compile the filter.
_STARTUP_SECONDS = 180


def run_live(request: Request, record: bool, bag: BagWriter | None = None) -> Observer:
    """Run until the input or the duration ends, or until a signal. A node that dies raises InputError.

    `bag` gets the frames, the references and any simulated truth.
    """
    with stop_requests() as signals, planned(request) as plan:
        print(describe(plan, request), flush=True)
        rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
        observer = Observer(plan, record)
        truths = [f"{token}/truth" for token in topics.safe_names(plan.site.targets).values()]
        recording = bag and Recording(observer, bag, truths * (plan.source == "simulator"), relative=True)
        spinner = Spinner(observer)
        try:
            with Supervisor({node.full_name: node.command for node in plan.nodes}, spinner.briefly) as supervisor:
                deadline = time.monotonic() + _STARTUP_SECONDS
                while not (signals or observer.started):
                    if time.monotonic() > deadline:
                        raise InputError("The nodes cannot be heard over DDS. Check that UDP on loopback is allowed.")
                    spinner.briefly()
                    supervisor.check()
                if observer.started:
                    print("All nodes are up. Ctrl-C stops them.", flush=True)
                # A log or a simulation keeps the time itself, from its first range.
                limit = request.duration if plan.source == "topics" and request.duration else math.inf
                deadline = time.monotonic() + limit
                while not (signals or observer.finished) and time.monotonic() < deadline:
                    spinner.briefly()
                    supervisor.check()
                    if recording:
                        recording.check()
            spinner.briefly()
            if recording:
                recording.close()
        finally:
            spinner.close()
            rclpy.try_shutdown()
    return observer


def run_until_first_ends(plan: Plan) -> None:
    """Run until the plan's first node ends well, or until a signal. A node that dies raises InputError."""
    with stop_requests() as signals, Supervisor({node.full_name: node.command for node in plan.nodes}) as supervisor:
        first = supervisor.processes[plan.nodes[0].full_name]
        while not signals and first.poll() != 0:
            if any(process.poll() is not None for process in supervisor.processes.values()) and first.poll() != 0:
                supervisor.check()
            time.sleep(0.05)


def serve(make_node: Callable[[], "RecorderNode | PlayerNode"], arguments: list[str] | None) -> None:
    """Spin a node that has no site until it is done, or until a signal. Bad input ends the process with one line."""
    with stop_requests() as signals:
        try:
            try:
                rclpy.init(args=arguments, signal_handler_options=SignalHandlerOptions.NO)
            except RuntimeError as error:
                raise InputError(f"ROS did not start: {' '.join(str(error).split())}") from None
            _spin_until_done(make_node(), signals)
        except (InputError, OSError) as error:
            sys.exit(f"Error: {error}")
        finally:
            rclpy.try_shutdown()
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _spin_until_done(node: "RecorderNode | PlayerNode", signals: list[int]) -> None:
    launcher = node.parameters.get("launcher_pid", int, None, "End when this parent process does.", 1, 2**31 - 1)
    node.parameters.warn_of_unused()
    spinner = Spinner(node)
    try:
        while not (signals or node.is_done() or (launcher and os.getppid() != launcher)):
            spinner.briefly()
        node.finish()
    finally:
        spinner.close()
