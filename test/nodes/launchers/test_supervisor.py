import signal
import sys
import time

import pytest

from secure_tracking.errors import InputError
from secure_tracking.nodes.launchers.supervisor import Supervisor

SLEEP = [sys.executable, "-c", "import time; time.sleep(60)"]


def test_one_death_stops_the_others_and_is_named():
    with Supervisor({"calm": SLEEP, "frail": [sys.executable, "-c", "raise SystemExit(3)"]}) as supervisor:
        supervisor.processes["frail"].wait(60)
        with pytest.raises(InputError, match="frail node ended with status 3"):
            supervisor.check()
    assert supervisor.processes["calm"].returncode == -signal.SIGTERM


def test_a_process_that_will_not_stop_is_killed(tmp_path):
    code = "import signal, sys, time; signal.signal(15, signal.SIG_IGN); open(sys.argv[1], 'w'); time.sleep(60)"
    with Supervisor({"deaf": [sys.executable, "-c", code, tmp_path / "ready"]}, patience=0.1) as supervisor:
        while not (tmp_path / "ready").exists():
            supervisor.check()
            time.sleep(0.01)
    assert supervisor.processes["deaf"].returncode == -signal.SIGKILL


def test_a_failed_start_stops_what_had_started():
    supervisor = Supervisor({"calm": SLEEP, "absent": ["/nonexistent/program"]})
    with pytest.raises(FileNotFoundError), supervisor:
        pass
    assert supervisor.processes["calm"].returncode is not None
