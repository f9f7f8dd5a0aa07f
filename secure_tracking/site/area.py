"""The box that a target stays in."""

import math
from collections.abc import Sequence

from secure_tracking.errors import InputError

Area = tuple[float, ...]  # the least and the greatest x, y and perhaps z


def check_area(area: Area | None) -> None:
    if area is None:
        return
    if len(area) not in (4, 6) or any(low >= high for low, high in zip(area[::2], area[1::2], strict=True)):
        raise InputError(
            f"area is {list(area)}. Give XMIN, XMAX, YMIN, YMAX and perhaps ZMIN, ZMAX, with each MIN below its MAX."
        )


def distance_outside(area: Area, point: Sequence[float]) -> float:
    bounds = zip(area[::2], area[1::2], point, strict=False)
    return math.hypot(*(max(low - value, value - high, 0.0) for low, high, value in bounds))
