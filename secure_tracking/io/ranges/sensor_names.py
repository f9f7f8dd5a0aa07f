"""Match the names in a log to the site's."""

import difflib
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence

from secure_tracking.io.tables.text import quoted
from secure_tracking.site.site import Site


class SiteNames:
    """`ids` maps the ids that a site states for its sensors to their names."""

    def __init__(self, names: Sequence[str], ids: Mapping[str, str] | None = None) -> None:
        self._by_id = {_hexadecimal(own) or _spelling(own): name for own, name in (ids or {}).items()}
        self.names = list(names)
        self._exact = set(names)
        self._by_spelling = self._index(_spelling)
        self._by_digits = self._index(_hexadecimal)
        self._by_number = self._index(_last_number)

    def spelt(self, name: str) -> str | None:
        """The one sensor with this name, but for letter case."""
        return name if name in self._exact else self._by_spelling.get(_spelling(name))

    def match(self, name: str) -> str | None:
        """As `spelt`, or by a stated id. Failing those, 0x001A is 1A, and a bare 3 is the one name that ends in 3."""
        digits, bare = _hexadecimal(name), re.fullmatch(r"([0-9]+)(?:[.,]0+)?|0x0*([0-9])", name)
        found = self.spelt(name) or self._by_id.get(digits or _spelling(name)) or self._by_digits.get(digits)
        return found or (self._by_number.get(_last_number(bare[1] or bare[2])) if bare else None)

    def by_number(self) -> dict[int, str]:
        return {int(number): name for number, name in self._by_number.items()}

    def nearest(self, name: str) -> str | None:
        close = difflib.get_close_matches(_spelling(name), self._by_spelling, n=1, cutoff=0.5)
        return self._by_spelling[close[0]] if close else None

    def resembles(self, name: str) -> bool:
        """Whether the name differs from a sensor's only in its digits, or by a slip."""
        shapes = {re.sub(r"\d+", "0", spelling) for spelling in self._by_spelling}
        slips = difflib.get_close_matches(_spelling(name), self._by_spelling, n=1, cutoff=0.75)
        return bool(slips) or re.sub(r"\d+", "0", _spelling(name)) in shapes

    def unknown(self, name: str) -> str:
        listed = ", ".join(map(quoted, self.names[:8])) + (", ..." if len(self.names) > 8 else "")
        nearest = self.nearest(name)
        guess = f" Did you mean {quoted(nearest)}?" if nearest else ""
        return f"sensor {quoted(name)} is not one of the site's: {listed}.{guess} Correct the name, or add the sensor."

    def _index(self, key: Callable[[str], str]) -> dict[str, str]:
        groups = defaultdict(list)
        for name in self.names:
            groups[key(name)].append(name)
        return {found: names[0] for found, names in groups.items() if found and len(names) == 1}


def sensor_names(site: Site) -> SiteNames:
    names = list(site.sensors)
    # An id that goes with a range_field is the driver's, and may be an index.
    sources = {name: source for name in names if not (source := site.sensors[name].source).range_field}
    return SiteNames(names, {source.id: name for name, source in sources.items() if source.id})


def _spelling(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def _hexadecimal(name: str) -> str:
    match = re.fullmatch(r"(?:0x)?0*([0-9a-f]+)", name.lower())
    return match[1] if match else ""


def _last_number(name: str) -> str:
    match = re.fullmatch(r"\D*([0-9]+)", name)
    return (match[1].lstrip("0") or "0") if match else ""
