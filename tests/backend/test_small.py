"""Small images on the CPU: one job serve every shape."""

import itertools
from unittest import mock

import numpy as np
import pytest
import scipy.ndimage

import gpumorph as gm
from gpumorph import ndimage
from gpumorph.planning import planner
from tests.support import samples
from tests.support.every_operator import CALLS, IMAGE, NDIMAGE_FILTERS, OPERATORS, assert_gives

# Narrower than a vector, on both sides of one and of two, and higher than a band
SHAPES = [
    (1, 1),
    (1, 70),
    (70, 1),
    (2, 2),
    (33, 7),
    (5, 63),
    (4, 64),
    (35, 65),
    (3, 128),
    (66, 129),
]
BLOCKS = [(1, 9, 70), (3, 1, 64), (2, 2, 1), (17, 18, 19), (4, 3, 130)]
ON_MASKS = ("binary", "distance")


def agree(operator, *arguments, **options):
    ours, reference = (operator(*arguments, backend=b, **options) for b in ("cpu", "reference"))
    samples.assert_same(ours, reference)


@pytest.mark.parametrize("dtype", [bool, "u1", "i2", "f4", "f8"])
@pytest.mark.parametrize("footprint", [gm.box(3, 3), gm.diamond(1), gm.disk(3), gm.box(1, 40)])
def test_filters_on_changing_shapes(footprint, dtype):
    for mode, shape in itertools.product(samples.MODES, [*SHAPES, *BLOCKS]):
        image = samples.image(shape, dtype, density=0.9)
        assert gm.explain(gm.erode, image, footprint, axes=(-2, -1), backend="cpu").any_shape
        for operator in (gm.erode, gm.dilate):
            agree(operator, image, footprint, mode=mode, cval=1, axes=(-2, -1))


@pytest.mark.parametrize("connectivity", [1, 2])
def test_floods_on_changing_shapes(connectivity):
    for shape, density in itertools.product([*SHAPES, *BLOCKS], (0.4, 0.75)):
        mask, marker = (
            samples.image(shape, bool, n, density=d) for n, d in enumerate((density, 0.02))
        )
        for axes in (None, (-2, -1), (0, -1)):
            options = {"connectivity": connectivity, "axes": axes}
            agree(gm.fill_holes, mask, **options)
            agree(gm.clear_border, mask, **options)
            agree(gm.reconstruct, marker, mask, **options)


@pytest.mark.parametrize("dtype", ["u1", "i2", "f4", "f8"])
def test_grey_reconstruction_on_changing_shapes(dtype):
    lopsided = [[0, 1, 1], [0, 1, 0], [1, 0, 0]]
    for shape, connectivity in itertools.product([*SHAPES, *BLOCKS], (1, 2, lopsided)):
        mask, marker = (samples.image(shape, dtype, seed) for seed in (0, 1))
        options = {"connectivity": connectivity, "axes": (0, -1)}
        assert gm.explain(gm.fill_holes, mask, backend="cpu", **options).any_shape
        agree(gm.fill_holes, mask, **options)
        agree(gm.reconstruct, marker, mask, **options)


@pytest.mark.parametrize("name", NDIMAGE_FILTERS)
def test_the_drop_in_plans_once_for_all_crops(name):
    on_masks = name.startswith((*ON_MASKS, "label"))
    image = samples.image((70, 140), bool if on_masks else "u1", density=0.7)
    ours, theirs, arguments = (
        getattr(ndimage, name),
        getattr(scipy.ndimage, name),
        (2,) * name.startswith(("rank", "percentile")) + (5,) * (not on_masks),
    )
    with gm.config(backend="cpu"):
        for first in (image[:20, :20].copy(), image[:20, :20], image[:20, :20].T):
            ours(first, *arguments)
        with mock.patch.object(planner, "plan", side_effect=AssertionError("planned again")):
            for crop in (image[:12, :70], image[:69, ::-9], image[:13, :31].T, image[:2] | False):
                np.testing.assert_equal(ours(crop, *arguments), theirs(crop, *arguments))


@pytest.mark.parametrize("name", OPERATORS)
def test_an_operator_plans_once_for_all_crops(name):
    with gm.config(backend="cpu"):
        CALLS[name](IMAGE)
        with mock.patch.object(planner, "plan", side_effect=AssertionError("planned again")):
            found = CALLS[name](crop := IMAGE[1:, 2:].copy())
    with gm.config(backend="reference"):
        assert_gives(found, CALLS[name], crop)


def test_a_job_for_one_shape_serves_no_other():
    """A footprint that is larger than the image is folded to its shape."""
    for shape, mode in itertools.product([(5, 6), (90, 80), (6, 5)], ("wrap", "ignore")):
        image = samples.image(shape, "u2")
        agree(gm.erode, image, gm.box(71, 3), mode=mode)
        agree(gm.fill_holes, image)


def test_shapes_are_still_checked_in_a_repeated_call():
    small, large = np.ones((4, 5), bool), np.ones((6, 7), bool)
    gm.reconstruct(small, small.copy())
    gm.erode(small, out=small.copy())
    ndimage.distance_transform_edt(small, return_indices=True, indices=np.empty((2, 4, 5), "i4"))
    with pytest.raises(ValueError, match="shape"):
        gm.reconstruct(small, large)
    with pytest.raises(ValueError, match="shape"):
        gm.erode(large, out=small)
    with pytest.raises(RuntimeError, match="shape"):
        ndimage.distance_transform_edt(large, None, True, True, indices=np.empty((2, 4, 5), "i4"))


def test_a_transposed_image_keeps_its_order_and_subclasses_are_taken(tmp_path):
    image = samples.image((9, 70), "u1")
    assert all(gm.erode(image.T).flags.f_contiguous for _ in range(2))
    mapped, out = (np.memmap(tmp_path / name, "u1", "w+", shape=image.shape) for name in "ab")
    mapped[:] = image
    for _ in range(2):
        assert gm.erode(mapped, out=out, backend="cpu") is out
    np.testing.assert_array_equal(out, gm.erode(image, backend="reference"))
