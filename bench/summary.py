"""The two short tables that open docs/performance.md, drawn from all the others."""

from bench.report import Row

PLANE = "2048x2048"
# task: its table, and its cases there
HEADLINE = {
    "Erode by a box of 3, 51 and 201": (
        "Boxes",
        [f"box {n}, uint8, {PLANE}" for n in (3, 51, 201)],
    ),
    "Erode by a disk of radius 3, 10 and 40": (
        "Disks",
        [f"disk {radius}, uint8, {PLANE}" for radius in (3, 10, 40)],
    ),
    "Grey reconstruction": ("Reconstruction", [f"h-dome, uint8, {PLANE}"]),
    "Fill the holes of a mask": ("Reconstruction", [f"fill holes, bool, {PLANE}"]),
    "Exact Euclidean distances": ("Distances", [f"real mask, {PLANE}"]),
    "Label, 4- and 8-connected": (
        "Labelling",
        [f"real mask, {PLANE}, {name}" for name in ("cross", "box")],
    ),
    "Remove small objects": ("Objects", [f"remove small objects, real mask, {PLANE}"]),
    "Watershed": ("Watershed", [f"gradient, uint8, {PLANE}"]),
    "Skeleton": ("Area openings and skeletons", [f"skeleton, {PLANE}"]),
    "From a micrograph to its labels": ("From an image to its labels", [f"nuclei, uint8, {PLANE}"]),
}
_OURSELVES = {"the native call", "in memory", "gpumorph on uint8"}


def _row(task: str, races: list[Row]) -> Row:
    return {
        "Task": task,
        "Ratio": ", ".join(f"{float(format(race['ratio'], '.2g')):g}" for race in races),
        "Fastest other library": ", ".join(dict.fromkeys(race["fastest peer"] for race in races)),
    }


def headline(tables: dict[str, list[Row]]) -> list[Row]:
    return [
        _row(task, races)
        for task, (table, cases) in HEADLINE.items()
        if (races := [row for row in tables.get(table, []) if row["case"] in cases])
    ]


def losses(tables: dict[str, list[Row]]) -> list[Row]:
    lost = [
        (f"{title}: {row['case']}", race)
        for title, rows in tables.items()
        for row in rows
        for race in _races(row)
        if race["ratio"] < 1 and race["fastest peer"] not in _OURSELVES
    ]
    return [_row(task, [race]) for task, race in sorted(lost, key=lambda loss: loss[1]["ratio"])]


def _races(row: Row) -> list[Row]:
    """Some tables have no column for the peer, and name it in each ratio's."""
    return [
        {"ratio": value, "fastest peer": row.get("fastest peer") or column.split()[2]}
        for column, value in row.items()
        if column == "ratio" or column.startswith("ratio to ")
    ]
