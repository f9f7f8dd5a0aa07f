"""Wi-Fi round-trip times as Android apps export them: a row for each `RangingResult`, under a header."""

import re

from secure_tracking.io.kits.kit import DECIMAL, HEADER, Kit, KitRange, Line

_COLUMNS = ("AP MAC Address", "Status", "Distance (mm)")
_TIMES = ("Time Since System Boot (ms)", "Timestamp")
_MAC = re.compile(r"(?:[0-9a-f]{2}:){5}[0-9a-f]{2}", re.I)
_SUCCESS = "0"


class AndroidRtt(Kit):
    name, title, keeps_clock = "android-rtt", "Android RTT", True

    def __init__(self) -> None:
        self._columns: list[int] = []

    def read(self, line: str) -> Line | None:
        cells = line.strip().split(",")
        if all(name in cells for name in _COLUMNS) and (times := [name for name in _TIMES if name in cells]):
            self._columns = [cells.index(name) for name in (times[0], *_COLUMNS)]
            return HEADER
        if not self._columns or not _MAC.search(line):
            return None
        # More cells follow the distance, so a row that ends there may be cut.
        if len(cells) > max(self._columns) + 1:
            time, sensor, status, value = (cells[at] for at in self._columns)
            if status != _SUCCESS:
                return Line(failed=1, opens_round=None)
            if _MAC.fullmatch(sensor) and time.isdecimal() and re.fullmatch(DECIMAL, value, re.ASCII):
                return Line([KitRange(sensor, float(value), "mm")], time=time, time_unit="ms", opens_round=None)
        return Line(is_damaged=True, opens_round=None)
