"""The manual's short tables, drawn from the long ones.

Each figure stands once, so a table here takes its figures out of the long table, whose rest
becomes the scorecard.
"""

import statistics
from typing import Any

from bench.report import OVER_THE_USUAL, Row

Tables = dict[str, list[Row]]

MOVED = "see the manual"
GALLERY = "scikit-image's gallery"
PROGRAMS = "Whole programs"

_PLANE = "2048x2048"
_RANKS = "Rank filters, the rolling ball and thickness"
_HOSTILE = "Measuring hostile content, over the original's cost"
# For each task, its table and its case there
HEADLINE = {
    "Erode by a 3x3 box": ("Boxes", f"box 3, uint8, {_PLANE}"),
    "Erode by a 51x51 box": ("Boxes", f"box 51, uint8, {_PLANE}"),
    "Erode by a 201x201 box": ("Boxes", f"box 201, uint8, {_PLANE}"),
    "Erode by a disk of radius 3": ("Disks", f"disk 3, uint8, {_PLANE}"),
    "Erode by a disk of radius 10": ("Disks", f"disk 10, uint8, {_PLANE}"),
    "Erode by a disk of radius 40": ("Disks", f"disk 40, uint8, {_PLANE}"),
    "Median, 3x3": (_RANKS, f"median 3, uint8, {_PLANE}"),
    "Median, 5x5": (_RANKS, f"median 5, uint8, {_PLANE}"),
    "Median, 15x15": (_RANKS, f"median 15, uint8, {_PLANE}"),
    "Median, 15x15, of uint16 at 1024x1024": (_RANKS, "median 15, uint16, 1024x1024"),
    "Rolling ball of radius 50, at 512x512": (
        _RANKS,
        "rolling_ball drop-in, radius 50, uint8, 512x512",
    ),
    "Grey reconstruction": ("Reconstruction", f"h-dome, uint8, {_PLANE}"),
    "Fill the holes of a mask": ("Reconstruction", f"fill holes, bool, {_PLANE}"),
    "Euclidean distances": ("Distances", f"real mask, {_PLANE}"),
    "Label, 4-connected": ("Labelling", f"real mask, {_PLANE}, cross"),
    "Label, 8-connected": ("Labelling", f"real mask, {_PLANE}, box"),
    "Remove small objects": ("Objects", f"remove small objects, real mask, {_PLANE}"),
    "Watershed": ("Watershed", f"gradient, uint8, {_PLANE}"),
    "Skeleton": ("Area openings and skeletons", f"skeleton, {_PLANE}"),
    "Table of shapes and intensities": (
        "Measuring",
        f"shapes and intensities, 4010 objects in {_PLANE}",
    ),
}
_TRAINING = {
    "3x3 box, on 8x1x512x512": "box 3, 8x1x512x512",
    "15x15 box, on 8x1x512x512": "box 15, 8x1x512x512",
    "Disk of radius 5, on 2x1x512x512": "disk 5, 2x1x512x512",
    "5x5 trained heights, on 2x1x512x512": "5x5 learned heights, 2x1x512x512",
    "A layer with 5x5 heights, on 8x32x32x32": "a layer of 5x5 heights, 8x32x32x32",
}
# Long tables, of which the scorecard shows the worst rows: the column, and whether high is bad
_ABRIDGED = {
    "Crops": ("ratio to SciPy (target 1)", False),
    "Measuring crops": ("ratio to originals on 16x16", False),
    "The drop-in for scikit-image": ("ratio to scikit-image (target 1)", False),
    "From Ctrl-C to KeyboardInterrupt": ("seconds", True),
    "Absurd arguments, under a cap of 4 GiB": ("seconds", True),
    "Counts on the simulated device: planner": ("auto over best, worst", True),
}
_WORST_ROWS = 5
_PLAINLY = {"Measuring crops": "Drop-in", "originals": "Its original"}
# Entrants of a race that are gpumorph in another form
_OURSELVES = {"the native call", "in memory", "gpumorph on uint8", "eager"}


def _rounded(value: float) -> str:
    """Give two digits, since a second run would change the third."""
    return f"{float(format(value, '.2g')):g}"


def _taken(row: Row, column: str) -> str:
    """Return a figure for the manual, and leave a note in its place."""
    if column not in row:
        return ""
    value = row[column]
    row[column] = MOVED
    return _rounded(value)


def _found(tables: Tables, title: str, case: str) -> Row:
    """Return a row, or an empty one if the run did not include it."""
    return next((row for row in tables.get(title, []) if row["case"] == case), {})


def _spread(title: str, rows: list[Row]) -> Row:
    speedups = [row["exact"] for row in rows]
    return {
        "Programs": title,
        "Worst speed-up": _rounded(min(speedups)),
        "Median speed-up": _rounded(statistics.median(speedups)),
        "Best speed-up": _rounded(max(speedups)),
        "Number of programs": len(rows),
        "Typical seconds without gpumorph": _rounded(
            statistics.median(row["plain, s"] for row in rows)
        ),
    }


def _spreads(tables: Tables) -> list[Row]:
    sets = {
        "scikit-image's own examples, on small images": GALLERY,
        "Our benchmark programs, on large images": PROGRAMS,
    }
    return [_spread(title, tables[table]) for title, table in sets.items() if table in tables]


def _programs(tables: Tables) -> list[Row]:
    rows = sorted(tables.get(PROGRAMS, []), key=lambda row: row["exact"], reverse=True)
    return [
        {
            "Program": row["case"],
            "Without gpumorph, s": _taken(row, "plain, s"),
            "Speed-up": _taken(row, "exact"),
            "With `--inexact`": _taken(row, "inexact"),
            "Pixels that `--inexact` changes, %": _taken(row, "inexact pixels, %"),
            "Labels with such a pixel, %": _taken(row, "inexact objects, %"),
        }
        for row in rows
    ]


def _race(task: str, row: Row, **more: str) -> Row:
    return {
        "Task": task,
        "gpumorph, ms": _taken(row, "gpumorph, ms"),
        "Speed-up over the fastest": _taken(row, "ratio"),
        **more,
        "Compared with, fastest first": row["peers"],
    }


def _headline(tables: Tables) -> list[Row]:
    rows = []
    for task, (title, case) in HEADLINE.items():
        if row := _found(tables, title, case):
            with_avx2 = _taken(_found(tables, "With AVX2 alone", f"{title}: {case}"), "speed-up")
            more = {
                "The same without AVX-512": with_avx2,
                "Over SciPy or scikit-image": _taken(row, OVER_THE_USUAL),
            }
            rows.append(_race(task, row, **more))
    return rows


def _training(tables: Tables) -> list[Row]:
    rows = {task: _found(tables, "Training", case) for task, case in _TRAINING.items()}
    return [_race(task, row) for task, row in rows.items() if row]


def _is_a_loss(column: str, value: Any) -> bool:
    is_a_ratio = column == "ratio" or column.startswith("ratio to ")
    return is_a_ratio and isinstance(value, float) and value < 1


def _losses(tables: Tables) -> list[Row]:
    """Some tables have no column for the peers, but columns such as "ratio to SciPy on 16x16"."""
    lost = []
    for title, rows in tables.items():
        for row in rows:
            for column in [column for column, value in row.items() if _is_a_loss(column, value)]:
                named, *where = column.split()[2:] or [""]
                faster = row.get("peers", named).split(", ")[0]
                if faster and faster not in _OURSELVES:
                    size = " ".join(where) if where[:1] == ["on"] else ""
                    lost.append(
                        {
                            "Call": f"{_PLAINLY.get(title, title)}: {row['case']} {size}".strip(),
                            "Speed-up": _taken(row, column),
                            "Faster library": _PLAINLY.get(faster, faster),
                        }
                    )
    return sorted(lost, key=lambda row: float(row["Speed-up"]))


def _hostile(tables: Tables) -> list[Row]:
    rows = sorted(tables.get(_HOSTILE, []), key=lambda row: row["time"], reverse=True)
    return [
        {
            "Under `accelerate`": row["case"],
            "The original, ms": _rounded(row["original, ms"]),
            "Speed-up": _rounded(1 / row["time"]),
        }
        for row in rows[:_WORST_ROWS]
    ]


def _whole(tables: Tables, title: str, first: str, columns: dict[str, str]) -> list[Row]:
    """Take some columns of a table, under new titles."""
    return [
        {first: row["case"]} | {new: _taken(row, old) for old, new in columns.items()}
        for row in tables.get(title, [])
    ]


def take_for_the_manual(tables: Tables) -> Tables:
    """Return the manual's tables, and replace their figures in `tables` with `MOVED`."""
    start = {"plain, s": "Without gpumorph, s", "added, s": "Added, s", "added, MiB": "Added, MiB"}
    left = {"plain, µs": "Without gpumorph, µs", "added, µs": "Added, µs"}
    large = {"seconds": "Seconds", "peak, MiB": "Peak memory, MiB"}
    return {
        "Spread": _spreads(tables),
        "Programs": _programs(tables),
        "Starting": _whole(tables, "Starting under run", "A program that", start),
        "Left": _whole(tables, "Calls that are left", "A call that is left to SciPy", left),
        "Headline": _headline(tables),
        "Training": _training(tables),
        "Large": _whole(tables, "Larger than memory", "Volume", large),
        "Losses": _losses(tables),
        "Hostile": _hostile(tables),
    }


def abridged(title: str, rows: list[Row]) -> list[Row]:
    """Return a table as the scorecard shows it, without the columns that the manual has taken."""
    if title in _ABRIDGED:
        column, is_high_bad = _ABRIDGED[title]
        rows = [row for row in rows if row[column] != MOVED]
        rows = sorted(rows, key=lambda row: row[column], reverse=is_high_bad)[:_WORST_ROWS]
    kept = {name for row in rows for name, value in row.items() if value != MOVED}
    kept -= {"peer, ms", OVER_THE_USUAL}
    return [{name: value for name, value in row.items() if name in kept} for row in rows]
