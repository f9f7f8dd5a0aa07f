"""Reads ROS 2 bags, split, compressed or cut, and ROS 1 bags. It never changes one."""

import re
import shutil
import tempfile
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cached_property
from pathlib import Path

import zstandard

from secure_tracking.errors import InputError
from secure_tracking.io.bags import mcap_file, metadata, ros1_file, sqlite_file
from secure_tracking.io.bags.topic import Message, Topic
from secure_tracking.io.tables.text import quoted

_SUFFIXES = (".mcap", ".db3", ".zstd", ".bag")
_ZSTD = b"\x28\xb5\x2f\xfd"
_LARGEST_MESSAGE = 256 << 20

Source = mcap_file.McapSource | sqlite_file.SqliteSource | ros1_file.Ros1Source


class Bag:
    """One or more folders or storage files, read one after the other. Use it in a `with` block.

    `counts` has each topic's number of messages, and `notes` what the user should know.
    """

    def __init__(self, paths: Path | Sequence[Path]) -> None:
        paths = [paths] if isinstance(paths, Path) else paths
        self.where = str(paths[0]) + (f" and {len(paths) - 1} more" if paths[1:] else "")
        self.counts: Counter[Topic] = Counter()
        self.labels: dict[str, str] = {}
        self.notes: list[str] = []
        self._sources: dict[Path, Source] = {}
        with ExitStack() as self._stack:
            for file in dict.fromkeys(file.resolve() for path in paths for file in _storage_files(path)):
                self._add(file)
            self.counts = +self.counts
            self._stack = self._stack.pop_all()

    def __enter__(self) -> "Bag":
        if not self.counts:
            self.close()
            raise self.error("the bag holds no message. Check the topics and the namespace, and record again.")
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def close(self) -> None:
        self._stack.close()

    def messages(self, topics: Collection[Topic]) -> Iterator[Message]:
        for file, source in self._sources.items():
            if wanted := {topic for topic in topics if source.counts[topic]}:
                with _reading(file):
                    for message in source.messages(wanted):
                        # CDR starts with a zero, so this marks a compressed message even if the metadata is lost.
                        packed = message.data.startswith(_ZSTD) and message.topic.encoding == "cdr"
                        yield message._replace(data=_unpacked(message.data)) if packed else message

    def named(self, name: str) -> list[Topic]:
        """The topics of this name, of which there are several if publishers or files differ. Raises if none."""
        if found := [topic for topic in self.counts if topic.name.lstrip("/") == name.lstrip("/")]:
            return found
        raise self.error(f"there is no message on {quoted(name, 200)}. Choose from: {self.listing()}.")

    def restrict(self, namespace: str) -> None:
        """Forget the topics outside a namespace."""
        prefix = f"/{namespace.strip('/')}/".replace("//", "/")
        inside = Counter(
            {topic: n for topic, n in self.counts.items() if f"/{topic.name.lstrip('/')}".startswith(prefix)}
        )
        if not inside:
            raise self.error(f"there is no topic in the namespace {quoted(namespace)}. It has: {self.listing()}.")
        self.counts = inside

    def listing(self, topics: Collection[Topic] | None = None) -> str:
        entries = sorted({f"{topic.name} ({topic.type})" for topic in topics or self.counts})
        text = ", ".join(entries[:20]) + (f" and {len(entries) - 20} more" if entries[20:] else "")
        return "".join(character if character.isprintable() else "?" for character in text)

    def error(self, text: str) -> InputError:
        return InputError(f"{self.where}: {text}")

    @cached_property
    def _scratch(self) -> Path:
        return Path(self._stack.enter_context(tempfile.TemporaryDirectory(prefix="secure_tracking_bag_")))

    def _add(self, file: Path) -> None:
        with _reading(file):
            source = self._open(file)
        if source is None or source.cut:
            self.notes.append(f"{file} is cut short or damaged, and is read up to there.")
        if source is not None:
            version = source.labels.get(metadata.FORMAT_LABEL, metadata.FORMAT_VERSION)
            if version != metadata.FORMAT_VERSION:
                raise InputError(
                    f"{file}: the bag has format {quoted(str(version))}, and this release reads "
                    f"{metadata.FORMAT_VERSION}. Use the release that recorded it, or a later one."
                )
            self._sources[file] = source
            self.counts.update(source.counts)
            self.labels.update(source.labels)

    def _open(self, file: Path) -> Source | None:
        plain = file
        if _head(file).startswith(_ZSTD):
            plain = self._scratch / str(len(self._sources))
            with open(file, "rb") as packed, open(plain, "wb") as out:
                zstandard.ZstdDecompressor().copy_stream(packed, out)
        head = _head(plain)
        if head.startswith(mcap_file.MAGIC):
            return mcap_file.McapSource(plain)
        if head.startswith(ros1_file.MAGIC):
            source = ros1_file.Ros1Source(plain)
            self._stack.callback(source.close)
            return source
        if head.startswith(sqlite_file.MAGIC):
            journals = [end for end in ("-journal", "-wal") if Path(f"{plain}{end}").is_file()]
            copy = self._scratch / str(len(self._sources)) if journals else plain
            for end in ["", *journals] if journals else []:
                shutil.copyfile(f"{plain}{end}", f"{copy}{end}")
            return sqlite_file.SqliteSource(copy, recover=bool(journals))
        if not head and self._sources:
            # A recorder that dies just after a split leaves an empty file.
            return None
        what = "this is not an MCAP, sqlite3 or ROS 1 bag" if head else "the file is empty"
        raise InputError(f"{file}: {what}. Name a bag's folder, or copy the bag again.")


def _storage_files(path: Path) -> list[Path]:
    if not path.exists():
        raise InputError(f"{path}: there is no such bag. Name a bag's folder, or a .mcap, .db3 or .bag file.")
    if not path.is_dir():
        return metadata.listed_files(path) if path.suffix == ".yaml" else [path]
    if (path / metadata.FILE_NAME).exists():
        return metadata.listed_files(path / metadata.FILE_NAME)
    # `ros2 bag record` writes its metadata last, and deletes a file only when its compressed twin is whole.
    files = [file for file in path.iterdir() if file.suffix in _SUFFIXES and file.is_file()]
    files = [file for file in files if not (file.suffix == ".zstd" and file.with_suffix("") in files)]
    if not files:
        inner = next((folder for folder in sorted(path.iterdir()) if (folder / metadata.FILE_NAME).is_file()), None)
        advice = f"Did you mean {inner}?" if inner else "Name a bag's own folder, or a file."
        raise InputError(f"{path}: this folder is not a bag, as it has no .mcap or .db3 file. {advice}")
    return sorted(files, key=lambda file: re.sub(r"\d+", lambda digits: digits[0].zfill(20), file.name))


def _head(file: Path) -> bytes:
    if not file.is_file():
        raise InputError(f"{file}: a bag is a folder or a plain file. Save this stream to a file first.")
    with open(file, "rb") as opened:
        return opened.read(16)


def _unpacked(data: bytes) -> bytes:
    unpacked = zstandard.ZstdDecompressor().stream_reader(data)
    size = zstandard.frame_content_size(data)
    if size > _LARGEST_MESSAGE:
        raise ValueError("a message unpacks to over 256 MiB")
    return unpacked.read(size if size >= 0 else _LARGEST_MESSAGE)


@contextmanager
def _reading(file: Path) -> Iterator[None]:
    try:
        yield
    except (InputError, PermissionError):
        raise
    except Exception as error:
        # The storage libraries answer damage with errors of every kind.
        tool = {".bag": "rosbag reindex", ".db3": "sqlite3 FILE .recover"}.get(file.suffix, "mcap recover")
        raise InputError(
            f"{file}: the bag cannot be read ({quoted(str(error) or type(error).__name__, 100)}). "
            f"Copy it again, or mend a copy with `{tool}`."
        ) from None
