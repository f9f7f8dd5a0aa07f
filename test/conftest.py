import json
import os
import pty
import signal
import tty
from contextlib import suppress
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


def _mauwb(step, ranges):
    values = ",".join(f"{100 * r:.0f}" for r in ranges[::-1])
    return f"AT+RANGE=tid:7,mask:0F,seq:{step % 256},range:({values},0,0,0,0),ancid:(3,2,1,0,-1,-1,-1,-1)\r\n"


def _dwm3001(step, ranges):
    rows = [f' [mac_address=0x000{i}, status="SUCCESS", distance[cm]={100 * r:.0f}]' for i, r in enumerate(ranges)]
    head = f"SESSION_INFO_NTF: {{session_handle=1, sequence_number={step}, block_index={step}, n_measurements=4\r\n"
    return head + ";\r\n".join(rows) + "}\r\n"


@pytest.fixture(scope="session")
def printers():
    """By format: a header, and the text of one round of ranges to the sensors 0 to 3, ten rounds a second."""

    def each(form, between="", before="", after=""):
        def text(step, ranges):
            parts = (form.format(i=i, m=r, mm=round(1000 * r), ms=100 * step + 500) for i, r in enumerate(ranges))
            ends = (end.format(step=step, low=step % 256, s=step / 10, ms=100 * step + 500) for end in (before, after))
            return between.join(parts).join(ends)

        return text

    def links(_, ranges):
        return json.dumps({"links": [{"A": str(i), "R": f"{r:.2f}"} for i, r in enumerate(ranges)]}) + "\n"

    android = "Timestamp,Device,AP MAC Address,Status,Distance (mm),Std Dev (mm)\n"
    return {
        "les": ("", each("000{i}[{i}.00,0.00,0.00]={m:.2f}", " ", "", " le_us=2807 est[1.00,1.00,0.00,80]\r\n")),
        "lec": ("", each("AN{i},000{i},{i}.00,0.00,0.00,{m:.2f}", ",", "DIST,4,", ",POS,1.00,1.00,0.00,80\r\n")),
        "dwm3001": ("", _dwm3001),
        "mauwb": ("", _mauwb),
        "trek1000": ("", each("{mm:08x}", " ", "mc 0f ", " {step:04x} {low:02x} {ms:08x} t0:0\r\n")),
        "arduino": ("", each("from: {i}\t Range: {m:.2f} m\t RX power: -71.20 dBm\r\n")),
        "json": ("", links),
        "pozyx": (
            "Index,Time," + "".join(f"0x000{i} Range," for i in range(4)) + "\n",
            each("{mm},", "", "{step},{s},", "\n"),
        ),
        "android": (android, each("{ms},Phone,02:00:00:00:00:0{i},0,{mm},300\n")),
    }


class Terminal:
    """The far end of a pseudo-terminal, which a program finds at `path` while it is plugged in."""

    def __init__(self, path):
        self.path, self._ends = path, ()
        self.plug()

    def plug(self):
        self._ends = pty.openpty()
        tty.setraw(self._ends[1])
        os.set_blocking(self._ends[0], False)
        self.path.symlink_to(os.ttyname(self._ends[1]))

    def unplug(self):
        self.path.unlink(missing_ok=True)
        for end in self._ends:
            os.close(end)
        self._ends = ()

    def write(self, data):
        """What finds the buffer full is lost, as on a wire."""
        with suppress(BlockingIOError):
            os.write(self._ends[0], data.encode() if isinstance(data, str) else data)

    def read(self, most=4096):
        with suppress(BlockingIOError):
            return os.read(self._ends[0], most)
        return b""


@pytest.fixture
def terminal(tmp_path):
    made = []

    def make(name="tty"):
        made.append(Terminal(tmp_path / name))
        return made[-1]

    yield make
    for each in made:
        each.unplug()
