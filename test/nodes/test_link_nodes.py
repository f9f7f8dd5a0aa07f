"""The sensor and the decryptor, as processes over DDS."""

import math
import os
import signal
import time

import numpy as np
import pytest
import yaml

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from rcl_interfaces.srv import DescribeParameters, GetParameters, ListParameters
from rclpy.qos import qos_profile_sensor_data
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState, PointCloud2, Range
from std_msgs.msg import UInt8MultiArray, UInt16MultiArray

from secure_tracking.crypto.frame import read_header, wire_id
from secure_tracking.crypto.key_files import change_keys
from secure_tracking.crypto.keys import revoke_keys, rotate_keys
from secure_tracking.nodes.launchers.plan import NodePlan
from secure_tracking.nodes.messages.clouds import ReadingClouds
from secure_tracking.nodes.messages.header import stamp_of, to_header
from secure_tracking.transport.reading import Bound
from secure_tracking.transport.receiver import Receiver
from secure_tracking.transport.sender import Sender

SECOND = 10**9


def test_a_sensor_hears_real_drivers(rig):
    shared, array = {"topic": "uwb"}, {"topic": "tag", "range_field": "data", "unit": "mm"}
    rig.use_site(
        sensors={
            "a": [0, 0],
            "7": {"position": [8, 0], "source": {**shared, "stamp_on_arrival": True}},
            "c": {"position": [8, 6], "source": {**shared, "frame_id": "anchor"}},
            "elsewhere": {"position": [0, 6], "source": shared},
            **{name: {"position": [1, 1], "source": array} for name in ("first", "second")},
            "0x1A": {"position": [2, 2], "source": {"topic": "pairs", "range_field": "position", "id_field": "name"}},
            "odd": {"position": [2, 2], "source": {"topic": "pairs", "range_field": "positon"}},
        }
    )
    (rig.folder / "keys" / "trusted.key").unlink()
    (rig.folder / "keys" / "sensor-elsewhere.key").unlink()
    rig.start("sensor", sensors=["a", "7", "c", "first", "second", "0x1A", "odd"])
    frames = rig.listen(UInt8MultiArray, "frames")
    reliable, best_effort = rig.publisher(Range, "target/range/a"), rig.publisher(Range, "uwb", qos_profile_sensor_data)
    tag, pairs = rig.publisher(UInt16MultiArray, "tag"), rig.publisher(JointState, "pairs")
    receiver, readings, began = Receiver(rig.site, rig.keys), {}, time.time_ns()

    def drive():
        reliable.publish(Range(header=to_header(42 * SECOND, ""), range=3.0))
        reliable.publish(Range(range=math.nan))
        for frame_id, distance in (("7", 4.0), ("anchor", math.inf), ("elsewhere", 1.0), ("stranger", 1.0)):
            best_effort.publish(Range(header=to_header(SECOND, frame_id), range=distance, max_range=9.0))
        tag.publish(UInt16MultiArray(data=[1500, 2500, 0, 0]))
        pairs.publish(JointState(name=["26", "27"], position=[6.0, 7.0]))
        while frames:
            reading = receiver.receive(bytes(frames.pop().data))
            readings[reading.sensor] = reading

    rig.until(lambda: len(readings) == 6 and rig.rejected("sensor", "bad_range") > 5, drive)
    assert {name: reading.range for name, reading in readings.items()} == pytest.approx(
        {"a": 3, "7": 4, "c": 9, "first": 1.5, "second": 2.5, "0x1A": 6}, abs=0.01
    )
    assert readings["c"].censored is Bound.ABOVE
    assert readings["a"].stamp == 42 * SECOND
    assert readings["7"].stamp > began
    assert rig.rejected("sensor", "unknown_sensor")
    rig.until(lambda: rig.value("sensor", "sensor", "a", "rejected.bad_range"))
    assert not rig.value("sensor", "sensor", "c", "rejected.bad_range")
    assert "Did you mean 'position'?" in rig.output("sensor")
    assert "off this node's clock" in rig.output("sensor")
    assert rig.output("sensor").count("bad_range") < rig.rejected("sensor", "bad_range") / 2


def test_a_decryptor_counts_bad_frames_and_starts_afresh_when_the_clock_jumps_back(rig):
    rig.use_site()
    rig.start("decryptor", use_sim_time=True)
    clouds = rig.listen(PointCloud2, "readings")
    clock, frames = rig.publisher(Clock, "/clock"), rig.publisher(UInt8MultiArray, "frames")
    sender = Sender(rig.site, "a", rig.keys)

    def send(seconds, *payloads):
        clock.publish(Clock(clock=to_header(seconds * SECOND, "").stamp))
        for payload in payloads:
            frames.publish(UInt8MultiArray(data=payload))

    rig.until(lambda: clouds, lambda: send(99, sender.send(99 * SECOND, 1.0)))
    frame = sender.send(100 * SECOND, 3.0)

    def deliveries():
        return sum(r.stamp == 100 * SECOND for cloud in clouds for r in ReadingClouds(rig.site).from_cloud(cloud))

    damaged = frame[:-1] + bytes([frame[-1] ^ 1])
    rig.until(lambda: rig.rejected("decryptor", "replay"), lambda: send(100, b"", bytes(20_000), damaged, frame))
    assert rig.value("decryptor", "sensor", "a", "rejected.authentication")
    assert not rig.value("decryptor", "sensor", "b", "rejected.authentication")
    assert rig.rejected("decryptor", "malformed")
    rig.until(lambda: deliveries() == 1)
    rig.until(lambda: "jumped back" in rig.output("decryptor"), lambda: send(10))
    rig.until(lambda: deliveries() == 2, lambda: send(100, frame))


def test_a_rotation_loses_no_frame_and_a_revoked_sensor_is_refused_within_two_seconds(rig):
    rig.use_site()
    rig.start("sensor")
    rig.start("decryptor")
    clouds, radios = rig.listen(PointCloud2, "readings"), [rig.publisher(Range, f"target/range/{n}") for n in "ab"]
    frames = rig.listen(UInt8MultiArray, "frames")

    def accepted(sensor):
        return [r.stamp for cloud in clouds for r in ReadingClouds(rig.site).from_cloud(cloud) if r.sensor == sensor]

    def sent(sensor):
        return [header for frame in frames if (header := read_header(bytes(frame.data))).sensor == wire_id(sensor)]

    def measure():
        for radio in radios:
            radio.publish(Range(range=2.0))

    rig.until(lambda: accepted("a") and accepted("b") and frames, measure)
    keys = change_keys(rig.folder / "keys", lambda keys: revoke_keys(rotate_keys(keys, ["a"]), ["b"]))
    changed = time.time_ns()
    rig.until(lambda: sent("b") and sent("b")[-1].stamp > changed + 2 * SECOND, measure, 0.02)
    rig.until(lambda: sent("a")[-1].key_id == keys.newest("a").id and rig.rejected("decryptor", "revoked"), measure)
    stamps = {header.stamp for header in sent("a") if header.stamp >= accepted("a")[0]}
    rig.until(lambda: stamps <= set(accepted("a")))
    assert len({header.key_id for header in sent("a")}) == 2
    assert max(accepted("b")) < changed + 2 * SECOND
    print(f"The revoked sensor was last accepted {(max(accepted('b')) - changed) / 1e9:.2f} s after the change.")


def test_a_parameter_file_serves_a_node_in_any_namespace(rig):
    rig.use_site()
    values = {"site": str(rig.folder / "site.yaml"), "launcher_pid": os.getpid(), "simulation": {"rate": 40}}
    (rig.folder / "params.yaml").write_text(yaml.safe_dump({"/**": {"ros__parameters": values}}))
    command = NodePlan("simulator", rig.namespace, {}).command
    rig.spawn("simulator", [*command, "--params-file", rig.folder / "params.yaml"])
    ranges = rig.listen(Range, "target/range/a", qos_profile_sensor_data)
    rig.until(lambda: len(ranges) > 5)
    assert min(np.diff([stamp_of(message.header) for message in ranges])) == SECOND // 40


def test_parameters_are_described_and_bounded_and_take_whole_numbers(rig):
    rig.use_site()
    node = rig.start("simulator", **{"output.rate": 10, "duration": 5, "motion.process_noise": [1, 2], "sead": 1})
    names = rig.call(ListParameters, "simulator/list_parameters", ListParameters.Request()).result.names
    names = sorted(set(names) - {"use_sim_time", "start_type_description_service", "sead"})
    described = rig.call(DescribeParameters, "simulator/describe_parameters", DescribeParameters.Request(names=names))
    values = rig.call(GetParameters, "simulator/get_parameters", GetParameters.Request(names=names)).values
    assert {"link.cipher", "filter.name", "seed"} <= set(names)
    for descriptor, value in zip(described.descriptors, values, strict=True):
        assert descriptor.description
        assert value.type not in (2, 3) or descriptor.integer_range or descriptor.floating_point_range
    assert values[names.index("output.rate")].double_value == 10.0
    assert "Did you mean 'seed'?" in rig.output("simulator")
    node.send_signal(signal.SIGINT)
    assert node.wait(60) == 0
    assert "Traceback" not in rig.output("simulator")


@pytest.mark.parametrize(
    ("node", "parameters", "cause"),
    [
        ("simulator", {"site": "absent.yaml"}, "absent.yaml"),
        ("decryptor", {"keys": ""}, "keys is missing"),
        ("decryptor", {"link.cipher": "paillier"}, "Paillier"),
        ("sensor", {"sensors": 5}, "'5'"),
        ("sensor", {"link.ciphr": "xor"}, "'cipher'"),
        ("simulator", {"output.rate": math.inf}, "output.rate"),
    ],
)
def test_bad_input_ends_a_node_with_one_line(rig, node, parameters, cause):
    rig.use_site()
    assert rig.start(node, **parameters).wait(60) == 1
    (line,) = rig.output(node).splitlines()
    assert cause in line
