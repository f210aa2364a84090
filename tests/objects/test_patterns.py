"""Labelling masks with many short runs, which the CPU joins, links and paints in bulk."""

from unittest import mock

import numpy as np
import pytest
from scipy import ndimage

import gpumorph as gm
from gpumorph.backend.cpu.objects import bridges
from tests.support import samples
from tests.support.samples import assert_same


@pytest.fixture(autouse=True)
def _bridging_at_any_size(monkeypatch):
    monkeypatch.setattr(bridges, "_LEAST_PIXELS", 0)


def patterns(shape):
    """Yield regular masks, each also with a few flaws."""
    rng = np.random.default_rng(0)
    indices = np.indices(shape)
    x = indices[-1]
    columns = rng.random(shape[-1]) < 0.5
    for mask in (
        indices.sum(axis=0) % 2 == 0,
        x % 2 == 0,
        x % 3 > 0,
        np.broadcast_to(columns, shape),
        (x % 2 == 0) | (indices[-2] % 9 == 4),
        (x % 2 == 0) & (indices[-2] % 9 != 4),
        (x + indices[-2]) % 3 == 0,
        rng.random(shape) < 0.4,
    ):
        yield np.array(mask)
        yield mask ^ (rng.random(shape) < 0.02)


@pytest.mark.parametrize(
    "shape", [(60, 128), (41, 193), (300, 13), (5, 9, 130), (700, 900)], ids=str
)
def test_as_scipy(shape):
    for mask in patterns(shape):
        for steps in range(1, len(shape) + 1):
            expected, _ = ndimage.label(mask, np.asarray(gm.neighborhood(len(shape), steps)))
            assert_same(gm.label(mask, connectivity=steps), expected)


@pytest.mark.parametrize("dtype", ["u2", "i8"])
def test_in_other_dtypes(dtype):
    for mask in patterns((40, 200)):
        expected, _ = ndimage.label(mask)
        assert_same(gm.label(mask, connectivity=1, dtype=dtype), expected.astype(dtype))


def test_no_gap_is_bridged_from_the_image_before():
    stack = np.array([samples.checkerboard((20, 200)), np.indices((20, 200))[1] % 2 == 0] * 2)
    stack[::2, -1] = True
    kernel = mock.Mock(wraps=bridges._BRIDGE.compiled(8))
    with mock.patch.object(bridges._BRIDGE, "compiled", return_value=kernel):
        found = gm.label(stack, axes=(1, 2))
    assert kernel.call_count == 2  # to count the gaps, and to fill them
    assert found.max(axis=(1, 2)).tolist() == [1, 100, 1, 100]


def test_bridged_gaps_do_not_count_toward_a_size():
    board = samples.checkerboard((100, 100))
    assert_same(gm.remove_small_objects(board, 5000, connectivity=2), board)
    assert not gm.remove_small_objects(board, 5001, connectivity=2).any()
