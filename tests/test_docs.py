"""The code in the manual runs, its links lead somewhere, and its equivalences hold."""

import re
import runpy

import numpy as np
import pytest
from scipy import ndimage
from skimage import filters, morphology, segmentation

import gpumorph as gm
from tests.support import optional, process, samples

cv2 = optional.module("cv2")
DOCS = process.ROOT / "docs"
PAGES = [process.ROOT / "README.md", *sorted(DOCS.glob("*.md"))]
FOR_CONTRIBUTORS = [*process.ROOT.glob("bench/*.md"), process.ROOT / "tests/cudasim/README.md"]
TEXT = {page.name: page.read_text("utf-8") for page in PAGES}
EQUIVALENT = re.findall(r"(?m)^\| `(\w+\.\w+\(.*?)` \| `(gm\..*?)` \|", TEXT["moving.md"])


def code_in(text):
    return re.findall(r"(?s)(?<!not run -->\n)```python\n(.*?)```", text)


def run(blocks):
    """Run blocks of code in turn, and skip the test at one that imports a missing package."""
    names = {}
    for code in blocks:
        for package in re.findall(r"(?m)^(?:import|from) (\w+)", code):
            if package in optional.missing():
                pytest.skip(f"{package} is not installed")
        exec(code, names)


def recipes():
    """Yield each block of the recipes, after the page's imports and its recipe's earlier blocks."""
    imports, *sections = TEXT["recipes.md"].split("\n## ")
    for section in sections:
        title = section.splitlines()[0]
        blocks = code_in(section)
        for count in range(1, len(blocks) + 1):
            yield pytest.param(code_in(imports) + blocks[:count], id=f"{title}, block {count}")


@pytest.mark.filterwarnings("ignore:The inplace keyword")  # skan 0.13 under pandas 3.1
@pytest.mark.parametrize("blocks", list(recipes()))
def test_each_recipe_stands_alone_and_checks_itself(blocks):
    assert "\nassert " in blocks[-1]
    run(blocks)


def blocks_that_stand_alone():
    for name, text in TEXT.items():
        if name not in ("recipes.md", "gallery.md"):  # Those say that their blocks run in order.
            for number, code in enumerate(code_in(text), 1):
                yield pytest.param(code, id=f"{name}, block {number}")


@pytest.mark.parametrize("code", list(blocks_that_stand_alone()))
def test_each_block_of_code_runs_by_itself(code):
    run([code])


@pytest.mark.parametrize("page", [*PAGES, *FOR_CONTRIBUTORS], ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists()
        if anchor:
            titles = re.findall(r"(?m)^#+ (.+)", linked.read_text("utf-8").lower())
            assert anchor in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]


@pytest.mark.parametrize("name", TEXT)
def test_each_table_has_as_many_columns_in_every_row(name):
    for table in re.findall(r"(?m)(?:^\|.*\n)+", TEXT[name]):
        assert len({row.count("|") for row in table.splitlines()}) == 1, table


@pytest.mark.parametrize(("theirs", "ours"), EQUIVALENT)
def test_moving_over(theirs, ours):
    names = {"np": np, "gm": gm, "ndi": ndimage, "cv2": cv2}
    names |= {"morphology": morphology, "filters": filters, "segmentation": segmentation}
    names["x"], names["m"] = samples.image((30, 40)), samples.image((30, 40), bool, density=0.85)
    names["k"] = np.array([[1, 0, 0, 1], [0, 1, 1, 0], [0, 0, 1, 1]], np.uint8)
    if theirs.startswith("km."):
        names["km"] = pytest.importorskip("kornia.morphology", reason="`make interop` adds kornia")
        tensor, x = pytest.importorskip("torch").asarray, names["x"].astype("f4")
        names |= {"t": tensor(x.reshape(2, 3, 10, 20)), "s": tensor(x[:3, :4] / 8)}
        names["k"] = tensor(names["k"].astype("f4"))
    np.testing.assert_array_equal(eval(ours, names), eval(theirs, names))


def test_the_api_page_has_every_public_name():
    assert [name for name in gm.__all__ if not re.search(rf"`{name}\b", TEXT["api.md"])] == []
    assert len(EQUIVALENT) > 28


def test_the_tables_of_differences_are_those_that_the_drop_ins_declare():
    written = runpy.run_path(str(DOCS / "differences.py"))["text"]()
    assert TEXT["differences.md"] == written, "run `make differences`"


def test_the_guide_shows_the_footprints_as_they_are(tmp_path):
    process.python("examples/footprints.py", tmp_path / "drawn.svg")
    assert (tmp_path / "drawn.svg").read_text() == (DOCS / "images/footprints.svg").read_text()


def test_the_readme_quotes_the_published_figures():
    quoted = re.findall(r"(?m)^\| .+ \| [\d.]+ \|.*$", TEXT["README.md"])
    assert len(quoted) > 9
    assert set(quoted) <= set(TEXT["performance.md"].splitlines())


@pytest.mark.parametrize("page", ["gallery", "recipes"])
def test_a_page_makes_the_pictures_that_it_shows(page, tmp_path):
    process.python(f"examples/{page}.py", tmp_path)
    assert {path.name for path in tmp_path.iterdir()} == set(
        re.findall(r"images/(.+)\)", TEXT[f"{page}.md"])
    )
