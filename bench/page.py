"""Write the manual's figures and the scorecard: ``python -m bench.page build/bench.json``."""

import json
import re
import sys
from pathlib import Path
from typing import Any

from bench import plots, report, summary

BENCH = Path(__file__).parent
ROOT = BENCH.parent
DOCS = ROOT / "docs"
TEMPLATES = BENCH / "pages"
# The packages whose versions the method gives
PACKAGES = """
    numpy scipy numba opencv-python-headless diplib scikit-image simpleitk imops edt fill_voids
    connected-components-3d fastmorph bioimage-cpp localthickness dask dask-image torch kornia
""".split()  # noqa: SIM905
WITHOUT_A_GPU = "None: this run had no GPU. With one, the same commands fill this in."


def machine(run: dict[str, Any]) -> str:
    info = run["machine_info"]
    versions = {name.lower(): version for name, version in info["packages"].items()}
    listed = ", ".join(f"{name} {versions[name]}" for name in PACKAGES if name in versions)
    return (
        f"Measured on {run['datetime'][:10]}: {info['cpu']['brand_raw']}, {info['cpu']['count']} "
        f"cores, {info['threads']} threads for every library, GPU: {info['gpu']}. "
        f"Python {info['python_version']}, {listed}."
    )


def filled(template: str, tables: summary.Tables, texts: dict[str, str]) -> str:
    """Replace each line of a template that names a table or a text in braces."""
    parts = texts | {title: report.markdown(rows) for title, rows in tables.items() if rows}
    return re.sub(
        r"(?m)^\{(.+)\}$",
        lambda match: parts.get(match[1], "Not measured."),
        (TEMPLATES / template).read_text("utf-8"),
    )


def pages(run: dict[str, Any]) -> tuple[str, str]:
    """Return the manual's page, and the scorecard with the figures that the manual leaves."""
    tables = report.tables(run)
    for_the_manual = summary.take_for_the_manual(tables)
    the_rest = {title: summary.abridged(title, rows) for title, rows in tables.items()}
    return (
        filled("performance.md", for_the_manual, {"machine": machine(run)}),
        filled("scorecard.md", the_rest, {"On a GPU": WITHOUT_A_GPU}),
    )


def requoted(text: str, published: str) -> str:
    """Bring up to date each row of a text that starts as one of the published rows does."""
    first_cell = re.compile(r"(?m)^(\| [^|-][^|]*\|).*")
    # Of published rows that start alike, as headers may, the first counts.
    rows = {row[1]: row[0] for row in reversed(list(first_cell.finditer(published)))}
    return first_cell.sub(lambda row: rows.get(row[1], row[0]), text)


def main(run: dict[str, Any]) -> None:
    performance, scorecard = pages(run)
    (DOCS / "performance.md").write_text(performance, "utf-8")
    (BENCH / "scorecard.md").write_text(scorecard, "utf-8")
    readme = ROOT / "README.md"
    readme.write_text(requoted(readme.read_text("utf-8"), performance), "utf-8")

    plots.programs(report.tables(run), DOCS / "images" / "programs.png")
    plots.times(run, plots.SIZES, DOCS / "images" / "sizes.png")
    plots.times(run, plots.PAPERS, BENCH / "papers.png")


if __name__ == "__main__":
    main(json.loads(Path(sys.argv[1]).read_text()))
