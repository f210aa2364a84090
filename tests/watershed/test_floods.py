"""The CPU's floods of words: their sweeps, their queue and the edges between their bands."""

from unittest import mock

import numpy as np
import pytest

import gpumorph as gm
from gpumorph.backend.cpu import threads
from gpumorph.backend.cpu.watershed import flood
from tests.support import samples
from tests.support.samples import assert_same


@pytest.fixture(params=[0, 1, 6], ids="{} pairs of sweeps".format, autouse=True)
def _in_several_bands(request, monkeypatch):
    monkeypatch.setattr(flood, "_MOST_PAIRS", request.param)
    monkeypatch.setattr(flood, "_AT_ONCE", 100)
    monkeypatch.setattr(threads, "_WORK_PER_THREAD", 16)
    with gm.config(threads=4), mock.patch("gpumorph.settings.threads", return_value=4):
        yield


def compare(image, markers, **options):
    expected = gm.watershed(image, markers, backend="reference", **options)
    assert len(np.unique(expected)) > 2
    assert_same(gm.watershed(image, markers, backend="cpu", **options), expected)


def scattered(shape, dtype, values):
    """Return an image of zeros with each of some values at one pixel."""
    markers = np.zeros(shape, dtype)
    markers.flat[np.random.default_rng(1).choice(markers.size, len(values), replace=False)] = values
    return markers


@pytest.mark.parametrize(("connectivity", "density"), [(1, 0.66), (2, 0.48)])
def test_a_plateau_among_obstacles_that_passes_many_horizons(connectivity, density):
    mask = np.random.default_rng(0).random((260, 131)) < density
    markers = scattered(mask.shape, "i4", range(1, 9))
    mask |= gm.dilate(markers != 0, gm.box(9, 9))  # No marker is shut in.
    compare(np.zeros(mask.shape, "u1"), markers, mask=mask, connectivity=connectivity)


@pytest.mark.parametrize("dtype", ["i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"])
def test_ties_between_the_extreme_labels(dtype):
    info = np.iinfo(dtype)
    values = np.array([info.min or 2, info.max, info.max - 1, info.max // 2 + 1, 1] * 3, dtype)
    image = samples.image((40, 150), "u1") // 128
    compare(image, scattered(image.shape, dtype, values), connectivity=2)


@pytest.mark.parametrize("shape", [(700, 1), (500, 2), (300, 3), (9, 64), (90, 2, 2), (3, 5, 65)])
def test_neighbours_within_one_word_or_just_beyond(shape):
    image = samples.image(shape, "u1") // 200
    for connectivity in (1, len(shape)):
        compare(image, scattered(shape, "i4", [3, 2, 1, 4]), connectivity=connectivity, lines=True)


def test_the_result_may_overwrite_the_markers():
    image = samples.image((50, 70), "u1") // 64
    markers = scattered(image.shape, "i4", [1, 2, 3])
    expected = gm.watershed(image, markers, backend="reference")
    assert_same(gm.watershed(image, markers, out=markers), expected)
