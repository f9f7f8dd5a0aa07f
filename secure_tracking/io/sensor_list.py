"""Read a list of sensor positions."""

import csv
from pathlib import Path

from secure_tracking.io.log_format import DETECT, LogFormat
from secure_tracking.io.text import read_text


def read_sensors(path: Path, log_format: LogFormat = DETECT) -> dict[str, tuple[float, ...]]:
    rows = csv.DictReader(read_text(path, log_format.encoding).splitlines())
    return {row["sensor"]: tuple(float(row[axis]) for axis in "xyz" if axis in row) for row in rows}
