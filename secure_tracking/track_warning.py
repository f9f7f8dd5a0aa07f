"""A warning that people and programs can both read. docs/warnings.md lists the codes."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple


class TrackWarning(NamedTuple):
    code: str
    sensors: tuple[str, ...]
    message: str

    def __str__(self) -> str:
        return f"Warning ({self.code}): {self.message}"


def listed(names: Sequence[str], word: str = "and", most: int = 8) -> str:
    """As in "a, b and c"."""
    if len(names) > most:
        names = [*names[: most - 1], f"{len(names) - most + 1} more"]
    return f"{', '.join(names[:-1])} {word} {names[-1]}" if len(names) > 1 else "".join(names)


def remarks(summary: Mapping[str, Any]) -> tuple[list[TrackWarning], list[str]]:
    """A summary's warnings, and those of its notes that do not repeat one."""
    warnings = [TrackWarning(**entry) for entry in summary["warnings"]]
    return warnings, [note for note in summary["notes"] if all(note != warning.message for warning in warnings)]
