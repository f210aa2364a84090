"""Write the manual's figures and plots: ``python -m bench.page build/bench.json``."""

import json
import re
import sys
from collections import defaultdict
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from bench import report, summary

ROOT = Path(__file__).parents[1]
DOCS, TEMPLATES = ROOT / "docs", ROOT / "bench" / "pages"
PACKAGES = "numpy scipy numba opencv-python-headless diplib scikit-image simpleitk imops edt"
PACKAGES += (
    " fill_voids connected-components-3d fastmorph bioimage-cpp localthickness dask dask-image"
)

# file: panels, each a title, a table, a pattern whose group is the x value, and its label
PLOTS = {
    "sizes": [
        ("Boxes", "Sizes", r"box (\d+)", "side"),
        ("Disks", "Sizes", r"disk (\d+)", "radius"),
    ],
    "papers": [
        ("Octagons, half foreground", "Razaz and Hagyard", r"half.* (\d+)", "width"),
        ("Octagons, all foreground", "Razaz and Hagyard", r"all.* (\d+)", "width"),
        ("Disks", "Machado, Hashimoto and Lago", r"disk (\d+)", "width"),
        ("A smooth signal", "Pye and Bangham", r"smooth.* (\d+)", "window"),
        ("Dilations of a mask", "Barrera and Hirata: steps", r"(\d+) dilations, bool", "steps"),
        ("Conditional, grey", "Barrera and Hirata: steps", r"(\d+) cond.*uint8", "steps"),
    ],
}


def plot(run: dict[str, Any], panels: list[tuple[str, str, str, str]], path: Path) -> None:
    rows = -(-len(panels) // 3)
    figure = Figure((10, 3.8 * rows), layout="constrained")
    for axes, (title, table, pattern, label) in zip(
        figure.subplots(rows, len(panels) // rows).flat, panels, strict=True
    ):
        curves = defaultdict(list)
        for entry in run["benchmarks"]:
            info = entry["extra_info"]
            if info["table"] == table and (match := re.fullmatch(pattern, info["case"])):
                curves[entry["name"].strip("()")].append(
                    (int(match[1]), entry["stats"]["median"] * 1e3)
                )
        for name in sorted(curves, key=lambda name: (name not in ("gpumorph", "auto"), name)):
            axes.loglog(
                *zip(*sorted(curves[name]), strict=True), marker="o", markersize=3, label=name
            )
        axes.set(title=title, xlabel=label, ylabel="ms")
        axes.grid(alpha=0.3)
        axes.legend(fontsize="small", loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=3)
    figure.savefig(path, dpi=90)


def machine(run: dict[str, Any]) -> str:
    info = run["machine_info"]
    versions = {name.lower(): version for name, version in info["packages"].items()}
    listed = ", ".join(f"{name} {versions[name]}" for name in PACKAGES.split() if name in versions)
    return (
        f"Measured on {run['datetime'][:10]}: {info['cpu']['brand_raw']}, {info['cpu']['count']} "
        f"cores, {info['threads']} threads for every library, GPU: {info['gpu']}. "
        f"Python {info['python_version']}, {listed}."
    )


def page(run: dict[str, Any], template: Path) -> str:
    """Fill each line of the template that names a table in braces."""
    tables = report.tables(run)
    tables |= {"Headline": summary.headline(tables), "Losses": summary.losses(tables)}
    tables["Programs"] = summary.programs(tables)
    parts = {
        title: report.markdown(summary.abridged(title, rows))
        for title, rows in tables.items()
        if rows
    }
    parts["machine"] = machine(run)
    parts.setdefault(
        "On a GPU", "None: this run had no GPU. With one, the same commands fill this in."
    )
    return re.sub(
        r"(?m)^\{(.+)\}$",
        lambda match: parts.get(match[1], "Not measured."),
        template.read_text("utf-8"),
    )


def requote(path: Path, published: str) -> None:
    """Bring up to date each row that starts as one of the published rows does."""
    task = re.compile(r"(?m)^(\| [^|-][^|]*\|).*")
    rows = {row[1]: row[0] for row in task.finditer(published)}
    path.write_text(
        task.sub(lambda row: rows.get(row[1], row[0]), path.read_text("utf-8")), "utf-8"
    )


if __name__ == "__main__":
    results = json.loads(Path(sys.argv[1]).read_text())
    for source in TEMPLATES.iterdir():
        (DOCS / source.name).write_text(page(results, source), "utf-8")
    requote(ROOT / "README.md", (DOCS / "performance.md").read_text("utf-8"))
    for name, spec in PLOTS.items():
        plot(results, spec, DOCS / "images" / f"{name}.png")
