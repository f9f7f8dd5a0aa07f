"""The life of a node's process: start, spin, and end cleanly."""

import atexit
import faulthandler
import gc
import os
import signal
import sys
from collections.abc import Callable
from functools import partial

import rclpy
from rclpy.signals import SignalHandlerOptions

from secure_tracking.compile_notice import compile_notice
from secure_tracking.errors import InputError, describe_failure
from secure_tracking.nodes.launchers.supervisor import CLASH_STATUS, stop_requests
from secure_tracking.nodes.runtime.peer import PeerNode
from secure_tracking.nodes.runtime.spinner import Spinner

_LONGEST_ENDING = 15  # s


class _Stopped(BaseException):
    """A signal came while the node compiled. numba would take an Exception for a fault in the kernel."""


def run_node(make_node: Callable[[], PeerNode], arguments: list[str] | None = None) -> None:
    """Spin until a signal, or until the node is done. Bad input ends the process with one line, and the status 1."""
    with stop_requests() as signals:
        try:
            start_ros(arguments)
            with compile_notice(partial(_stop_if_asked, signals)):
                node = make_node()
            _spin(node, signals)
        except _Stopped:
            _limit_ending()
        except InputError as error:
            sys.exit(f"Error: {error}")
        except (OSError, MemoryError) as error:
            sys.exit(f"Error: {describe_failure(error)}")
        finally:
            rclpy.try_shutdown()
            # A program that called this may go on. DDS tidies up once more when it exits.
            if signal.alarm(0):
                atexit.register(_limit_ending)
    # A terminal and a launcher may each pass on the same Ctrl-C.
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _stop_if_asked(signals: list[int]) -> None:
    if signals:
        raise _Stopped


def start_ros(arguments: list[str] | None) -> None:
    try:
        # rclpy's own handlers shut the context down under a running callback, whose next `publish` then raises.
        rclpy.init(args=arguments, signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        raise InputError(f"ROS did not start. Check its arguments: {' '.join(str(error).split())}") from None


def _spin(node: PeerNode, signals: list[int]) -> None:
    node.parameters.warn_of_unused()
    launcher, parent, spinner = node.launcher_pid, os.getppid(), Spinner(node)

    def is_orphan() -> bool:
        return bool(launcher) and (os.getppid() != parent or not _exists(launcher))

    # A full collection would walk all that the imports made, and hold up every pose for a tenth of a second.
    gc.collect()
    gc.freeze()
    # So would one of a fleet's tracks while they grow. Young objects are looked through often, in small numbers.
    gc.set_threshold(700, 1, 300)
    try:
        spinner.until(lambda: signals or node.is_done() or node.clash or is_orphan())
        if node.clash:
            print(f"Error: {node.clash}", file=sys.stderr)
            sys.exit(CLASH_STATUS)
        # Before the limit starts, since a slow disk may take long to close a bag.
        node.finish()
    finally:
        _limit_ending()
        spinner.close()


def _limit_ending() -> None:
    """Have the kernel end a process that hangs while it leaves DDS. Its Python stack is printed first."""
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    # The signal may go to a thread of DDS, which has no Python stack of its own.
    faulthandler.register(signal.SIGALRM, file=2, all_threads=True, chain=True)
    signal.alarm(_LONGEST_ENDING)


def _exists(pid: int) -> bool:
    try:
        os.getpgid(pid)
    except ProcessLookupError:
        return False
    return True
