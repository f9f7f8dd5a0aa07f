"""A node's first start, with an empty cache."""

import signal

import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from secure_tracking.jit import COMPILING

pytestmark = [pytest.mark.long, pytest.mark.skipif(not COMPILING, reason="Nothing is compiled without numba.")]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_compiling_node_is_waited_for_and_ends_on_a_signal_before_it_is_done(rig, monkeypatch, number):
    rig.use_site(simulation={"enabled": True})
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(rig.folder / "kernels"))
    rig.start("simulator", peers=["estimator"])
    estimator = rig.start("estimator")
    reason = f"{rig.namespace}/estimator is compiling"
    rig.until(lambda: rig.value("simulator", "playback", "", "waiting_for") == reason)
    rig.until(lambda: "Compiling for this machine" in rig.output("estimator"))
    estimator.send_signal(number)
    assert estimator.wait(60) == 0
    assert "Traceback" not in rig.output("estimator")
    assert not list((rig.folder / "kernels").rglob("priors.renew*"))
