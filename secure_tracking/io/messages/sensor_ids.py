"""Which sensor an id in a message stands for."""

import numbers
from collections.abc import Collection, Mapping
from typing import Any

from secure_tracking.io.ranges.sensor_names import SiteNames
from secure_tracking.site.node_settings import SourceSettings

Id = int | str


def id_of(value: Any) -> Id:
    """A number if the value spells one, so that `0x1A2B` in a site file matches 6699 in a message."""
    if isinstance(value, bytes):
        return int.from_bytes(value, "big")
    if isinstance(value, numbers.Real):
        return int(float(value)) if isinstance(value, float) and value.is_integer() else id_of(str(value))
    text = str(value)[:256]
    try:
        return int(text, 16 if text[:2].lower() == "0x" else 10)
    except ValueError:
        return text


def match_ids(
    ids: Collection[Id], sources: Mapping[str, SourceSettings], are_places: bool
) -> tuple[dict[Id, str], bool] | None:
    """The sensor for each id that may come, and whether the site states that. None if these ids are not the sensors'.

    The ids `are_places` if each is its entry's index in the array. A reading that the site does not state must fit all.
    """
    stated = {id_of(source.id or source.frame_id or name): name for name, source in sources.items()}
    places = {id_of(source.id or place): name for place, (name, source) in enumerate(sources.items())}
    names = SiteNames([name for name, source in sources.items() if not (source.id or source.frame_id)])
    numbered: dict[Id, str] = {number: name for number, name in names.by_number().items() if number not in stated}
    if all(own in stated for own in ids):
        return stated, True
    for table in ([places] if are_places else []) + [{**numbered, **stated}]:
        if all(own in table and stated.get(own, table[own]) == table[own] for own in ids):
            return table, False
    return (stated, True) if any(own in stated for own in ids) else None
