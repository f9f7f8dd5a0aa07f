"""Runs a plan's nodes as processes, and watches them from this one."""

import math
import time

import rclpy
from rclpy.signals import SignalHandlerOptions

from secure_tracking.errors import InputError
from secure_tracking.nodes.observer import Observer
from secure_tracking.nodes.plan import Request, describe, planned
from secure_tracking.nodes.spinner import Spinner
from secure_tracking.nodes.supervisor import Supervisor, stop_requests

# Long enough for a slow machine to compile the filter.
_STARTUP_SECONDS = 180


def run_live(request: Request, record: bool) -> Observer:
    """Run until the input or the duration ends, or until a signal. A node that dies raises InputError."""
    with stop_requests() as signals, planned(request) as plan:
        print(describe(plan, request), flush=True)
        rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
        observer = Observer(plan, record)
        spinner = Spinner(observer)
        try:
            with Supervisor({node.executable: node.command for node in plan.nodes}, spinner.briefly) as supervisor:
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
            spinner.briefly()
        finally:
            spinner.close()
            rclpy.try_shutdown()
    return observer
