"""Four hosts on a bad network. `make test-fleet` runs this inside a network namespace, which holds their switch."""

import json
import math
import os
import shutil
import subprocess
import time

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

import rclpy
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.qos import qos_profile_sensor_data

from secure_tracking.nodes.launchers.plan import Request, planned
from secure_tracking.nodes.messages.header import stamp_of
from secure_tracking.nodes.messages.poses import position_of
from secure_tracking.simulation.scenario import Scenario

SECOND = 10**9
HOSTS = {
    "sensors": ["simulator", "sensor"],
    "decryptor": ["decryptor"],
    "one": ["estimator_r1"],
    "two": ["estimator_r2"],
}


def shell(*words, text=None):
    return subprocess.run(words, input=text, check=True, capture_output=True, text=True, timeout=30).stdout


class Network:
    def __init__(self):
        self.names = {}

    def add(self, host):
        name, number = f"secure_tracking_{os.getpid()}_{host}", len(self.names) + 2
        shell("ip", "netns", "add", name)
        self.names[host] = name
        shell("ip", "link", "add", f"port{number}", "type", "veth", "peer", "name", "eth0", "netns", name)
        shell("ip", "link", "set", f"port{number}", "master", "switch", "up")
        shell("ip", "-n", name, "address", "add", f"10.77.0.{number}/24", "dev", "eth0")
        for device in ("lo", "eth0"):
            shell("ip", "-n", name, "link", "set", device, "up")

    def on(self, host):
        return ["ip", "netns", "exec", self.names[host]]

    def lose(self, percent):
        """Each host drops this share of the packets that reach it."""
        rule = "counter drop" if percent == 100 else f"numgen random mod 100 < {percent} counter drop"
        chain = f'type filter hook input priority 0; iifname "eth0" counter; iifname "eth0" {rule};'
        for host in self.names:
            shell(*self.on(host), "nft", "-f", "-", text=f"flush ruleset\ntable inet t {{\nchain c {{ {chain} }}\n}}\n")

    def share_lost(self, host):
        entries = json.loads(shell(*self.on(host), "nft", "-j", "list", "ruleset"))["nftables"]
        parts = [part for entry in entries if "rule" in entry for part in entry["rule"]["expr"]]
        arrived, dropped = (part["counter"]["packets"] for part in parts if "counter" in part)
        return dropped / arrived


@pytest.fixture
def network():
    if os.geteuid() or not (shutil.which("ip") and shutil.which("nft")):
        pytest.skip("needs root, iproute2 and nftables")
    if shell("ip", "address", "show", "scope", "global"):
        pytest.skip("runs only in an empty network namespace: use make test-fleet")
    network = Network()
    shell("ip", "link", "add", "switch", "up", "type", "bridge", "mcast_snooping", "0")
    try:
        shell("ip", "address", "add", "10.77.0.1/24", "dev", "switch")
        for host in HOSTS:
            network.add(host)
        yield network
    finally:
        for number, name in enumerate(network.names.values(), 2):
            subprocess.run(["ip", "link", "delete", f"port{number}"], check=False)
            shell("ip", "netns", "delete", name)
        shell("ip", "link", "delete", "switch")


@pytest.fixture
def context(network, monkeypatch):
    monkeypatch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "SUBNET")
    monkeypatch.delenv("ROS_LOCALHOST_ONLY", raising=False)
    # Shared memory would pass by the network.
    monkeypatch.setenv("FASTDDS_BUILTIN_TRANSPORTS", "UDPv4")
    context = rclpy.Context()
    context.init(args=[])
    yield context
    context.try_shutdown()


@pytest.mark.parametrize("transport", ["best-effort", "reliable"])
def test_tracking_goes_on_under_loss_and_resumes_after_a_partition_and_each_restart(network, rig, transport):
    output = {"trigger": "reading", "transport": transport}
    link = {"coding": "innovation", "bits": 8}
    rig.use_site(targets=["r1", "r2"], link=link, output=output, simulation={"enabled": True})
    with planned(Request(rig.folder / "site.yaml", rig.folder / "keys", namespace=rig.namespace, estimators=2)) as plan:
        commands = {node.name or node.executable: node.command for node in plan.nodes}
    origin, scenario = time.time_ns() // SECOND * SECOND, Scenario(rig.site)
    commands["simulator"] += ["-p", f"start_time:={origin // SECOND}"]
    for host, nodes in HOSTS.items():
        for node in nodes:
            rig.spawn(node, [*network.on(host), *commands[node]])

    # Each row is a pose's stamp, its delay and its error. A pose answers a reading, so it proves the whole chain.
    rows = {"r1": [], "r2": []}
    for target in rows:

        def keep(pose, target=target):
            stamp = stamp_of(pose.header)
            error = math.dist(scenario.positions(target, stamp - origin)[0], position_of(pose.pose.pose))
            rows[target].append((stamp, (time.time_ns() - stamp) / 1e9, error))

        rig.probe.create_subscription(PoseWithCovarianceStamped, f"{target}/pose", keep, qos_profile_sensor_data)

    def since(target, stamp):
        return np.array([row for row in rows[target] if row[0] > stamp]).reshape(-1, 3)

    def resumed(event):
        began = time.time_ns()
        rig.until(lambda: all(np.sum(since(target, began)[:, 2] < 0.3) >= 5 for target in rows))
        print(f"{transport}: tracking again {(time.time_ns() - began) / 1e9:.1f} s after {event}")

    def watch(seconds):
        began = time.time_ns()
        rig.until(lambda: time.time_ns() > began + seconds * SECOND)
        return began

    resumed("the start")
    network.lose(20)
    began = watch(20)
    for target in rows:
        _, delays, errors = since(target, began).T
        rmse, delay = np.sqrt(np.mean(errors**2)), np.percentile(delays, 95)
        print(f"{transport}: {target} has {len(errors) / 20:.0f} poses/s, RMSE {rmse:.3f} m, 95% within {delay:.3f} s")
        assert rmse < 0.3
        assert len(errors) > (200 if transport == "best-effort" else 2)
    assert network.share_lost("decryptor") == pytest.approx(0.2, abs=0.05)

    network.lose(100)
    began = watch(5)
    assert not any(len(since(target, began)) for target in rows)
    network.lose(20)
    resumed("the partition")

    for node in ("sensor", "decryptor", "estimator_r1", "estimator_r2"):
        rig.spawn(node, rig.kill(node))
        resumed(f"killing the {node}")
