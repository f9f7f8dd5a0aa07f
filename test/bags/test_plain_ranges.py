"""`track` on bags of drivers' messages."""

import math
import struct

import numpy as np
import pytest
from rosbags.typesys import Stores

from secure_tracking.io.bags.decoding import standard_types
from secure_tracking.io.bags.topic import Topic
from secure_tracking.io.bags.writer import BagWriter

CORNERS = {"a": (0, 0), "b": (8, 0), "c": (8, 6), "d": (0, 6)}
RANGE = "sensor_msgs/msg/Range"


@pytest.fixture
def sensors(tmp_path):
    (tmp_path / "sensors.csv").write_text("sensor,x,y\n" + "".join(f"{n},{x},{y}\n" for n, (x, y) in CORNERS.items()))
    return ["--sensors", tmp_path / "sensors.csv"]


def range_bag(folder, topic="/uwb", distro=Stores.ROS2_HUMBLE, scale=1.0, farthest=0.0):
    """A target at (3, 2). The bag has no definitions, like Humble's sqlite3, and was recorded 100 s late."""
    store = standard_types(distro)
    with BagWriter(folder, "sqlite3") as writer:
        for step in range(80):
            name, stamp = "abcd"[step % 4], 10**9 + step * 25_000_000
            distance = scale * math.dist(CORNERS[name], (3, 2))
            time = store.types["builtin_interfaces/msg/Time"](*divmod(stamp, 10**9))
            values = [0, 0.0, 0.0, farthest, math.inf if 0 < farthest < distance else distance]
            values += [0.0] * (distro is not Stores.ROS2_HUMBLE)
            message = store.types[RANGE](store.types["std_msgs/msg/Header"](time, name), *values)
            writer.write(Topic(topic.format(name), RANGE), stamp + 10**11, bytes(store.serialize_cdr(message, RANGE)))
    return folder


def last_row(result):
    time, _, x, y, *_ = result.csv.decode().splitlines()[-1].split(",")
    return float(time), float(x), float(y)


@pytest.mark.parametrize("distro", [Stores.ROS2_HUMBLE, Stores.ROS2_JAZZY])
@pytest.mark.parametrize("topic", ["/uwb", "/hall/target/range/{}"])
def test_ranges_of_either_distro_are_found_without_flags(track, sensors, tmp_path, distro, topic):
    result = track(range_bag(tmp_path / "bag", topic, distro), *sensors)
    assert result.summary["ranges"] == 80
    assert last_row(result) == pytest.approx((2.975, 3, 2), abs=0.1)


def test_flags_give_the_topics_the_unit_the_targets_and_the_clock(track, sensors, tmp_path):
    bag, topic = range_bag(tmp_path / "bag", "/cart/to_{}", scale=1000), ["--topic", "/{target}/to_{sensor}"]
    assert "--range-unit mm" in track(bag, *sensors, status=1)
    assert "--range-unit mm" in track(bag, *sensors, *topic, "--targets", "cart", status=1)
    result = track(
        bag, *sensors, *topic, "--targets", "cart,crane", "--range-unit", "mm", "--stamp-on-arrival", "--tum"
    )
    assert last_row(result) == pytest.approx((102.975, 3, 2), abs=0.1)
    assert [path.name for path in result.out.glob("*.tum")] == ["track.cart.tum"]


def test_infinite_ranges_are_censored_at_the_drivers_limit(track, sensors, tmp_path):
    result = track(range_bag(tmp_path / "bag", farthest=6.0), *sensors)
    assert result.summary["censored"] == 20
    assert last_row(result)[1:] == pytest.approx((3, 2), abs=0.2)


def test_a_padded_empty_array_does_not_stop_an_array_of_ranges(track, sensors, tmp_path):
    topic, start = Topic("/tag", "std_msgs/msg/Float64MultiArray"), b"\0\1\0\0" + bytes(8)
    four = start + struct.pack("<I4x4d", 4, *(math.dist(corner, (3, 2)) for corner in CORNERS.values()))
    with BagWriter(tmp_path / "bag") as writer:
        for step in range(20):
            writer.write(topic, step * 10**8, four if step % 5 else start + bytes(8))
    result = track(tmp_path / "bag", *sensors, "--range-field", "data")
    assert result.summary["ranges"] == 64
    assert last_row(result) == pytest.approx((1.9, 3, 2), abs=0.1)


def test_a_missing_topic_or_field_is_named(track, sensors, tmp_path):
    bag = range_bag(tmp_path / "bag")
    assert "The bag has: /uwb" in track(bag, *sensors, "--topic", "/radio", status=1)
    assert "have no distance" in track(bag, *sensors, "--topic", "/uwb", "--range-field", "distance", status=1)
    assert "radiation_type is 0" in track(bag, *sensors, "--id-field", "radiation_type", status=1)
    assert "only to bags" in track(sensors[1], *sensors, "--topic", "/uwb", status=1)


@pytest.mark.parametrize("coding", ["uniform", "innovation"])
def test_filters_compared_over_a_lossy_link_give_their_own_tracks(track, sensors, tmp_path, coding):
    arguments = [range_bag(tmp_path / "bag"), *sensors, "--dropout", 0.3, "--coding", coding, "--bits", 8, "--smooth"]
    both = track(*arguments, "--filter", "ekf,gaussian-pf", "--report")
    assert both.csv == track(*arguments, "--filter", "ekf").csv
    assert (both.out / "track-gaussian-pf.csv").read_bytes() == track(*arguments).csv != both.csv
    assert ("its own link" in both.text) == (coding == "innovation")


def test_a_ros1_bag_of_a_drivers_own_type_is_tracked_with_flags_alone(track, recordings):
    from rosbags.highlevel import AnyReader

    bag, sensors = recordings / "raw" / "nooploop_linktrack.bag", recordings / "iasl_drone" / "sensors.csv"
    result = track(bag, "--sensors", sensors, "--range-field", "dis_arr", "--sample-every", 20, "--filter", "ekf")
    with AnyReader([bag]) as reader:
        (tag,) = (topic for topic in reader.connections if "linktrack" in topic.topic)
        kit = np.array([reader.deserialize(data, tag.msgtype).pos_3d[:2] for _, _, data in reader.messages([tag])])
    ours = np.loadtxt(result.out / "track.csv", delimiter=",", skiprows=1, usecols=(2, 3))
    assert result.summary["ranges"] == 8 * 4991
    assert np.median(np.linalg.norm(ours - kit[-len(ours) :], axis=1)) < 0.2


def test_a_real_ros2_bag_gives_its_ranges_and_a_truth(recordings):
    from secure_tracking.io.bags.poses import read_paths
    from secure_tracking.io.bags.ranges import match_topics, read_plain_ranges
    from secure_tracking.io.bags.reader import Bag
    from secure_tracking.nodes.topics import range_sources
    from secure_tracking.site.site import Site

    source = {"topic": "/uwb/tof/{target}/{sensor}/distance"}
    sensors = {f"n_{number}": {"position": [number, 0], "source": source} for number in (5, 6)}
    site = Site.parse({"sensors": sensors, "targets": ["n_2"]})
    with Bag(recordings / "raw" / "tiers_ros2_bag") as bag:
        log = read_plain_ranges(bag, site, match_topics(bag, range_sources(site)))
        (path,) = read_paths(bag, {"n_2": bag.named("/vrpn_client_node/turtlebot5_cap/pose")}).values()
    assert np.bincount(log.sensor_index).tolist() == [252, 126]
    assert (log.stamps[0], log.ranges[0]) == (1665477211_161658651, pytest.approx(7.12))
    assert (len(path.stamps), *path.positions[0, :2]) == pytest.approx((1032, 5.3044, 6.1833), abs=1e-3)
