"""Writes a rosbag2 folder that is whole after every flush."""

import os
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from secure_tracking.errors import InputError, WriteFailed
from secure_tracking.io.bags import metadata
from secure_tracking.io.bags.mcap_file import McapSink
from secure_tracking.io.bags.sqlite_file import SqliteSink
from secure_tracking.io.bags.topic import Topic

_SINKS: dict[str, type[McapSink | SqliteSink]] = {"mcap": McapSink, "sqlite3": SqliteSink}
_MOST_PENDING = 4 << 20


class BagWriter:
    """Starts a new file every `split` seconds. If the disk fails it raises InputError, and keeps what was flushed."""

    def __init__(
        self, folder: Path, storage: str = "mcap", split: float = 3600.0, labels: Mapping[str, str] | None = None
    ) -> None:
        if storage not in _SINKS:
            raise InputError(f"A bag's storage cannot be {storage!r}. Choose from {', '.join(_SINKS)}.")
        if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
            raise InputError(f"{folder}: this exists already, and a bag is never overwritten. Name a new folder.")
        folder.mkdir(parents=True, exist_ok=True)
        self.folder, self._storage, self._split = folder, storage, round(split * 1e9)
        self._labels = {metadata.FORMAT_LABEL: metadata.FORMAT_VERSION, **(labels or {})}
        self._parts: list[metadata.Part] = []
        self._sink: McapSink | SqliteSink | None = None
        self._pending = self.stored = 0
        self._start_part()

    def __enter__(self) -> "BagWriter":
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def write(self, topic: Topic, time: int, data: bytes) -> None:
        if time - self._parts[-1].start >= self._split:
            self.close()
            self._start_part()
        with self._storing() as sink:
            sink.write(topic, time, data)
        part = self._parts[-1]
        part.counts[topic] += 1
        part.start, part.end = min(part.start, time), max(part.end, time)
        self._pending += len(data) + 1
        if self._pending > _MOST_PENDING:
            self.flush()

    def flush(self) -> None:
        if self._pending:
            self._store()

    def close(self) -> None:
        if self._sink is not None:
            self.flush()
            with self._storing() as sink:
                sink.finish(metadata.to_text(metadata.describe(self._parts[-1:], self._storage, self._labels)))
            self._sink = None
            sink.close()

    def _start_part(self) -> None:
        kind = _SINKS[self._storage]
        # rosbag2's reindex expects NAME_NUMBER.
        name = f"bag_{len(self._parts)}{kind.suffix}"
        try:
            self._sink = kind(self.folder / name, self._labels)
        except (OSError, sqlite3.Error) as error:
            raise self._stopped(error) from None
        self._parts.append(metadata.Part(name))
        self._store()

    def _store(self) -> None:
        with self._storing() as sink:
            sink.flush()
            self._pending, self.stored = 0, sum(part.counts.total() for part in self._parts)
            draft = self.folder / f".{metadata.FILE_NAME}"
            try:
                described = metadata.describe(self._parts, self._storage, self._labels)
                draft.write_text(metadata.to_text({metadata.ROOT: described}), encoding="utf-8")
                os.replace(draft, self.folder / metadata.FILE_NAME)
            finally:
                draft.unlink(missing_ok=True)

    @contextmanager
    def _storing(self) -> Iterator[McapSink | SqliteSink]:
        if self._sink is None:
            raise InputError(f"{self.folder}: the bag is closed. Record into a new folder.")
        try:
            yield self._sink
        except (OSError, sqlite3.Error) as error:
            sink, self._sink, self._pending = self._sink, None, 0
            with suppress(OSError, sqlite3.Error):
                sink.close()
            raise self._stopped(error) from None

    def _stopped(self, error: Exception) -> WriteFailed:
        why = getattr(error, "strerror", None) or str(error)
        advice = f"The bag keeps its first {self.stored} messages. Free some space, and record into a new folder."
        return WriteFailed(self.folder, why, advice)
