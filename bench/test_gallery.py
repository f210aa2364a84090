"""Programs that other people wrote: the examples of scikit-image's gallery, exactly as published.

A rule chooses them, so that we do not: all that name one of the modules in which gpumorph has
drop-ins, and that run with nothing more to download or install. `make bench` fetches the gallery.
"""

import re
import subprocess
import sys
from unittest import mock

import pytest
import skimage

from bench import waiting
from tests.support import process

GALLERY = process.ROOT / "build" / f"scikit_image-{skimage.__version__}" / "doc" / "examples"
IMPORTS_OUR_FIELD = re.compile(r"(?m)^(from|import) .*\b(morphology|segmentation|ndimage|rank)\b")
EXAMPLES = [
    path
    for path in sorted(GALLERY.glob("*/plot_*.py"))
    if IMPORTS_OUR_FIELD.search(path.read_text("utf-8"))
]
NEEDS_MORE = re.compile("ModuleNotFoundError|requires optional dependency|Unable to download")


@pytest.fixture(autouse=True)
def _without_windows_or_downloads(tmp_path):
    # scikit-image downloads its larger images with pooch, which this file stands in for.
    (tmp_path / "pooch.py").write_text("raise ModuleNotFoundError('pooch is hidden')")
    variables = {"MPLBACKEND": "Agg", "PYTHONPATH": process.search_path(tmp_path)}
    with mock.patch.dict("os.environ", variables):
        yield


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.stem)
def test_example(figure, example, tmp_path):
    command = [sys.executable, *waiting.MODES["exact"], "--check", example]
    checked = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    if checked.returncode and NEEDS_MORE.search(checked.stderr):
        pytest.skip("it needs a download or another package")
    assert checked.returncode == 0, checked.stderr

    def run(mode):
        process.python(*waiting.MODES[mode], example, cwd=tmp_path)

    whole = waiting.seconds(run, ["plain", "exact"])
    columns = {"plain, s": whole["plain"], "exact": whole["plain"] / whole["exact"]}
    figure("scikit-image's gallery", example.stem.removeprefix("plot_"), **columns)
