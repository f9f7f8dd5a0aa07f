"""Bags of drivers' own types, with nothing said of their fields."""

import math
import shlex

import numpy as np
import pytest
from rosbags.rosbag1 import Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

CORNERS = {101: (0, 0), 205: (8, 0), 310: (8, 6), 420: (0, 6)}
ORDER = [310, 420, 101, 205]


def make_bag(path, fields, messages, entry="int32 id\nfloat32 range"):
    """`messages(entry)` gives the topic and the values of each message of one round."""
    store = get_typestore(Stores.EMPTY)
    store.register({**get_types_from_msg(entry, "kit/msg/One"), **get_types_from_msg(fields, "kit/msg/All")})
    with Writer(path) as writer:
        topics = {}
        for step in range(30):
            for topic, values in messages(store.types["kit/msg/One"]):
                if topic not in topics:
                    topics[topic] = writer.add_connection(topic, "kit/msg/All", typestore=store)
                data = store.serialize_ros1(store.types["kit/msg/All"](*values), "kit/msg/All")
                writer.write(topics[topic], 10**9 + step * 10**8, data)
    return path


def far(sensor, place=(3, 2)):
    return math.dist(CORNERS[sensor], place)


@pytest.fixture
def sensors(tmp_path):
    (tmp_path / "sensors.csv").write_text("sensor,x,y\n" + "".join(f"{n},{x},{y}\n" for n, (x, y) in CORNERS.items()))
    return ["--sensors", tmp_path / "sensors.csv"]


def last_places(result):
    rows = [row.split(",") for row in result.csv.decode().splitlines()[1:]]
    return {row[1]: pytest.approx((float(row[2]), float(row[3])), abs=0.1) for row in rows}


LAYOUTS = {
    "structs": ("uint8 id\nOne[] nodes", lambda one: [("/uwb", (9, [one(s, far(s)) for s in ORDER]))]),
    "two arrays": (
        "int32[] anchor_ids\nint32[] distances_mm",
        lambda _: [("/uwb", (np.int32(ORDER), np.int32([1000 * far(s) for s in ORDER])))],
    ),
    "both ends": (
        "int32 source_id\nint32 destination_id\nfloat32 dist",
        lambda _: [("/uwb", (1, s, far(s))) for s in ORDER],
    ),
    "a topic each": (
        "int32 id\nfloat32 distanceFromTag",
        lambda _: [(f"/a{i}", (s, far(s))) for i, s in enumerate(ORDER)],
    ),
    "named topics": ("float32 distance", lambda _: [(f"/uwb/id_{s}/out", (far(s),)) for s in ORDER]),
    "plain array": ("float32[] dis_arr", lambda _: [("/uwb", (np.float32([far(s) for s in CORNERS]),))]),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_fields_are_found_where_one_choice_makes_sense(track, sensors, tmp_path, layout):
    assert last_places(track(make_bag(tmp_path / "a.bag", *LAYOUTS[layout]), *sensors)) == {"target": (3, 2)}


def test_a_named_range_field_still_goes_by_the_ids_and_foreign_ids_are_refused(track, sensors, tmp_path):
    bag, flags = make_bag(tmp_path / "a.bag", *LAYOUTS["structs"]), ["--topic", "/uwb", "--range-field", "nodes.range"]
    assert last_places(track(bag, *sensors, *flags)) == {"target": (3, 2)}
    sensors[1].write_text("sensor,x,y\na,0,0\nb,8,0\nc,8,6\nd,0,6\n")
    for given in flags, []:
        assert "nodes.id is 310, 420, 101, 205" in track(bag, *sensors, *given, status=1)


def test_positions_that_the_messages_carry_need_no_sensor_list(track, tmp_path):
    def messages(one):
        return [("/uwb", (1.0, 2.0, [one(s, *CORNERS[s], far(s)) for s in ORDER]))]

    entry = "int32 id\nfloat32 x\nfloat32 y\nfloat32 range"
    bag = make_bag(tmp_path / "a.bag", "float32 x\nfloat32 y\nOne[] anchors", messages, entry)
    assert last_places(track(bag)) == {"target": (3, 2)}
    assert "secure-tracking survey" in track(make_bag(tmp_path / "b.bag", *LAYOUTS["structs"]), status=1)


def offered(text):
    """The arguments of the command that an error ends in, without the folder that `track` adds."""
    words = shlex.split(text.strip().splitlines()[-1])
    at = words.index("--out")
    return words[2:at] + words[at + 2 :]


def test_two_fields_that_could_be_the_range_are_listed_with_a_command_that_works(track, sensors, tmp_path):
    fields = "int32 id\nfloat32 distance\nfloat32 raw_distance\nfloat32 rssi"
    bag = make_bag(tmp_path / "a b.bag", fields, lambda _: [("/uwb", (s, far(s), 1.0, -70.0)) for s in ORDER])
    text = track(bag, *sensors, status=1)
    assert "are id, distance, raw_distance, rssi" in text
    assert last_places(track(*offered(text))) == {"target": (3, 2)}


@pytest.mark.parametrize("name", ["tag_id", "id"])
def test_the_ranges_of_two_tags_are_never_mixed(track, sensors, tmp_path, name):
    def messages(one):
        return [("/uwb", (tag, [one(s, far(s, (tag, 2))) for s in ORDER])) for tag in (3, 5)]

    arguments = [make_bag(tmp_path / "a.bag", f"uint8 {name}\nOne[] nodes", messages), *sensors]
    if name == "id":
        arguments = offered(track(*arguments, status=1))
    assert last_places(track(*arguments)) == {"3": (3, 2), "5": (5, 2)}
