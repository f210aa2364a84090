"""`config(progress=True)`: one named bar for each operator that works at the call."""

import re
import sys

import numpy as np
import pytest

import gpumorph as gm
from tests.support import clusters, optional, samples

pytest.importorskip("dask")
pytest.importorskip("tqdm")
da = optional.module("dask.array")
IMAGE = samples.terrain((30, 40), "u1")


def bars(printed):
    """Return the name, the counts and the rounds with which each bar ended."""
    last_states = [line.rpartition("\r")[2] for line in printed.split("\n") if line]
    found = [re.match(r"(\w+): .* (\d+)/(\d+) .*round (\d+)", state) for state in last_states]
    return [(bar[1], int(bar[2]), int(bar[3]), int(bar[4])) for bar in found]


def check_a_segmentation(capsys):
    image = da.from_array(IMAGE, 10)
    with gm.config(progress=True):
        smooth = gm.median_filter(image)
        markers = gm.label(gm.extended_minima(smooth.persist(), 9))
        table = gm.measure_labels(gm.watershed(image, markers))
    shown = bars(capsys.readouterr().err)

    assert [bar[0] for bar in shown] == ["extended_minima", "label", "watershed", "measure_labels"]
    assert all(done == total >= image.npartitions for _, done, total, _ in shown)
    assert [rounds > 1 for *_, rounds in shown] == [True, False, True, False]
    assert table["size"].sum() == IMAGE.size


def test_on_threads(capsys):
    check_a_segmentation(capsys)


@clusters.noisy
def test_on_a_cluster(capsys, tmp_path):
    with clusters.of_two(tmp_path):
        check_a_segmentation(capsys)
        careless = da.from_array(IMAGE, 10).map_blocks(np.copy, dtype="f4")
        with gm.config(progress=True), pytest.raises(TypeError, match="declared float32"):
            gm.label(careless)


def test_no_bar_unless_it_is_asked_for_and_work_is_done_in_chunks(capsys):
    gm.label(da.from_array(IMAGE, 10))
    with gm.config(progress=True):
        gm.label(IMAGE)
        with gm.config(progress=False):
            gm.label(da.from_array(IMAGE, 10))
    assert capsys.readouterr().err == ""


def test_refused(monkeypatch):
    with pytest.raises(TypeError, match="progress must be True or False"):
        gm.config(progress="yes")
    monkeypatch.setitem(sys.modules, "tqdm", None)
    with pytest.raises(ImportError, match="pip install tqdm"):
        gm.config(progress=True)
