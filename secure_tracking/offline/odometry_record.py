"""What became of one robot's odometry over a run, as summary.json has it."""

import math
from collections import Counter
from typing import Any

from secure_tracking.tracking.estimate import OdometryHealth


class OdometryRecord:
    """Takes the odometry's health at even intervals."""

    def __init__(self, health: OdometryHealth) -> None:
        self.last, self._looks, self._shares = health, 0, 0.0
        self._first: dict[str, tuple[int, str]] = {}
        self._faulty: Counter[str] = Counter()

    def add(self, stamp: int, health: OdometryHealth) -> None:
        self.last, self._looks, self._shares = health, self._looks + 1, self._shares + health.share
        if health.fault:
            self._first.setdefault(health.fault, (stamp, health.advice))
            self._faulty[health.fault] += 1

    def outcome(self, offset: int = 0) -> dict[str, Any]:
        """`offset` is taken from the stamps."""
        looks, learned = max(self._looks, 1), {"wheel_scale": self.last.scale, "yaw_drift": self.last.yaw_drift}
        faults = [
            {"code": code, "from": (stamp - offset) / 1e9, "share": self._faulty[code] / looks, "message": advice}
            for code, (stamp, advice) in self._first.items()
        ]
        known = {name: None if math.isnan(value) else value for name, value in learned.items()}
        return {"share": self._shares / looks, **known, **self.last.counts, "faults": faults}
