import os
import signal
from pathlib import Path

import pytest

from secure_tracking.nodes.launchers.loopback import stay_on_loopback

# Before any test can start ROS, so that no test reaches a robot on the network or on this machine.
stay_on_loopback()
# Workers choose at the same moment, so none sees the other's domain in use. In one domain they would share /clock.
if worker := os.environ.get("PYTEST_XDIST_WORKER"):
    shares = min(int(os.environ["PYTEST_XDIST_WORKER_COUNT"]), 16)
    while int(os.environ["ROS_DOMAIN_ID"]) % shares != int(worker.removeprefix("gw")) % shares:
        stay_on_loopback()


@pytest.fixture(scope="session")
def recordings():
    """The folder of real recordings, which lies beside the repository."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip(f"the real recordings are not in {folder}")
    return folder


@pytest.fixture(scope="session")
def need():
    """Skips a test whose tool is missing. Where all tools are said to be installed, as in CI, that is a failure."""

    def check(present, reason):
        if not present:
            (pytest.fail if os.environ.get("SECURE_TRACKING_ALL_TOOLS") else pytest.skip)(reason)

    return check


@pytest.fixture
def ctrl_c():
    """Presses Ctrl-C. A shell starts its background jobs with that signal ignored."""
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda *_: signal.raise_signal(signal.SIGINT)
    signal.signal(signal.SIGINT, earlier)
