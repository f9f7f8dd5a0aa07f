"""Read the true paths of the targets."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from secure_tracking.io.recording import Trajectory
from secure_tracking.io.tables.cells import Labels, is_blank, is_value
from secure_tracking.io.tables.coordinates import find_coordinates
from secure_tracking.io.tables.log_format import DETECT, LogFormat
from secure_tracking.io.tables.table import Request, Source, Table
from secure_tracking.io.tables.text import quoted
from secure_tracking.io.tables.time_column import TimeColumn, find_time

__all__ = ["Trajectory", "read_truth"]

MAX_TARGETS = 1000
_TUM_WIDTH = 8  # time, position and quaternion


def read_truth(path: Path, log_format: LogFormat = DETECT) -> dict[str | None, Trajectory]:
    """Return each target's path, under None if the file names none. Rows with no position are left out.

    What `log_format` says of the range log's own columns does not apply.
    """
    table = Table(Source(path, replace(log_format, columns=None, time_column=None, separator=None, sheet=None)))
    time_columns, axes, target = _find_columns(table)
    numbers, labels = table.numbers([*time_columns, *axes]), Labels()
    time = TimeColumn(table, time_columns, numbers)
    requests: list[Request] = [time.request, *(([axis], numbers) for axis in axes)]
    lines, (times, *values) = table.read(requests if target is None else [*requests, ([target], labels)])
    codes = np.zeros(len(lines), np.int32) if target is None else values.pop()
    stamps = time.stamps(times, lines, codes, is_truth=True)
    points = np.zeros((len(lines), 3))
    for at, (axis, column) in enumerate(zip(axes, values, strict=True)):
        if at < 2 or not np.isnan(column).all():
            points[:, at] = column * table.metres(axis)

    known = np.isfinite(points).all(axis=1)
    if not known.any():
        raise table.error("no row has a whole position. Check the x, y and z columns.")
    names: list[str | None] = [*labels.names] or [None]
    if len(names) > MAX_TARGETS:
        raise table.error(f"there are over {MAX_TARGETS} targets, the limit. Check which column names them.")
    if not labels.names:
        codes[:] = 0
    for row in np.flatnonzero(known & (codes < 0))[:1]:
        raise table.error("the position has no target. Fill it in, or remove the line.", int(lines[row]))
    paths = {}
    for code, name in enumerate(names):
        rows = np.flatnonzero(known & (codes == code))
        rows = rows[np.argsort(stamps[rows], kind="stable")]
        repeats = rows[1:][(np.diff(stamps[rows]) == 0) & np.diff(points[rows], axis=0).any(axis=1)]
        if len(repeats) >= max(0.4 * len(rows), 3):
            raise table.error(
                f"{'the target' if name is None else quoted(name)} is often in two places at one time. "
                "Export the times in full, or add a target column.",
                int(lines[repeats[0]]),
            )
        if len(rows):
            paths[name] = Trajectory(stamps[rows], points[rows])
    return paths


def _find_columns(table: Table) -> tuple[list[int], list[int], int | None]:
    if table.headings:
        time = find_time(table)
        if not time:
            raise table.error(f"there is no time column among {table.labels()}. Name it time.", table.header_line)
        target = table.find_one("target")
        if target is None:
            ids = (at for at, heading in enumerate(table.headings) if heading.name.casefold() in ("id", "name"))
            # An id that never repeats only counts the rows.
            target = next((at for at in ids if len(set(table.sample[at])) < len(table.sample[at])), None)
        return time, find_coordinates(table, [*time, target]), target
    filled = [at for at in range(table.width) if not all(map(is_blank, table.sample[at]))]
    values = [at for at in filled if any(map(is_value, table.sample[at]))]
    words = [at for at in filled if at not in values]
    if len(values) not in (3, 4, _TUM_WIDTH) or len(words) > 1:
        raise table.error("there is no header, and the columns are unclear. Add one, such as time,x,y,z.")
    return values[:1], values[1:4], words[0] if words else None
