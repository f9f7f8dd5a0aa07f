"""Follows a dotted path into a message, through any arrays on the way."""

from collections.abc import Iterator, Sequence
from typing import Any

MOST_RANGES = 4096


class NoField(Exception):
    """Its arguments are what the path had reached, and the name that this lacks."""


def is_array(value: Any) -> bool:
    return hasattr(value, "__len__") and not isinstance(value, str | bytes)


def follow(value: Any, path: Sequence[str]) -> Any:
    """The value at the path, inside one list for each array on the way."""
    for depth, name in enumerate(path):
        if not is_array(value):
            if not hasattr(value, name):
                raise NoField(value, name)
            value = getattr(value, name)
        elif not name.isdigit():
            return [follow(entry, path[depth:]) for entry in value[: MOST_RANGES + 1]]
        elif int(name) < len(value):
            value = value[int(name)]
        else:
            return []
    return list(value[: MOST_RANGES + 1]) if is_array(value) else value


def optional(message: Any, path: Sequence[str]) -> Any:
    try:
        return follow(message, path)
    except NoField:
        return None


def rows(columns: list[Any], index: int) -> Iterator[tuple[int, list[Any]]]:
    """One row for each range, the first column. The other columns run along with its arrays, or are repeated."""
    if not isinstance(columns[0], list):
        yield index, columns
        return
    for place in range(min(len(column) for column in columns if isinstance(column, list))):
        yield from rows([column[place] if isinstance(column, list) else column for column in columns], place)


def fields_of(message: Any) -> list[str]:
    names = getattr(message, "_fields_and_field_types", None) or getattr(message, "__dict__", ())
    return [name for name in names if not name.isupper() and not name.startswith("_")]
