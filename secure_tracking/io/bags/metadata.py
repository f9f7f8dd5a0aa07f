"""A bag's metadata.yaml."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path, PureWindowsPath
from typing import Any

import yaml

from secure_tracking.errors import InputError
from secure_tracking.io.bags.topic import FOREVER, Topic

FILE_NAME = "metadata.yaml"
ROOT = "rosbag2_bagfile_information"
# Humble's own, and the oldest that describes each file of a split bag.
ROSBAG2_VERSION = 5
FORMAT_LABEL, FORMAT_VERSION = "secure_tracking_format", "1"
_MOST_BYTES = 16 << 20


@dataclass
class Part:
    """What one storage file holds."""

    name: str
    counts: Counter[Topic] = field(default_factory=Counter)
    start: int = FOREVER
    end: int = 0


def describe(parts: Sequence[Part], storage: str, labels: Mapping[str, str]) -> dict[str, Any]:
    counts: Counter[Topic] = sum((part.counts for part in parts), Counter())
    whole = Part("", counts, min(part.start for part in parts), max(part.end for part in parts))
    topics = [
        {
            "topic_metadata": {
                "name": topic.name,
                "type": topic.type,
                "serialization_format": topic.encoding,
                "offered_qos_profiles": topic.qos,
            },
            "message_count": count,
        }
        for topic, count in counts.items()
    ]
    return {
        "version": ROSBAG2_VERSION,
        "storage_identifier": storage,
        **_extent(whole),
        "topics_with_message_count": topics,
        "compression_format": "",
        "compression_mode": "",
        "relative_file_paths": [part.name for part in parts],
        "files": [{"path": part.name, **_extent(part)} for part in parts],
        "custom_data": dict(labels),
    }


def to_text(values: Mapping[str, Any]) -> str:
    # The recorder writes this twice a second, and libyaml is ten times as quick.
    return yaml.dump(values, Dumper=getattr(yaml, "CSafeDumper", yaml.SafeDumper), sort_keys=False, width=1 << 20)


def listed_files(path: Path) -> list[Path]:
    """The storage files, in order. They say all else themselves, so every version of the metadata serves."""
    advice = "Move it out of the folder, and the bag is read without it."
    if not path.is_file() or path.stat().st_size > _MOST_BYTES:
        raise InputError(f"{path}: a bag's metadata is a plain file of at most 16 MiB. {advice}")
    try:
        names = yaml.safe_load(path.read_bytes())[ROOT]["relative_file_paths"]
    except yaml.reader.ReaderError as error:
        raise InputError(f"{path}: it is not UTF-8 text at position {error.position}. {advice}") from None
    except yaml.MarkedYAMLError as error:
        line = f":{error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{path}{line}: this is not valid YAML. {advice}") from None
    except (yaml.YAMLError, RecursionError, TypeError, KeyError, ValueError):
        names = None
    if not (isinstance(names, list) and names and all(isinstance(name, str) and name.isprintable() for name in names)):
        raise InputError(f"{path}: this is not a bag's metadata, or it is damaged. {advice}")
    # Versions before 4 put the folder in front. Dropping it also keeps every path inside the bag.
    files = [path.parent / PureWindowsPath(name).name for name in dict.fromkeys(names)]
    for file in files:
        if not file.is_file():
            raise InputError(
                f"{path}: it lists {file.name!r}, which is missing. Restore that file, or name the others in place "
                "of the folder."
            )
    return files


def _extent(part: Part) -> dict[str, Any]:
    return {
        "starting_time": {"nanoseconds_since_epoch": part.start},
        "duration": {"nanoseconds": max(part.end - part.start, 0)},
        "message_count": part.counts.total(),
    }
