"""Tables that name both ends of each range, as `from_id` and `to_id` do, and not which of them is the sensor."""

import numpy as np

from secure_tracking.io.ranges.sensor_names import SiteNames
from secure_tracking.io.tables.table import Table
from secure_tracking.io.tables.text import quoted


def sort_ends(
    table: Table, columns: tuple[int, int], ends: np.ndarray, names: list[str], site: SiteNames | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From two rows of indices into `names`: each range's sensor, its target, and whether it has one of each."""
    both = f"{table.label(columns[0])} and {table.label(columns[1])}"
    if site is None:
        counts = [len(np.unique(end)) for end in ends]
        if min(counts) > 1 or counts[0] == counts[1]:
            raise table.error(f"of {both}, either could be the sensor. Call them sensor and target in --columns.")
        sensor = int(np.argmax(counts))
        table.note(f"column {table.label(columns[sensor])} is read as the sensor.")
        return ends[sensor], ends[1 - sensor], np.ones(ends.shape[1], bool)
    # The last entry stands for an empty cell.
    first, second = np.array([*(site.match(name) is not None for name in names), False])[ends]
    if (first & second).all():
        raise table.error(f"both {both} name sensors of the site. Call them sensor and target in --columns.")
    if between := int((first & second).sum()):
        table.note(f"left out {between} range(s) between two sensors.")
    # Where neither end is known, the usual column's name goes on to be refused as a sensor.
    is_first = first | (~second & (first.sum() > second.sum()))
    sensors, targets = np.where(is_first, ends, ends[::-1])
    others = ", ".join(quoted(names[at]) for at in np.unique(targets[~(first & second)])[:4] if at >= 0)
    table.note(f"of {both}, the end that is in the site is read as the sensor, and the other ({others}) as the target.")
    return sensors, targets, ~(first & second)
