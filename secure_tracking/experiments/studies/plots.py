"""The two kinds of plot that the studies share."""

import math
from collections.abc import Mapping

from matplotlib.figure import Figure

from secure_tracking.arrays import Array

_REFERENCES = ("truth", "Cramér-Rao bound", "original")


def plot_panels(times: Array, xlabel: str, panels: Mapping[str, Mapping[str, Array]], log: bool = False) -> Figure:
    """Named curves over time, in one panel for each key. A curve has the same colour in all panels."""
    columns = 1 if len(panels) in (1, 3) else 2
    rows = math.ceil(len(panels) / columns)
    names = list(dict.fromkeys(name for curves in panels.values() for name in curves))
    colours = {name: f"C{index}" for index, name in enumerate(name for name in names if name not in _REFERENCES)}
    figure = Figure(figsize=(10, 2.0 + 2.0 * rows), constrained_layout=True)
    lines = {}
    for index, (ylabel, curves) in enumerate(panels.items()):
        axes = figure.add_subplot(rows, columns, index + 1, xlabel=xlabel, ylabel=ylabel)
        axes.set_yscale("log" if log else "linear")
        axes.grid(alpha=0.25)
        for name, curve in curves.items():
            style = "--" if name.endswith("bound") else "-"
            (lines[name],) = axes.plot(times, curve, style, color=colours.get(name, "0.1"), lw=1.1)
    title = figure.suptitle("\n" * math.ceil(len(lines) / 3))  # makes room for the legend
    figure.legend(list(lines.values()), list(lines), loc="upper center", ncol=3, frameon=False)
    title.set_alpha(0)
    return figure


def plot_paths(paths: Mapping[str, Array], sensors: Array) -> Figure:
    """Paths in the plane or in space, by the sensors' number of coordinates."""
    d = sensors.shape[1]
    figure = Figure(figsize=(10, 5.5), constrained_layout=True)
    axes = figure.add_subplot(projection="3d" if d == 3 else None)
    axes.set(**{f"{axis}label": f"{axis}, m" for axis in "xyz"[:d]})
    for name, path in paths.items():
        axes.plot(*path.T[:d], label=name, lw=1.1, color="0.1" if name in _REFERENCES else None)
    axes.plot(*sensors.T, "^", color="crimson", ms=8, label="sensors")
    if d == 2:
        axes.set_aspect("equal")
    figure.legend(loc="upper left", frameon=False)
    return figure
