"""Reads sensor_msgs/Range by REP 117."""

import math

from sensor_msgs.msg import Range

from secure_tracking.errors import InputError
from secure_tracking.tracking.reading import Bound


def from_range(message: Range) -> tuple[float, Bound]:
    """Return the range, or the limit that it lay beyond. An error's text goes after the sensor's name.

    A limit of 0 is unset. An infinite range with no limit stays infinite, and the site's censoring limit applies.
    """
    distance = message.range
    low = message.min_range if 0 < message.min_range < math.inf else 0.0
    high = message.max_range if 0 < message.max_range < math.inf else math.inf
    if distance == -math.inf:
        return (low, Bound.BELOW) if low else (distance, Bound.NONE)
    if distance == math.inf:
        return (high, Bound.ABOVE) if high < math.inf else (distance, Bound.NONE)
    if not distance > 0:
        raise InputError(f"gave the range {distance:g}, which stands for a failed measurement. Check its signal.")
    if not low <= distance <= high:
        raise InputError("gave a range outside its own min_range and max_range. Check the driver's limits and unit.")
    return distance, Bound.NONE
