"""Print the tables of a benchmark run: ``python -m bench.report build/bench.json``."""

import json
import sys
from collections import defaultdict
from pathlib import Path
from typing import Any

Row = dict[str, Any]

# Most users come from these two, so a row also gives the speed-up over the faster of them.
_USUAL_LIBRARIES = ("SciPy", "scikit-image")
OVER_THE_USUAL = "over SciPy or scikit-image"


def tables(run: dict[str, Any]) -> dict[str, list[Row]]:
    """Return the rows of each table. Times are medians."""
    races = defaultdict(list)
    for entry in run["benchmarks"]:
        races[entry["extra_info"]["table"], entry["extra_info"]["case"]].append(entry)
    found = defaultdict(list)
    for (table, case), entries in races.items():
        found[table].append(_race_row(case, entries))
    for figure in run.get("figures", []):
        rows = found[figure["table"]]
        if not (same := [row for row in rows if row["case"] == figure["case"]]):
            rows.append({"case": figure["case"]})
        (same or rows)[-1].update(figure["columns"])
    return found


def _race_row(case: str, entries: list[Row]) -> Row:
    first = next(entry for entry in entries if entry["extra_info"]["ours"])
    times = {entry["name"]: entry["stats"]["median"] * 1e3 for entry in entries}
    ours = times.pop(first["name"])
    row: Row = {"case": case, f"{first['name']}, ms": ours}
    if peers := {name: time for name, time in times.items() if not name.startswith("(")}:
        fastest_first = sorted(peers, key=peers.__getitem__)
        theirs = peers[fastest_first[0]]
        row |= {"peers": ", ".join(fastest_first), "peer, ms": theirs, "ratio": theirs / ours}
    if usual := [time for name, time in peers.items() if name in _USUAL_LIBRARIES]:
        row[OVER_THE_USUAL] = min(usual) / ours
    if target := first["extra_info"]["target"]:
        row["target"] = f"{target:g}" + (" (missed)" if row["ratio"] < target else "")
    for name, time in times.items():
        if name == "(copy)":
            row["copies"] = ours / time
        elif name.startswith("("):
            row[f"{name.strip('()')}, ms"] = time
    return row


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.0f}" if value >= 100 else f"{value:.3g}"
    return str(value)


def markdown(rows: list[Row]) -> str:
    columns = list(dict.fromkeys(column for row in rows for column in row))
    lines = [columns, ["---"] * len(columns)]
    lines += [[_cell(row.get(column, "")) for column in columns] for row in rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


if __name__ == "__main__":
    for title, rows in tables(json.loads(Path(sys.argv[1]).read_text())).items():
        print(f"\n## {title}\n\n{markdown(rows)}")
