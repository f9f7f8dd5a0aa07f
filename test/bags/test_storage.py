"""Our bags under other readers, and other writers' bags under ours."""

import shutil
import sqlite3
import subprocess
import sys

import pytest
import yaml
import zstandard
from mcap.reader import make_reader
from rosbags import rosbag2
from rosbags.highlevel import AnyReader

from secure_tracking.errors import InputError
from secure_tracking.io.bags.frames import frame_topic
from secure_tracking.io.bags.reader import Bag
from secure_tracking.io.bags.writer import BagWriter
from secure_tracking.io.messages.frame_message import to_message

STORAGES = pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
PAYLOADS = [bytes([number]) * 60 for number in range(120)]
# Writes ten messages between flushes, and says how many are flushed. It kills itself, or meets the size limit.
DOOMED_WRITER = """
import os, pathlib, resource, sys
from secure_tracking.errors import InputError
from secure_tracking.io.bags.frames import frame_topic
from secure_tracking.io.messages.frame_message import to_message
from secure_tracking.io.bags.writer import BagWriter
topic, limit = frame_topic("/frames"), int(sys.argv[3])
resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))
try:
    with BagWriter(pathlib.Path(sys.argv[1]), sys.argv[2]) as writer:
        for number in range(115):
            writer.write(topic, number, to_message(bytes([number]) * 200))
            if number % 10 == 9:
                writer.flush()
                print(number + 1, flush=True)
        os.kill(os.getpid(), 9)
except InputError as error:
    sys.exit(str(error))
"""


def write(folder, storage="mcap", **options):
    topic = frame_topic("/frames")
    with BagWriter(folder, storage, **options) as writer:
        for number, payload in enumerate(PAYLOADS):
            writer.write(topic, number * 10**8, to_message(payload))
            if number % 10 == 9:
                writer.flush()
    return folder


def ours(path):
    with Bag(path) as bag:
        return [message.data[16:] for message in bag.messages(bag.counts)]


def theirs(path):
    with AnyReader([path]) as reader:
        return [bytes(reader.deserialize(data, topic.msgtype).data) for topic, _, data in reader.messages()]


@STORAGES
def test_rosbags_reads_a_split_bag_with_its_qos(tmp_path, storage):
    folder = write(tmp_path / "a bag", storage, split=1)
    assert len(list(folder.glob("bag_*"))) == 12
    assert theirs(folder) == ours(folder) == PAYLOADS
    with AnyReader([folder]) as reader:
        (offer,) = reader.connections[0].ext.offered_qos_profiles
        assert (offer.reliability.name, offer.durability.name, offer.depth) == ("RELIABLE", "VOLATILE", 1000)
        assert (reader.message_count, reader.start_time, reader.end_time) == (120, 0, 119 * 10**8 + 1)


def test_the_mcap_library_reads_a_bag_by_its_index(tmp_path):
    with open(write(tmp_path / "bag") / "bag_0.mcap", "rb") as file:
        reader = make_reader(file, validate_crcs=True)
        assert reader.get_summary().statistics.message_count == 120
        assert [message.data[16:] for _, _, message in reader.iter_messages()] == PAYLOADS


@STORAGES
def test_the_metadata_is_what_humble_parses(tmp_path, storage):
    values = yaml.safe_load((write(tmp_path / "bag", storage) / "metadata.yaml").read_text())
    values = values["rosbag2_bagfile_information"]
    assert (values["version"], values["compression_mode"], values["compression_format"]) == (5, "", "")
    assert set(values["files"][0]) == {"path", "starting_time", "duration", "message_count"}
    (offer,) = yaml.safe_load(values["topics_with_message_count"][0]["topic_metadata"]["offered_qos_profiles"])
    assert [offer[name] for name in ("history", "reliability", "durability", "liveliness")] == [1, 1, 2, 1]
    assert offer["deadline"] == {"sec": 9223372036, "nsec": 854775807}


@STORAGES
@pytest.mark.parametrize("limit", [10**9, 22_000], ids=["kill -9", "full disk"])
def test_every_reader_gets_all_that_was_flushed_before_a_crash(tmp_path, storage, limit):
    command = [sys.executable, "-B", "-c", DOOMED_WRITER, tmp_path / "bag", storage, str(limit)]
    writer = subprocess.run(command, capture_output=True, text=True, timeout=120)
    flushed = int(writer.stdout.split()[-1])
    assert (writer.returncode, flushed == 110) == ((-9, True) if limit > 10**6 else (1, False))
    assert (f"keeps its first {flushed} messages" in writer.stderr) == (limit < 10**6)
    assert theirs(tmp_path / "bag") == ours(tmp_path / "bag") == [bytes([number]) * 200 for number in range(flushed)]
    for path in tmp_path.glob("bag/*.mcap"):
        with open(path, "rb") as file:
            assert len(list(make_reader(file).iter_messages())) == flushed


def test_an_mcap_file_cut_anywhere_gives_only_whole_messages(tmp_path):
    whole, lengths = (write(tmp_path / "bag") / "bag_0.mcap").read_bytes(), set()
    for size in range(3000, len(whole), 211):
        (tmp_path / "cut.mcap").write_bytes(whole[:size])
        with Bag(tmp_path / "cut.mcap") as bag:
            assert "cut short" in bag.notes[0]
        found = ours(tmp_path / "cut.mcap")
        assert found == PAYLOADS[: len(found)]
        lengths.add(len(found))
    assert lengths >= set(range(20, 121, 10))


def test_rows_left_in_a_write_ahead_log_are_read_and_the_bag_is_not_changed(tmp_path):
    database = sqlite3.connect(write(tmp_path / "bag", "sqlite3") / "bag_0.db3")
    database.execute("PRAGMA journal_mode = WAL")
    database.execute("INSERT INTO messages VALUES (NULL, 1, ?, ?)", (10**12, to_message(b"last")))
    database.commit()
    crashed = shutil.copytree(tmp_path / "bag", tmp_path / "crashed")
    database.close()
    before = {path: path.read_bytes() for path in crashed.iterdir()}
    assert ours(crashed) == [*PAYLOADS, b"last"]
    assert {path: path.read_bytes() for path in crashed.iterdir()} == before


@STORAGES
@pytest.mark.parametrize("mode", ["FILE", "MESSAGE", "STORAGE"])
def test_compressed_bags_of_the_newest_version_are_read_with_or_without_metadata(tmp_path, storage, mode):
    if (storage, mode) == ("sqlite3", "STORAGE"):
        mode = "NONE"
    topic = frame_topic("/frames")
    writer = rosbag2.Writer(tmp_path / "bag", version=9, storage_plugin=rosbag2.StoragePlugin[storage.upper()])
    writer.set_compression(rosbag2.CompressionMode[mode], rosbag2.CompressionFormat.ZSTD)
    with writer:
        connection = writer.add_connection(topic.name, topic.type, msgdef=topic.definition, rihs01="RIHS01_0")
        for number, payload in enumerate(PAYLOADS):
            writer.write(connection, number, to_message(payload))
    assert ours(tmp_path / "bag") == PAYLOADS
    (tmp_path / "bag" / "metadata.yaml").unlink()
    assert ours(tmp_path / "bag") == PAYLOADS


@STORAGES
def test_a_recording_killed_while_it_splits_and_compresses_is_read_in_order(tmp_path, storage):
    folder = write(tmp_path / "bag", storage, split=1)
    (folder / "metadata.yaml").unlink()
    for path in folder.glob("bag_?.*"):
        path.with_name(f"{path.name}.zstd").write_bytes(zstandard.compress(path.read_bytes()))
        if path.stem != "bag_9":
            path.unlink()
    (folder / f"bag_12{path.suffix}").touch()
    assert ours(folder) == PAYLOADS


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("bag_0.db3", b"", "the file is empty"),
        ("bag_0.db3", b"time,sensor,range\n", "not an MCAP, sqlite3 or ROS 1 bag"),
        ("bag_0.db3", slice(9000), "cannot be read"),
        ("bag_0.db3", b"#ROSBAG V2.0\n" + bytes(50), "cannot be read"),
        ("bag_0.db3", b"\x89MCAP0\r\n", "holds no message"),
        ("bag_0.db3", None, "'bag_0.db3', which is missing"),
        ("metadata.yaml", b"sensors: {}", "not a bag's metadata"),
        ("metadata.yaml", b"# caf\xe9 au lait", "not UTF-8"),
        ("metadata.yaml", b"a:\n\tb: 1", "metadata.yaml:2: this is not valid YAML"),
        ("metadata.yaml", b"- " * 2000, "not a bag's metadata"),
    ],
    ids=["empty", "text", "cut", "cut ROS 1", "only magic", "missing", "foreign", "code page", "tab", "nested"],
)
def test_a_broken_bag_is_refused_by_name(tmp_path, name, content, message):
    path = write(tmp_path / "bag", "sqlite3") / name
    if content is None:
        path.unlink()
    else:
        path.write_bytes(path.read_bytes()[content] if isinstance(content, slice) else content)
    with pytest.raises(InputError, match=message) as error:
        ours(tmp_path / "bag")
    assert str(tmp_path / "bag") in str(error.value)


def test_a_changed_byte_in_an_mcap_chunk_is_noticed(tmp_path):
    path = write(tmp_path / "bag") / "bag_0.mcap"
    path.write_bytes(path.read_bytes().replace(PAYLOADS[50], PAYLOADS[51]))
    with pytest.raises(InputError, match="crc validation failed"):
        ours(path)


@STORAGES
def test_a_later_format_is_refused_and_not_misread(tmp_path, storage):
    with pytest.raises(InputError, match="has format '2'"):
        ours(write(tmp_path / "bag", storage, labels={"secure_tracking_format": "2"}))


def test_a_bag_is_never_overwritten(tmp_path):
    folder = write(tmp_path / "bag")
    with pytest.raises(InputError, match="never overwritten"):
        BagWriter(folder, "sqlite3")
    assert ours(folder) == PAYLOADS
