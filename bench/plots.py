"""The plots of a benchmark run."""

import re
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from bench import summary

_DPI = 110
_WIDTH = 6.5  # in inches. A wider plot could not be read on a phone.
_PLAIN_NUMBERS = "{:g}".format


class Panel(NamedTuple):
    title: str
    table: str
    pattern: str  # It matches the panel's cases, and its group is their place on the x axis.
    label: str


SIZES = [
    Panel("Erosion by a box", "Sizes", r"box (\d+)", "side"),
    Panel("Erosion by a disk", "Sizes", r"disk (\d+)", "radius"),
]
PAPERS = [
    Panel("Octagons, half foreground", "Razaz and Hagyard", r"half.* (\d+)", "width"),
    Panel("Octagons, all foreground", "Razaz and Hagyard", r"all.* (\d+)", "width"),
    Panel("Disks", "Machado, Hashimoto and Lago", r"disk (\d+)", "width"),
    Panel("A smooth signal", "Pye and Bangham", r"smooth.* (\d+)", "window"),
    Panel("Dilations of a mask", "Barrera and Hirata: steps", r"(\d+) dilations, bool", "steps"),
    Panel("Conditional, grey", "Barrera and Hirata: steps", r"(\d+) cond.*uint8", "steps"),
]


def _logarithmic(axes: Any) -> None:
    axes.set(xscale="log", yscale="log")
    axes.grid(alpha=0.3)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(FuncFormatter(lambda value, _: _PLAIN_NUMBERS(value)))
        axis.set_minor_formatter(NullFormatter())


def _curves(run: dict[str, Any], panel: Panel) -> dict[str, list[tuple[int, float]]]:
    """Return each entrant's milliseconds against the size."""
    curves = defaultdict(list)
    for entry in run["benchmarks"]:
        info = entry["extra_info"]
        if info["table"] == panel.table and (match := re.fullmatch(panel.pattern, info["case"])):
            curves[entry["name"].strip("()")].append(
                (int(match[1]), entry["stats"]["median"] * 1e3)
            )
    return curves


def times(run: dict[str, Any], panels: list[Panel], path: Path) -> None:
    """Plot time against size, in two columns of panels."""
    rows = len(panels) // 2
    figure = Figure((_WIDTH, 3.9 * rows), layout="constrained")
    for axes, panel in zip(figure.subplots(rows, 2).flat, panels, strict=True):
        curves = _curves(run, panel)
        # Ours comes first, so that it has the same colour in each panel.
        for name in sorted(curves, key=lambda name: (name not in ("gpumorph", "auto"), name)):
            axes.plot(*zip(*sorted(curves[name]), strict=True), marker=".", label=name)
        _logarithmic(axes)
        axes.set(title=panel.title, xlabel=panel.label, ylabel="milliseconds")
        axes.legend(fontsize="small", loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=2)
    figure.savefig(path, dpi=_DPI)


def programs(tables: summary.Tables, path: Path) -> None:
    """Plot each program's speed-up against its time without gpumorph."""
    figure = Figure((_WIDTH, 4), layout="constrained")
    axes = figure.subplots()
    for table, label, marker in (
        (summary.GALLERY, "scikit-image's own examples", "o"),
        (summary.PROGRAMS, "Our benchmark programs", "^"),
    ):
        rows = tables.get(table, [])
        seconds = [row["plain, s"] for row in rows]
        speedups = [row["exact"] for row in rows]
        axes.scatter(seconds, speedups, label=label, marker=marker, alpha=0.8)
    axes.axhline(1, color="black", linewidth=1)
    _logarithmic(axes)
    axes.set(xticks=[0.5, 1, 2, 5, 10, 20], yticks=[0.5, 1, 2, 5, 10, 20])
    axes.set(xlabel="seconds without gpumorph", ylabel="speed-up, start-up included")
    axes.legend()
    figure.savefig(path, dpi=_DPI)
