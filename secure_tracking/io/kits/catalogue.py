"""The known kits, and which of them printed some lines."""

from collections.abc import Iterable

from secure_tracking.io.kits.android_rtt import AndroidRtt
from secure_tracking.io.kits.arduino_dw1000 import ArduinoDw1000
from secure_tracking.io.kits.dwm1001 import Dwm1001
from secure_tracking.io.kits.dwm3001 import Dwm3001
from secure_tracking.io.kits.json_lines import JsonLines
from secure_tracking.io.kits.kit import Kit
from secure_tracking.io.kits.mauwb import MaUwb
from secure_tracking.io.kits.pattern import Pattern
from secure_tracking.io.kits.pozyx import Pozyx
from secure_tracking.io.kits.trek1000 import Trek1000

KITS: tuple[type[Kit], ...] = (Dwm1001, Dwm3001, MaUwb, Trek1000, ArduinoDw1000, Pozyx, AndroidRtt, JsonLines)


def candidates(name: str | None = None, pattern: str | None = None) -> list[Kit]:
    """New readers: the pattern's, the named kit's, or else every kit's."""
    return [Pattern(pattern)] if pattern else [kit() for kit in KITS if name in (None, kit.name)]


def detect(lines: Iterable[str]) -> str | None:
    """The name of the kit that finds the most measurements in these lines. Of equals, the first."""
    counts = dict.fromkeys(candidates(), 0)
    for text in lines:
        for kit in counts:
            if line := kit.read(text):
                counts[kit] += len(line.ranges) + line.failed
    best = max(counts, key=counts.__getitem__)
    return best.name if counts[best] else None
