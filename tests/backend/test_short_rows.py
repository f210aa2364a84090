"""Operators whose results depend on the order of the axes, on images that the CPU transposes."""

import functools

import numpy as np
import pytest

import gpumorph as gm
from tests.support import samples
from tests.support.measures import assert_alike
from tests.support.samples import assert_same

SHAPES = [(70, 80, 1), (70, 80, 3), (2, 2500, 2, 3), (5000, 1)]
LOPSIDED = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1]])


@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_as_the_reference(shape):
    labels, last = samples.labels(shape, "u1", values=3), tuple(range(1, len(shape)))
    calls = [
        gm.label,
        functools.partial(gm.label, axes=last, connectivity=1),
        functools.partial(gm.label, axes=(-2, -1), connectivity=LOPSIDED),
        functools.partial(gm.keep_largest, count=9),
        functools.partial(gm.expand_labels, radius=2.5),
        gm.fill_label_holes,
        gm.label_distances,
        *([gm.skeletonize] * (len(shape) < 4)),
    ]
    for call in calls:
        assert_same(call(labels, backend="cpu"), call(labels, backend="reference"))
    names = ["box", "covariance", "centroid", "weighted_centroid"]
    assert_alike(
        *(
            gm.measure_labels(labels, labels, properties=names, backend=b)
            for b in ("cpu", "reference")
        )
    )


def test_an_axis_of_length_1_moves_forward_without_a_copy():
    mask = samples.image((600, 600, 1), bool)
    assert gm.explain(gm.erode, mask).slabs is None
    assert gm.fill_holes(mask, axes=(0, 1)).flags.c_contiguous
    assert_same(gm.remove_small_objects(mask, 9)[..., 0], gm.remove_small_objects(mask[..., 0], 9))
