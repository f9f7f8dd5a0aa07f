"""Read the true paths of the targets."""

import csv
from decimal import Decimal
from pathlib import Path

import numpy as np

from secure_tracking.io.log_format import DETECT, LogFormat
from secure_tracking.io.recording import Trajectory
from secure_tracking.io.text import read_text

__all__ = ["Trajectory", "read_truth"]


def read_truth(path: Path, log_format: LogFormat = DETECT) -> dict[str | None, Trajectory]:
    groups: dict[str | None, list[dict[str, str]]] = {}
    for row in csv.DictReader(read_text(path, log_format.encoding).splitlines()):
        groups.setdefault(row.get("target"), []).append(row)
    return {
        target: Trajectory(
            np.array([int(Decimal(row["time"]) * 10**9) for row in rows]),
            np.array([[float(row.get(axis, 0)) for axis in "xyz"] for row in rows]),
        )
        for target, rows in groups.items()
    }
