"""Match the names in a log to the site's."""

import difflib
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Sequence

from secure_tracking.io.tables.text import quoted


class SiteNames:
    def __init__(self, names: Sequence[str]) -> None:
        self.names = list(names)
        self._exact = set(names)
        self._by_spelling = self._index(_spelling)
        self._by_number = self._index(_last_number)

    def spelt(self, name: str) -> str | None:
        """The one sensor with this name, but for letter case."""
        return name if name in self._exact else self._by_spelling.get(_spelling(name))

    def match(self, name: str) -> str | None:
        """As `spelt`, but a bare number also stands for the one sensor whose name ends in it: 3 for A3."""
        bare = re.fullmatch(r"([0-9]+)(?:[.,]0+)?", name)
        return self.spelt(name) or (self._by_number.get(_last_number(bare[1])) if bare else None)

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


def _spelling(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def _last_number(name: str) -> str:
    match = re.fullmatch(r"\D*([0-9]+)", name)
    return (match[1].lstrip("0") or "0") if match else ""
