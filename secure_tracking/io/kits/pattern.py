"""Any other line format, by a regular expression with named groups."""

import math

from secure_tracking.io.kits.kit import Kit, KitRange, Line
from secure_tracking.site.line_pattern import RANGE_TO, compile_pattern


class Pattern(Kit):
    name, title, keeps_clock = "pattern", "the pattern's", True

    def __init__(self, pattern: str) -> None:
        self._pattern = compile_pattern(pattern)
        self._wide = [name for name in self._pattern.groupindex if name.startswith(RANGE_TO)]

    def read(self, line: str) -> Line | None:
        matches = [match.groupdict() for match in self._pattern.finditer(line.rstrip("\n"))]
        pairs = [(name.removeprefix(RANGE_TO), groups[name]) for groups in matches for name in self._wide]
        pairs += [(groups["sensor"], groups["range"]) for groups in matches if groups.get("sensor")]
        if not pairs:
            return None
        numbers = [(sensor.strip(), _number(text)) for sensor, text in pairs]
        ranges = [KitRange(sensor, value, None) for sensor, value in numbers if math.isfinite(value)]
        target, time = (next((g[name] for g in matches if g.get(name)), None) for name in ("target", "time"))
        return Line(ranges, len(pairs) - len(ranges), target=target, time=time, opens_round=bool(self._wide) or None)


def _number(text: str | None) -> float:
    text = (text or "").strip()
    try:
        return float(int(text, 16)) if text[:2].lower() == "0x" else float(text.replace(",", "."))
    except (ValueError, OverflowError):
        return math.nan
