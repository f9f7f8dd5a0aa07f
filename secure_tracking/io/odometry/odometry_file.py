"""Read a table of poses or velocities."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.io.odometry.columns import find_columns
from secure_tracking.io.recording import OdometryLog
from secure_tracking.io.tables.cells import Labels
from secure_tracking.io.tables.log_format import DETECT, LogFormat
from secure_tracking.io.tables.table import Request, Source, Table
from secure_tracking.io.tables.text import quoted
from secure_tracking.io.tables.time_column import TimeColumn
from secure_tracking.io.truth import MAX_TARGETS
from secure_tracking.site.devices import FARTHEST

# Rows further apart than this, in s, are taken as changes of a velocity that holds until the next.
_SAMPLED = 0.5


def read_odometry(path: Path, log_format: LogFormat = DETECT) -> dict[str | None, OdometryLog]:
    """Return each target's odometry, under None if the file names none. Rows that lack a value are left out.

    What `log_format` says of the range log's own columns does not apply.
    """
    table = Table(Source(path, replace(log_format, columns=None, time_column=None, separator=None, sheet=None)))
    time_columns, target, columns = find_columns(table)
    numbers, labels = table.numbers([*time_columns, *(column.at for column in columns.values())]), Labels()
    time = TimeColumn(table, time_columns, numbers)
    requests: list[Request] = [time.request, *(([column.at], numbers) for column in columns.values())]
    lines, (times, *parsed) = table.read(requests if target is None else [*requests, ([target], labels)])
    codes = np.zeros(len(lines), np.int32) if target is None else parsed.pop()
    stamps = time.stamps(times, lines, codes, is_truth=True)
    values = {
        role: cells * (column.factor or 1.0)
        for (role, column), cells in zip(columns.items(), parsed, strict=True)
        if role not in ("z", "vy", "vz") or not np.isnan(cells).all()
    }
    whole = np.isfinite(list(values.values())).all(axis=0)
    if not whole.any():
        raise table.error(f"no row has all of {', '.join(values)}. Check those columns.")
    if not whole.all():
        table.note(f"left out {(~whole).sum()} row(s) that lack a value, first on line {lines[~whole][0]}.")
    names: list[str | None] = [*labels.names] or [None]
    if len(names) > MAX_TARGETS:
        raise table.error(f"there are over {MAX_TARGETS} targets, the limit. Check which column names them.")
    codes = codes if labels.names else np.zeros_like(codes)
    for row in np.flatnonzero(whole & (codes < 0))[:1]:
        raise table.error("the row has no target. Fill it in, or remove the line.", int(lines[row]))
    logs = {}
    for code, name in enumerate(names):
        rows = np.flatnonzero(whole & (codes == code))
        if len(rows := _in_order(table, name, rows, stamps, np.column_stack(list(values.values())), lines)):
            own = {role: cells[rows] for role, cells in values.items()}
            if "yaw" in own and columns["yaw"].factor is None and _is_in_degrees(own):
                table.note("the yaw is read as degrees.")
                own["yaw"] = np.radians(own["yaw"])
            logs[name] = _poses(table, stamps[rows], own, lines[rows])
    return {name: replace(log, notes=tuple(dict.fromkeys(table.source.notes))) for name, log in logs.items()}


def _in_order(table: Table, name: str | None, rows: Array, stamps: Array, values: Array, lines: Array) -> Array:
    """The rows by time, with the first of each stamp."""
    rows = rows[np.argsort(stamps[rows], kind="stable")]
    repeats = np.diff(stamps[rows]) == 0
    differing = rows[1:][repeats & np.diff(values[rows], axis=0).any(axis=1)]
    if len(differing) >= max(0.4 * len(rows), 3):
        raise table.error(
            f"{'the robot' if name is None else quoted(name)} often has two poses at one time. "
            "Export the times in full, or add a target column.",
            int(lines[differing[0]]),
        )
    return rows[np.append(True, ~repeats)] if len(rows) else rows


def _is_in_degrees(values: dict[str, Array]) -> bool:
    """Radians can pass 2π too, if they are not wrapped. But degrees wrap by 360, or fit the direction of travel."""
    yaw, steps = values["yaw"], np.diff(values["x"] + 1j * values["y"])
    if np.abs(yaw).max() <= math.tau + 0.01:
        return False
    radians, degrees = (abs(steps @ np.exp(-1j * angle[1:])) for angle in (yaw, np.radians(yaw)))
    return bool((np.abs(np.abs(np.diff(yaw)) - 360) < 45).any() or degrees > radians + 0.2 * np.abs(steps).sum())


def _poses(table: Table, stamps: Array, values: dict[str, Array], lines: Array) -> OdometryLog:
    zeros = np.zeros(len(stamps))
    if "vx" in values:
        table.note("velocities are read as the robot's own: forwards, to the left, and anticlockwise.")
        dt = np.diff(stamps) / 1e9

        def steps(role: str) -> Array:
            rates = values.get(role, zeros)
            return np.append(0.0, dt * np.where(dt > _SAMPLED, rates[:-1], (rates[:-1] + rates[1:]) / 2))

        turns = steps("rate")
        orientations = np.cumsum(turns)
        chords = (steps("vx") + 1j * steps("vy")) * np.sinc(turns / math.tau) * np.exp(1j * (orientations - turns / 2))
        positions = np.cumsum(np.column_stack([chords.real, chords.imag, steps("vz")]), axis=0)
    else:
        positions = np.column_stack([values.get(axis, zeros) for axis in "xyz"])
        orientations = values["yaw"] if "yaw" in values else np.column_stack([values[f"q{axis}"] for axis in "xyzw"])
    if orientations.ndim == 2:
        for row in np.flatnonzero(np.abs(np.linalg.norm(orientations, axis=1) - 1) >= 0.1)[:1]:
            raise table.error("the quaternion's length is not 1. Check the columns' order.", int(lines[row]))
    for row in np.flatnonzero(np.linalg.norm(positions, axis=1) > FARTHEST)[:1]:
        raise table.error(f"the robot is over {FARTHEST:g} m from its origin. Check the units.", int(lines[row]))
    return OdometryLog(stamps, positions, orientations)
