"""The code in the manual runs, its links lead somewhere, and its equivalences hold."""

import re
import runpy

import numpy as np
import pytest
from scipy import ndimage
from skimage import morphology

import gpumorph as gm
from tests.support import optional, process, samples

cv2 = optional.module("cv2")
DOCS = process.ROOT / "docs"
PAGES = [process.ROOT / "README.md", *sorted(DOCS.glob("*.md"))]
TEXT = {page.name: page.read_text("utf-8") for page in PAGES}
EQUIVALENT = re.findall(r"(?m)^\| `((?:ndi|ski|cv2|km)\..*?)` \| `(.*?)` \|", TEXT["moving.md"])


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_code_and_links(page):
    names = {}
    for code in re.findall(r"(?s)(?<!not run -->\n)```python\n(.*?)```", TEXT[page.name]):
        for package in re.findall(r"(?m)^(?:import|from) (\w+)", code):
            if package in optional.missing():
                pytest.skip(f"{package} is not installed")
        exec(code, names)
    for target, anchor in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", TEXT[page.name]):
        assert (page.parent / target).exists()
        if anchor:
            titles = re.findall(r"(?m)^#+ (.+)", (page.parent / target).read_text("utf-8").lower())
            assert anchor in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]


@pytest.mark.parametrize(("theirs", "ours"), EQUIVALENT)
def test_moving_over(theirs, ours):
    names = {"np": np, "gm": gm, "ndi": ndimage, "ski": morphology, "cv2": cv2}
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
    assert len(EQUIVALENT) > 15


def test_the_tables_of_differences_are_those_that_the_drop_ins_declare():
    written = runpy.run_path(str(DOCS / "differences.py"))["text"]()
    assert TEXT["differences.md"] == written, "run `make differences`"


def test_the_guide_shows_the_footprints_as_they_are(tmp_path):
    process.python("examples/footprints.py", tmp_path / "drawn.svg")
    assert (tmp_path / "drawn.svg").read_text() == (DOCS / "images/footprints.svg").read_text()


def test_the_readme_quotes_the_published_figures():
    quoted = re.findall(r"(?m)^\| .+ \| [\d., ]+ \| .+ \|$", TEXT["README.md"])
    assert len(quoted) > 9
    assert set(quoted) <= set(TEXT["performance.md"].splitlines())


def test_the_gallery_makes_the_pictures_that_it_shows(tmp_path):
    process.python("examples/gallery.py", tmp_path)
    assert {path.name for path in tmp_path.iterdir()} == set(
        re.findall(r"images/(.+)\)", TEXT["gallery.md"])
    )
