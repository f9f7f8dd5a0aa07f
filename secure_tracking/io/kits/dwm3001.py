"""Qorvo's command-line firmware for the DWM3001 and QM33. Its older releases print JSON lines instead."""

import re

from secure_tracking.io.kits.kit import Kit, KitRange, Line, Start

_ROUND = re.compile(r"SESSION_INFO_NTF:(?:[^\[]{0,100}?block_index=(\d{1,10}),)?", re.ASCII)
_MEASUREMENT = re.compile(
    r'mac_address=(0x[0-9A-Fa-f]{4,16})\]?, status="(\w{1,40})"(?:, distance\[cm\]=(-?\d{1,9})(?=[,\]]))?', re.ASCII
)


class Dwm3001(Kit):
    name, title, rate = "dwm3001", "DWM3001", 5.0
    # With no options, the command keeps the session that was saved on the board.
    start = Start(b"STAT\r\n", "Current App", b"INITF\r\n")

    def read(self, line: str) -> Line | None:
        header, expected = _ROUND.search(line), line.count("mac_address=")
        if not (header or expected or "distance[cm]" in line):
            return None
        found = _MEASUREMENT.findall(line)
        ranges = [KitRange(name, float(value), "cm") for name, status, value in found if status == "SUCCESS" and value]
        failed = sum(status != "SUCCESS" for _, status, _ in found)
        is_damaged = len(ranges) + failed < max(expected, not header)
        counter = int(header[1]) if header and header[1] else None
        return Line(ranges, failed, is_damaged, counter=counter, opens_round=bool(header))
