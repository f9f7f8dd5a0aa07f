"""Read what the `les` command of a Decawave DWM1001 shell prints."""

import re
from array import array
from io import StringIO

import numpy as np

from secure_tracking.io.ranges.range_table import FileRanges, stamps_at_rate
from secure_tracking.io.tables.cells import BadCell
from secure_tracking.io.tables.date_times import DateTimes
from secure_tracking.io.tables.log_format import METRES
from secure_tracking.io.tables.table import Source
from secure_tracking.io.tables.text import quoted

DEFAULT_RATE = 10.0

_NUMBER = r"(-?\d{1,10}(?:\.\d{1,10})?)"
# The kit prints two decimals, so a range with fewer was cut short.
_RANGE = re.compile(
    rf"(?<!\w)([0-9A-F]{{4}})\[{_NUMBER}, ?{_NUMBER}, ?{_NUMBER}\]=(-?\d{{1,10}}\.\d{{2,10}})(?![\w.])", re.I | re.ASCII
)
_TERMINAL_TIME = re.compile(r"\s*\[?([\d/. T-]{0,12}\d:\d\d:\d\d(?:[.,]\d+)?Z?)")


def is_les(source: Source) -> bool:
    return any(map(_RANGE.search, source.opening))


def read_les(source: Source) -> FileRanges:
    positions: dict[str, tuple[float, ...]] = {}
    index: dict[str, int] = {}
    rows, sensors, ranges = array("q"), array("q"), array("d")
    lines: list[int] = []
    prefixes: list[str] = []
    damaged: list[int] = []
    for number, line in enumerate(StringIO(source.text), source.blank_lines + 1):
        source.check_length(line, number)
        matches = list(_RANGE.finditer(line))
        if line.count("]=") > len(matches):
            damaged.append(number)
        for match in matches:
            name, place = match[1].upper(), (float(match[2]), float(match[3]), float(match[4]))
            if positions.setdefault(name, place) != place:
                problem = f"sensor {quoted(name)} moves from {positions[name]} to {place}. Split the log here."
                raise source.error(problem, number)
            rows.append(len(lines))
            sensors.append(index.setdefault(name, len(index)))
            ranges.append(float(match[5]))
        # A damaged line still took its turn.
        if "]=" in line:
            lines.append(number)
            prefixes.append(line[: matches[0].start()] if matches else line)
    if damaged:
        source.note(f"left out damaged ranges on {len(damaged)} line(s), first on line {damaged[0]}.")
    numbers, row = np.array(lines), np.array(rows)
    return FileRanges(
        numbers[row],
        _stamps(source, prefixes, numbers)[row],
        np.array(ranges) * METRES[source.format.range_unit or "m"],
        np.array(sensors),
        np.zeros(len(row), np.int32),
        list(index),
        [],
        positions,
    )


def _stamps(source: Source, prefixes: list[str], lines: np.ndarray) -> np.ndarray:
    """Use the times that a terminal program put before each line, or else count the lines."""
    rate = source.format.row_rate
    times = [match[1] if (match := _TERMINAL_TIME.match(prefix)) else prefix for prefix in prefixes]
    if rate or not _TERMINAL_TIME.match(times[len(times) // 2]):
        rate = rate or DEFAULT_RATE
        source.note(f"read as DWM1001 les lines, timed at {rate:g} a second. For another rate, give --row-rate.")
        return stamps_at_rate(len(lines), rate)
    parse = DateTimes(source)
    try:
        return parse.stamps(parse(times), lines)
    except BadCell as bad:
        raise source.error(str(bad), int(lines[bad.row])) from None
