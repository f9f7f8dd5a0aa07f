"""One MCAP file of a bag."""

import os
import struct
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import IO, cast

from mcap import records
from mcap.exceptions import EndOfFile
from mcap.reader import SeekingReader
from mcap.stream_reader import StreamReader
from mcap.writer import CompressionType, Writer

from secure_tracking.io.bags.topic import Message, Topic

MAGIC = b"\x89MCAP0\r\n"
# The shortest valid end of a file: a DataEnd record, a Footer that points to no summary, and the magic.
_ENDING = struct.pack("<BQI", 0x0F, 4, 0) + struct.pack("<BQQQI", 0x02, 20, 0, 0, 0) + MAGIC
_LABELS = "secure_tracking"


class _AlwaysWhole:
    """A stream whose file ends validly after every flush, so that any reader opens it if the writer is killed."""

    def __init__(self, path: Path) -> None:
        self._descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666)
        self._stored, self._pending = 0, bytearray()

    def write(self, data: bytes) -> None:
        self._pending += data

    def tell(self) -> int:
        return self._stored + len(self._pending)

    def flush(self, ending: bytes = _ENDING) -> None:
        if not self._pending:
            return
        try:
            self._put(self._pending + ending)
        except OSError:
            # The earlier ending had its room, so it fits again on a full disk.
            with suppress(OSError):
                os.ftruncate(self._descriptor, self._stored + len(_ENDING))
                self._put(_ENDING)
            raise
        self._stored += len(self._pending)
        self._pending.clear()
        os.fsync(self._descriptor)

    def close(self) -> None:
        os.close(self._descriptor)

    def _put(self, data: bytes | bytearray) -> None:
        done = 0
        while done < len(data):
            done += os.pwrite(self._descriptor, memoryview(data)[done:], self._stored + done)


class McapSink:
    suffix = ".mcap"

    def __init__(self, path: Path, labels: Mapping[str, str]) -> None:
        self._stream = _AlwaysWhole(path)
        self._writer = Writer(cast(IO[bytes], self._stream), compression=CompressionType.NONE)
        self._writer.start(profile="ros2")
        self._writer.add_metadata(_LABELS, dict(labels))
        self._schemas: dict[str, int] = {}
        self._channels: dict[Topic, int] = {}

    def write(self, topic: Topic, time: int, data: bytes) -> None:
        if topic not in self._channels:
            if topic.type not in self._schemas:
                self._schemas[topic.type] = self._writer.register_schema(
                    topic.type, "ros2msg", topic.definition.encode()
                )
            self._channels[topic] = self._writer.register_channel(
                topic.name, topic.encoding, self._schemas[topic.type], {"offered_qos_profiles": topic.qos}
            )
        self._writer.add_message(self._channels[topic], time, data, time)

    def flush(self) -> None:
        self._writer.flush()

    def finish(self, metadata: str) -> None:
        self._writer.add_metadata("rosbag2", {"serialized_metadata": metadata})
        self._writer.finish()
        self._stream.flush(ending=b"")

    def close(self) -> None:
        self._stream.close()


class _Exact:
    """The library takes a short read for a whole field, and would hand out the first half of a message."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._left = file, os.fstat(file.fileno()).st_size

    def read(self, size: int) -> bytes:
        if not 0 <= size <= self._left:
            raise EndOfFile
        self._left -= size
        return self._file.read(size)


class McapSource:
    """Reads by the index, in time order. A file with no index, as a crash leaves it, is read in the order written."""

    def __init__(self, path: Path) -> None:
        self._path, self.cut = path, False
        self.counts: Counter[Topic] = Counter()
        self.labels: dict[str, str] = {}
        self._indexed = self._read_index()
        if self._indexed is None:
            self.counts.update(message.topic for message in self._scan())

    def messages(self, topics: Collection[Topic]) -> Iterator[Message]:
        if self._indexed is None:
            yield from (message for message in self._scan() if message.topic in topics)
            return
        with open(self._path, "rb") as file:
            for _, channel, message in SeekingReader(file, validate_crcs=True).iter_messages([t.name for t in topics]):
                if (topic := self._indexed[channel.id]) in topics:
                    yield Message(topic, message.log_time, message.data)

    def _read_index(self) -> dict[int, Topic] | None:
        with open(self._path, "rb") as file:
            file.seek(-len(MAGIC), os.SEEK_END)
            if file.read() != MAGIC or file.tell() < len(_ENDING):
                return None
            file.seek(0)
            reader = SeekingReader(file)
            summary = reader.get_summary()
            if not (summary and summary.statistics and summary.chunk_indexes and summary.channels):
                return None
            for record in reader.iter_metadata():
                self._take_labels(record)
        topics = {number: _topic(channel, summary.schemas) for number, channel in summary.channels.items()}
        for number, topic in topics.items():
            self.counts[topic] += summary.statistics.channel_message_counts.get(number, 0)
        return topics

    def _scan(self) -> Iterator[Message]:
        schemas: dict[int, records.Schema] = {}
        topics: dict[int, Topic] = {}
        with open(self._path, "rb") as file:
            try:
                for record in StreamReader(cast(IO[bytes], _Exact(file)), validate_crcs=True).records:
                    if isinstance(record, records.Message):
                        yield Message(topics[record.channel_id], record.log_time, record.data)
                    elif isinstance(record, records.Channel):
                        topics[record.id] = _topic(record, schemas)
                    elif isinstance(record, records.Schema):
                        schemas[record.id] = record
                    elif isinstance(record, records.Metadata):
                        self._take_labels(record)
            except Exception:
                # A power cut may leave anything after the last whole record, so any error marks the end.
                self.cut = True

    def _take_labels(self, record: records.Metadata) -> None:
        if record.name == _LABELS:
            self.labels = record.metadata


def _topic(channel: records.Channel, schemas: Mapping[int, records.Schema]) -> Topic:
    schema = schemas.get(channel.schema_id)
    kind, definition = (schema.name, schema.data.decode(errors="replace")) if schema else ("", "")
    qos = channel.metadata.get("offered_qos_profiles", "")
    return Topic(channel.topic, kind, definition, qos, channel.message_encoding)
