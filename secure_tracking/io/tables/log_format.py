"""What a user may state about a log. Free of NumPy, since the command line imports it to print its help."""

from dataclasses import dataclass, field, fields
from typing import Any

from secure_tracking.errors import InputError
from secure_tracking.site.line_pattern import KIT_NAMES, PATTERN_HELP, compile_pattern

NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001}
SEPARATORS = {"tab": "\t", "semicolon": ";", "pipe": "|", "space": " ", "comma": ","}


def _detected(description: str, *choices: str, metavar: str | None = None, kind: type = str) -> Any:
    return field(default=None, metadata={"help": description, "choices": choices, "metavar": metavar, "kind": kind})


@dataclass(frozen=True)
class LogFormat:
    """Each field is also a flag. None, the default, means: detect it."""

    range_unit: str | None = _detected("Unit of the ranges. Default: the header's, else m.", *METRES)
    time_unit: str | None = _detected("Unit of numeric times. Default: detected.", *NANOSECONDS)
    time_column: str | None = _detected("Name of the time column, where a log has several.", metavar="NAME")
    columns: str | None = _detected(
        "Names for the log's columns, in place of its header, with - for one to skip: time,-,A0,A1.", metavar="NAMES"
    )
    column_targets: str | None = _detected(
        "Targets of a wide table in which each sensor has one column for each of them: T0,T1,T2.", metavar="NAMES"
    )
    row_rate: float | None = _detected(
        "Rows, or rounds of ranges, per second of a log that has no times.", metavar="HZ", kind=float
    )
    date_order: str | None = _detected("Order of day, month and year in dates like 01/02/2024.", "dmy", "mdy", "ymd")
    decimal_mark: str | None = _detected("Decimal mark. Default: detected.", "point", "comma")
    separator: str | None = _detected("What separates the cells. Default: detected.", *SEPARATORS)
    encoding: str | None = _detected("Text encoding, such as cp1251. Default: detected.", metavar="NAME")
    sheet: str | None = _detected("The log's sheet in a workbook. Default: the first that is filled.", metavar="NAME")
    kit: str | None = _detected("The kit that printed the log. Default: detected.", *KIT_NAMES)
    line_pattern: str | None = _detected(PATTERN_HELP, metavar="REGEX")
    clock: str | None = _detected(
        "zero counts the times from the first range. Default: own, but zero for a kit's uptime or a serial monitor's.",
        "own",
        "zero",
    )

    def __post_init__(self) -> None:
        for setting in fields(self):
            value, choices = getattr(self, setting.name), setting.metadata["choices"]
            if choices and value is not None and value not in choices:
                raise InputError(f"{flag(setting.name)} cannot be {value!r}. Choose from {', '.join(choices)}.")
        if self.row_rate is not None and not 0.001 <= self.row_rate <= 1e6:
            raise InputError(f"--row-rate cannot be {self.row_rate}. Give 0.001 to 1000000 rows per second.")
        if self.line_pattern is not None:
            compile_pattern(self.line_pattern)


DETECT = LogFormat()


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")
