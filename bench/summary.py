"""The manual's short tables, drawn from the long ones."""

from bench.report import Row

PLANE = "2048x2048"
RANKS, NUCLEI = "Rank filters, the rolling ball and thickness", f"4010 objects in {PLANE}"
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
    "Median of 3, 5 and 15": (RANKS, [f"median {n}, uint8, {PLANE}" for n in (3, 5, 15)]),
    "Median of 15, uint16, 1024x1024": (RANKS, ["median 15, uint16, 1024x1024"]),
    "Rolling ball of radius 50, 512x512": (
        RANKS,
        ["rolling_ball drop-in, radius 50, uint8, 512x512"],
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
    "A table of shapes and intensities": ("Measuring", [f"shapes and intensities, {NUCLEI}"]),
    "From a micrograph to its labels": ("From an image to its labels", [f"nuclei, uint8, {PLANE}"]),
}
# Long tables, of which the manual shows the worst rows: the column, and whether high is bad
ABRIDGED = {
    "Crops": ("ratio to SciPy (target 1)", False),
    "Measuring crops": ("ratio to originals on 16x16", False),
    "The drop-in for scikit-image": ("ratio to scikit-image (target 1)", False),
    "From Ctrl-C to KeyboardInterrupt": ("seconds", True),
    "Absurd arguments, under a cap of 4 GiB": ("seconds", True),
    "Counts on the simulated device: planner": ("auto over best, worst", True),
}
_OURSELVES = {"the native call", "in memory", "gpumorph on uint8"}


def _rounded(ratio: float) -> str:
    return f"{float(format(ratio, '.2g')):g}"


def programs(tables: dict[str, list[Row]]) -> list[Row]:
    return [
        {
            "Unchanged program": row["case"],
            "Same results": _rounded(row["exact"]),
            "With `--inexact`": _rounded(row["inexact"]),
        }
        for row in tables.get("Whole programs", [])
    ]


def abridged(title: str, rows: list[Row]) -> list[Row]:
    if title in ABRIDGED:
        column, high = ABRIDGED[title]
        rows = sorted(rows, key=lambda row: row[column], reverse=high)[:5]
    return [{name: value for name, value in row.items() if name != "peer, ms"} for row in rows]


def _row(task: str, races: list[Row]) -> Row:
    return {
        "Task": task,
        "Ratio": ", ".join(_rounded(race["ratio"]) for race in races),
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
        (f"{title}: {row['case']} {race['where']}".strip(), race)
        for title, rows in tables.items()
        for row in rows
        for race in _races(row)
        if race["ratio"] < 1 and race["fastest peer"] not in _OURSELVES
    ]
    return [_row(task, [race]) for task, race in sorted(lost, key=lambda loss: loss[1]["ratio"])]


def _races(row: Row) -> list[Row]:
    """Some tables have no column for the peer, and name it in each ratio's."""
    return [
        {
            "ratio": value,
            "fastest peer": row.get("fastest peer") or column.split()[2],
            "where": " ".join(column.split()[3:]),
        }
        for column, value in row.items()
        if column == "ratio" or column.startswith("ratio to ")
    ]
