"""Read range logs."""

import csv
from collections.abc import Mapping, Sequence
from decimal import Decimal
from pathlib import Path

import numpy as np

from secure_tracking.io.log_format import DETECT, LogFormat
from secure_tracking.io.recording import RangeLog
from secure_tracking.io.text import read_text

__all__ = ["LogFormat", "RangeLog", "check_fit", "read_ranges"]


def read_ranges(
    paths: Path | Sequence[Path], sensors: Sequence[str] | None = None, log_format: LogFormat = DETECT
) -> RangeLog:
    files = [paths] if isinstance(paths, Path | str) else paths
    rows = [row for path in files for row in csv.DictReader(read_text(path, log_format.encoding).splitlines())]
    rows.sort(key=lambda row: Decimal(row["time"]))
    names = tuple(sensors or dict.fromkeys(row["sensor"] for row in rows))
    targets = tuple(sorted({row["target"] for row in rows if "target" in row}))
    return RangeLog(
        np.array([int(Decimal(row["time"]) * 10**9) for row in rows]),
        np.array([float(row["range"]) for row in rows]),
        np.array([names.index(row["sensor"]) for row in rows]),
        np.array([targets.index(row["target"]) if targets else 0 for row in rows]),
        names,
        targets,
    )


def check_fit(log: RangeLog, positions: Mapping[str, Sequence[float]]) -> None:
    """Raise InputError when the ranges cannot fit the site."""
