"""The rows of the PSU Pozyx logger: an index, a time, and columns for each device, its range in mm among them."""

import re

from secure_tracking.io.kits.kit import DAMAGED, DECIMAL, HEADER, Kit, KitRange, Line

_COLUMN = re.compile(r"(0x[0-9a-f]{4}) Range", re.I)


class Pozyx(Kit):
    name, title, keeps_clock = "pozyx", "Pozyx", True

    def __init__(self) -> None:
        self._columns: dict[int, str] = {}
        self._width = 0

    def read(self, line: str) -> Line | None:
        cells = line.strip().split(",")
        if cells[:2] == ["Index", "Time"]:
            self._columns = {at: found[1] for at, cell in enumerate(cells) if (found := _COLUMN.fullmatch(cell))}
            self._width = len(cells)
            return HEADER
        if not self._columns or len(cells) < 2 or not cells[0].isdecimal():
            return None
        if len(cells) != self._width or not re.fullmatch(DECIMAL, cells[1], re.ASCII):
            return DAMAGED
        values = {name: cells[at] for at, name in self._columns.items()}
        if any("." in value for value in values.values()):
            # The kit gives whole millimetres, so these were converted, and are a table like any other.
            return None
        ranges = [KitRange(name, float(v), "mm") for name, v in values.items() if re.fullmatch(DECIMAL, v, re.ASCII)]
        return Line(ranges, len(values) - len(ranges), time=cells[1], time_unit="s")
