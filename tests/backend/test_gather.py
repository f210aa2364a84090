"""Copying views whose rows have a short step, against NumPy."""

import numpy as np
import pytest

from gpumorph.backend.cpu import gather, transpose
from tests.support import samples
from tests.support.samples import assert_same

VIEWS = {
    "every second column": lambda x: x[..., 1::2],
    "every third, of a crop": lambda x: x[1:, 5:-3, 2::3],
    "a channel": lambda x: x.reshape(3, 60, -1, 4)[..., 3],
    "mirrored": lambda x: x[..., ::-1],
    "wholly reversed": lambda x: x[::-1, ::-1, ::-1],
    "planes and rows swapped": lambda x: x.swapaxes(0, 1)[::-1, :, ::2],
    "broadcast": lambda x: np.broadcast_to(x[0, 0, ::2], (2, 1, 90, 302)),
}


@pytest.mark.parametrize("dtype", ["u1", "i2", "f4", "f8"])
@pytest.mark.parametrize("name", VIEWS)
def test_short_steps(name, dtype):
    view = VIEWS[name](samples.image((3, 60, 604), dtype))
    out = np.zeros(view.shape, dtype)
    assert gather.try_copy(view, out)
    assert_same(out, view.copy())


def test_other_views_are_left_to_numpy():
    image = samples.image((300, 1000), "i2")
    field = np.zeros((300, 1000), [("a", "i2"), ("b", "u1")])["a"]
    for view in (image[:, ::5], image[:, 1:], image[:, :100:2], field):
        assert not gather.try_copy(view, np.empty(view.shape, "i2"))
        assert_same(transpose.contiguous(view), view.copy())
