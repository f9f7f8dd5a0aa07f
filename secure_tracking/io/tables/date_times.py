"""Read dates and times of day to the nanosecond, and never guess the order of day and month."""

import contextlib
import re
from datetime import date, datetime

import numpy as np

from secure_tracking.io.tables.cells import BadCell
from secure_tracking.io.tables.table import Source
from secure_tracking.io.tables.text import quoted

_DAY = 86_400
_DATE_TIME = re.compile(
    r"(?:(.{6,40}?)(?:T|_|,? +))??(\d\d?):(\d\d)(?::(\d\d?)(?:[.,](\d+))?)? ?([AP]M)?"
    r" ?(?:(Z|UTC|GMT)?(?:([+-])(\d\d):?(\d\d)?)?)",
    re.ASCII | re.IGNORECASE,
)
_NUMERIC_DATE = re.compile(r"(\d{1,4})([-/.]) ?(\d\d?)\2 ?(\d{1,4})", re.ASCII)
_SPELT_DATES = [
    f"{day}{order}" for day in ("", "%a ", "%A ") for order in ("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y")
]


class DateTimes:
    """Parses cells to rows of (second of the day, nanosecond, index of the date), which `stamps` then resolves."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._dates: dict[str | None, int] = {}
        self._zoned: set[bool] = set()

    def __call__(self, *columns: list[str]) -> np.ndarray:
        cells = [" ".join(" ".join(parts).split()) for parts in zip(*columns, strict=True)]
        return np.array([self._parse(row, cell) for row, cell in enumerate(cells)], np.int64)

    def stamps(self, parsed: np.ndarray, lines: np.ndarray) -> np.ndarray:
        seconds, nanoseconds, index = parsed.T
        if None in self._dates:
            seconds = _past_midnight(seconds)
        else:
            _, firsts = np.unique(index, return_index=True)
            days = self._days({str(text): int(lines[first]) for text, first in zip(self._dates, firsts, strict=True)})
            seconds = seconds + _DAY * np.array(days, np.int64)[index]
            if False in self._zoned:
                self._source.note("the times name no zone, and are taken as UTC.")
        return seconds * 10**9 + nanoseconds

    def _parse(self, row: int, cell: str) -> tuple[int, int, int]:
        match = _DATE_TIME.fullmatch(cell)
        if not match:
            raise BadCell(row, cell, "is not a date and time. Write it like 2024-01-31 09:30:05.250.")
        day, hour, minute, second, fraction, half, utc, sign, zone_hour, zone_minute = match.groups()
        hours, minutes, seconds = int(hour), int(minute), int(second or 0)
        if hours > (12 if half else 23) or minutes > 59 or seconds > 60 or (day is None and second is None):
            raise BadCell(row, cell, "is not a time of day. Give hours, minutes and seconds, like 09:30:05.250.")
        if half:
            hours = hours % 12 + 12 * (half.upper() == "PM")
        if sign:
            minutes -= int(sign + "1") * (60 * int(zone_hour) + int(zone_minute or 0))
        index = self._dates.setdefault(day, len(self._dates))
        self._zoned.add(bool(utc or sign))
        if len(self._zoned) > 1 or (None in self._dates and len(self._dates) > 1):
            raise BadCell(row, cell, "is not written like the times above it. Give all a date and a zone, or none.")
        nanoseconds = (int(fraction[:10].ljust(10, "0")) + 5) // 10 if fraction else 0
        return 3600 * hours + 60 * minutes + seconds, nanoseconds, index

    def _days(self, lines: dict[str, int]) -> list[int]:
        stated = self._source.format.date_order
        readings = {
            order: [_epoch_day(text, order, bool(stated)) for text in lines]
            for order in ([stated] if stated else ["dmy", "mdy", "ymd"])
        }
        valid = {
            order: [day for day in days if day is not None] for order, days in readings.items() if None not in days
        }
        if not valid:
            text = list(lines)[max(days.index(None) for days in readings.values())]
            raise self._source.error(
                f"{quoted(text)} is not a date from 1970 to 2200{f' in {stated} order' if stated else ''}. "
                "Write it like 2024-01-31.",
                lines[text],
            )
        first, *others = valid.values()
        if any(other != first for other in others):
            text = next(text for text, *days in zip(lines, *valid.values(), strict=True) if len(set(days)) > 1)
            flags = " or ".join(f"--date-order {order}" for order in valid)
            raise self._source.error(f"the date {quoted(text)} can be read in several ways. Give {flags}.", lines[text])
        return first


def _epoch_day(text: str, order: str, stated: bool) -> int | None:
    day = None
    with contextlib.suppress(ValueError):
        if match := _NUMERIC_DATE.fullmatch(text):
            if len(match[1]) == 4:
                order = "ymd"
            elif match[2] == "." and not stated:
                order = "dmy"  # No locale puts the month first and uses dots.
            parts = dict(zip(order, (match[1], match[3], match[4]), strict=True))
            day = date(int(parts["y"]) + 2000 * (len(parts["y"]) == 2), int(parts["m"]), int(parts["d"]))
    for pattern in [] if match else _SPELT_DATES:
        with contextlib.suppress(ValueError):
            day = datetime.strptime(re.sub(r"[-/., ]+", " ", text), pattern).date()
    return (day - date(1970, 1, 1)).days if day and 1970 <= day.year <= 2200 else None


def _past_midnight(seconds: np.ndarray) -> np.ndarray:
    """Times of day with a hole of over 12 hours in them ran through midnight."""
    ordered = np.unique(seconds)
    holes = np.flatnonzero(np.diff(ordered) > _DAY // 2)
    return seconds + _DAY * (seconds <= ordered[holes[0]]) if len(holes) else seconds
