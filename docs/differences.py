"""Write the tables of differences.md from the drop-ins' declarations: ``make differences``."""

import collections
from pathlib import Path

from gpumorph.acceleration import catalogue
from gpumorph.dropins import declaration, versions

PAGE = Path(__file__).with_suffix(".md")
MARK = "<!-- `make differences` writes the rest of this page. -->"
HEADER = "| Case | Functions | {} | gpumorph | Example |\n| --- | --- | --- | --- | --- |"
FOLLOWS = "In these cases, `accelerate` switches to the original's behaviour:"
FOLLOWS_A_TWIN = "In these cases, `accelerate(gpu=True)` switches to the original's behaviour:"
LEAVES = "In these cases, it leaves the call to the original:"


def shown(package, name):
    """Tell the filters from their namesakes, such as `rank.median` from `filters.median`."""
    module = package.rpartition(".")[2]
    return f"{module}.{name}" if module in ("filters", "rank") else name


def names_by_difference(library):
    found = collections.defaultdict(dict)
    for package in (*catalogue.PACKAGES, *catalogue.TWINS):
        if package.partition(".")[0] == library:
            for name, function in catalogue.drop_ins(package).items():
                for difference in declaration.of(function).differences:
                    # Functions may share a difference, and each test for it in its own way.
                    is_left = difference.applies is not None
                    found[difference._replace(applies=is_left)][shown(package, name)] = None
    return found


def listed(names):
    return ", ".join(f"`{name}`" for name in names)


def row(difference, names):
    case = difference.case[0].upper() + difference.case[1:]
    if difference.versions:
        case += f" ({difference.versions})"
    cells = case, listed(names), difference.theirs, difference.ours, f"`{difference.example}`"
    return f"| {' | '.join(cells)} |"


def section(library):
    title = versions.title(library)
    differences = names_by_difference(library)
    parts = [f"## {title}"]
    is_twin = library in {package.partition(".")[0] for package in catalogue.TWINS}
    for is_left, sentence in (
        (False, FOLLOWS_A_TWIN if is_twin else FOLLOWS),
        (True, LEAVES),
    ):
        rows = [row(each, names) for each, names in differences.items() if each.applies == is_left]
        parts += [sentence, "\n".join([HEADER.format(title), *rows])]
    return "\n\n".join(parts)


def text():
    introduction, _, _ = PAGE.read_text("utf-8").partition(MARK)
    sections = [section(library) for library in ("scipy", "skimage", "cupyx", "cucim")]
    return "\n\n".join([introduction + MARK, *sections]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(text(), "utf-8")
