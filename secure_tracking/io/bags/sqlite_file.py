"""One sqlite3 file of a bag."""

import sqlite3
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from contextlib import closing
from pathlib import Path

from secure_tracking.io.bags.topic import Message, Topic

MAGIC = b"SQLite format 3\0"
# Schema 4 is the first with message definitions. Older distros select columns by name, and so read it too.
_TABLES = """
BEGIN;
CREATE TABLE schema(schema_version INTEGER PRIMARY KEY, ros_distro TEXT NOT NULL);
INSERT INTO schema VALUES (4, '');
CREATE TABLE metadata(id INTEGER PRIMARY KEY, metadata_version INTEGER NOT NULL, metadata TEXT NOT NULL);
CREATE TABLE topics(id INTEGER PRIMARY KEY, name TEXT NOT NULL, type TEXT NOT NULL,
    serialization_format TEXT NOT NULL, offered_qos_profiles TEXT NOT NULL, type_description_hash TEXT NOT NULL);
CREATE TABLE message_definitions(id INTEGER PRIMARY KEY, topic_type TEXT NOT NULL, encoding TEXT NOT NULL,
    encoded_message_definition TEXT NOT NULL, type_description_hash TEXT NOT NULL);
CREATE TABLE messages(id INTEGER PRIMARY KEY, topic_id INTEGER NOT NULL, timestamp INTEGER NOT NULL,
    data BLOB NOT NULL);
CREATE INDEX timestamp_idx ON messages (timestamp ASC);
CREATE TABLE secure_tracking(name TEXT NOT NULL, value TEXT NOT NULL);
COMMIT;
"""


class SqliteSink:
    suffix = ".db3"

    def __init__(self, path: Path, labels: Mapping[str, str]) -> None:
        self._database = sqlite3.connect(path)
        self._database.execute("PRAGMA page_size = 1024")
        self._database.executescript(_TABLES)
        self._database.executemany("INSERT INTO secure_tracking VALUES (?, ?)", labels.items())
        self._ids: dict[Topic, int] = {}

    def write(self, topic: Topic, time: int, data: bytes) -> None:
        run = self._database.execute
        if topic not in self._ids:
            if all(other.type != topic.type for other in self._ids):
                run(
                    "INSERT INTO message_definitions VALUES (NULL, ?, 'ros2msg', ?, '')", (topic.type, topic.definition)
                )
            number = self._ids[topic] = len(self._ids) + 1
            run("INSERT INTO topics VALUES (?, ?, ?, ?, ?, '')", (number, *topic[:2], topic.encoding, topic.qos))
        run("INSERT INTO messages VALUES (NULL, ?, ?, ?)", (self._ids[topic], time, data))

    def flush(self) -> None:
        self._database.commit()

    def finish(self, metadata: str) -> None:
        # rosbag2 rebuilds its metadata from the other tables where this file holds none.
        self.flush()

    def close(self) -> None:
        self._database.close()


class SqliteSource:
    """`recover` lets SQLite apply the journal that a crash left, and so is only for a copy."""

    cut = False

    def __init__(self, path: Path, recover: bool = False) -> None:
        self._uri = path.absolute().as_uri() + ("" if recover else "?immutable=1")
        with self._connect() as database:
            run = database.execute
            tables = {name for (name,) in run("SELECT name FROM sqlite_master WHERE type = 'table'")}
            self.labels: dict[str, str] = {}
            definitions: dict[str, str] = {}
            if "secure_tracking" in tables:
                self.labels.update(run("SELECT name, value FROM secure_tracking"))
            if "message_definitions" in tables:
                definitions.update(run("SELECT topic_type, encoded_message_definition FROM message_definitions"))
            has_qos = any(column[1] == "offered_qos_profiles" for column in run("PRAGMA table_info(topics)"))
            columns = "id, name, type, serialization_format, " + ("offered_qos_profiles" if has_qos else "''")
            self._topics = {
                number: Topic(str(name), str(kind), definitions.get(kind, ""), str(qos), str(encoding))
                for number, name, kind, encoding, qos in run(f"SELECT {columns} FROM topics")
            }
            counts = dict(run("SELECT topic_id, count(*) FROM messages GROUP BY topic_id"))
        self.counts: Counter[Topic] = Counter()
        for number, topic in self._topics.items():
            self.counts[topic] += counts.get(number, 0)

    def messages(self, topics: Collection[Topic]) -> Iterator[Message]:
        ids = ", ".join(str(int(number)) for number, topic in self._topics.items() if topic in topics)
        query = f"SELECT topic_id, timestamp, data FROM messages WHERE topic_id IN ({ids}) ORDER BY timestamp, id"
        with self._connect() as database:
            for number, time, data in database.execute(query):
                yield Message(self._topics[number], int(time), memoryview(data).tobytes())

    def _connect(self) -> "closing[sqlite3.Connection]":
        return closing(sqlite3.connect(self._uri, uri=True))
