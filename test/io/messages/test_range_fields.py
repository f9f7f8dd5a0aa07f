"""The mapping from a driver's message to ranges. Needs no ROS."""

import math
from types import SimpleNamespace as Message

import numpy as np
import pytest
from rosbags.highlevel import AnyReader

from secure_tracking.errors import InputError
from secure_tracking.io.messages.range_fields import MOST_RANGES
from secure_tracking.nodes.topics import range_sources
from secure_tracking.site.site import Site
from secure_tracking.transport.reading import Bound


def read(message, sensors=("a",), targets=(), ids=None, **source):
    """The ranges in a message, and the reasons for what was refused."""
    own = {name: {"topic": "uwb", **source, **({"id": ids[name]} if ids else {})} for name in sensors}
    site = Site.parse({"sensors": {n: {"position": [0, 0], "source": s} for n, s in own.items()}, "targets": targets})
    refused = []
    return list(range_sources(site)["uwb"].read(message, lambda reason, _: refused.append(reason))), refused


def distances(found):
    return {(entry.sensor, entry.target): pytest.approx(entry.distance) for entry in found}


@pytest.mark.parametrize(
    ("distance", "limits", "expected"),
    [
        (-math.inf, (0.5, 9.0), (0.5, Bound.BELOW)),
        (math.inf, (0.5, 9.0), (9.0, Bound.ABOVE)),
        (math.inf, (0.0, 0.0), (math.inf, Bound.NONE)),
        (70.0, (0.0, 0.0), (70.0, Bound.NONE)),
        (70.0, (math.nan, math.nan), (70.0, Bound.NONE)),
    ],
)
def test_infinite_ranges_are_censored_at_the_drivers_limits_and_0_is_unset(distance, limits, expected):
    (found,), _ = read(Message(range=distance, min_range=limits[0], max_range=limits[1]))
    assert (found.distance, found.bound) == expected


@pytest.mark.parametrize("distance", [math.nan, 0.0, -1.0, 0.25, 65.5])
def test_failed_measurements_are_refused(distance):
    assert read(Message(range=distance, min_range=0.5, max_range=9.0)) == ([], ["bad_range"])


def test_an_array_of_numbers_goes_by_the_sites_order_or_by_stated_indices():
    message = Message(dis=np.array([100, 0, 300, 400], np.uint16))
    found, refused = read(message, "abc", range_field="dis", unit="cm")
    assert (distances(found), refused) == ({("a", "target"): 1, ("c", "target"): 3}, ["bad_range"])
    found, refused = read(message, "ab", ids={"a": "3", "b": "0"}, range_field="dis")
    assert (distances(found), refused) == ({("a", "target"): 400, ("b", "target"): 100}, [])
    assert distances(read(message, range_field="dis.2")[0]) == {("a", "target"): 300}


def test_structs_carry_their_own_ids_and_stamps():
    nodes = [Message(id=i, dis=d, at=Message(sec=i, nanosec=5)) for i, d in ((26, 1.0), (7, 2.0), (9, 3.0), (0, 0.0))]
    paths = {"range_field": "nodes.dis", "id_field": "nodes.id", "stamp_field": "nodes.at"}
    found, refused = read(Message(nodes=nodes), ["0x1A", "7"], **paths)
    assert [(f.sensor, f.stamp, f.distance) for f in found] == [("0x1A", 26_000_000_005, 1), ("7", 7_000_000_005, 2)]
    assert refused == ["unknown_sensor"]
    assert read(Message(nodes=nodes), ["7"], stamp_on_arrival=True, **paths)[0][0].stamp is None


def test_one_message_may_hold_every_tags_ranges_to_every_anchor():
    tags = [Message(id=1, dis=[1.0, 2.0]), Message(id=2, dis=[3.0, 4.0]), Message(id=3, dis=[5.0])]
    source = {"range_field": "tags.dis", "target_field": "tags.id", "target_name": "cart{id}"}
    found, refused = read(Message(tags=tags), "ab", ["cart1", "cart2"], **source)
    assert distances(found) == {("a", "cart1"): 1, ("b", "cart1"): 2, ("a", "cart2"): 3, ("b", "cart2"): 4}
    assert refused == ["unknown_target"]


def test_an_endless_array_is_cut_off():
    found, refused = read(Message(dis=np.ones(10**6), ids=np.zeros(10**6)), "0", range_field="dis", id_field="ids")
    assert (len(found), refused) == (MOST_RANGES, ["bad_range"])


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ({"range_field": "distanse"}, "Did you mean 'distance'"),
        ({"range_field": "distance.x"}, "plain value"),
        ({"range_field": "name"}, "no number"),
        ({"range_field": "distance", "stamp_field": "distance"}, "no ROS time"),
        ({"range_field": "__class__"}, "field names"),
        ({"type": "os.system"}, "sensor_msgs/msg/Range"),
        ({"frame_id": "a", "id_field": "name"}, "one or the other"),
        ({"target_name": "cart"}, "{id}"),
    ],
)
def test_a_wrong_mapping_is_explained(source, cause):
    with pytest.raises(InputError, match=cause):
        read(Message(distance=1.0, name="x"), **source)


def test_a_real_linktrack_message_gives_the_ranges_of_its_own_csv(recordings):
    with AnyReader([recordings / "raw" / "nooploop_linktrack.bag"]) as bag:
        link, _, raw = next(bag.messages([c for c in bag.connections if "tagframe" in c.topic]))
        found, refused = read(bag.deserialize(raw, link.msgtype), "abcdefgh", range_field="dis_arr")
    header, row = (
        line.split("\t") for line in (recordings / "raw" / "nooploop_linktrack.csv").read_text().splitlines()[:2]
    )
    expected = [float(cell) for name, cell in zip(header, row, strict=False) if name.startswith("Distance")]
    assert ([entry.distance for entry in found], refused) == (pytest.approx(expected), [])


@pytest.mark.parametrize(
    ("sensors", "ids", "expected"),
    [
        (["5", "9", "7"], [7, 5, 9], ["7", "5", "9"]),
        (["A1", "A2", "A3"], [3, 1, 2], ["A3", "A1", "A2"]),
        ("abc", [0, 1, 2], "abc"),
        ("abc", [4, 4, 4], "abc"),
        ("abc", [2, 0, 1], None),
        (["A0", "A1", "A2"], [1, 2, 3], None),
    ],
)
def test_an_array_never_goes_by_position_against_its_entries_ids(sensors, ids, expected):
    structs = Message(nodes=[Message(id=own, dis=at + 1.0) for at, own in enumerate(ids)]), "nodes.dis"
    for message, path in structs, (Message(anchor_ids=ids, dis=[1.0, 2.0, 3.0]), "dis"):
        if expected is None:
            with pytest.raises(InputError, match=r"carry the ids.*source.id"):
                read(message, sensors, range_field=path)
        else:
            assert [entry.sensor for entry in read(message, sensors, range_field=path)[0]] == list(expected)


def test_a_wrong_frame_names_the_setting():
    site = Site.parse({"sensors": {"a": [0, 0]}, "source": {"topic": "uwb", "frame_id": "left"}})
    refused = []
    message = Message(range=1.0, header=Message(frame_id="right"))
    assert not list(range_sources(site)["uwb"].read(message, lambda _, detail: refused.append(detail)))
    assert "'right', which header.frame_id gives. They have ['left']. Correct a sensor's source.frame_id" in refused[0]
