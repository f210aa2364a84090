"""Within ``config(ties="original")``, the drop-ins give their originals' very bits and pixels."""

import numpy as np
import pytest
import scipy.ndimage
import skimage.morphology
import skimage.segmentation
from numpy.testing import assert_array_equal

import gpumorph as gm
import gpumorph.skimage
from gpumorph import handover, ndimage
from gpumorph.backend.cpu.watershed import in_order
from gpumorph.ndimage import distance
from tests.support import samples

SHAPES = [(90,), (23, 37), (1, 20), (20, 1), (7, 9, 18), (4, 3, 5, 4)]
SPACINGS = [1, 0.65, 0.1, 0.29, 3.7, 2]
HOST_BACKENDS = pytest.mark.parametrize("backend", ["reference", "cpu"])
ON_X86 = pytest.mark.skipif(not distance._ROUNDS_AS_SCIPY, reason="such calls go to SciPy here")


@pytest.fixture
def _nothing_handed_over(monkeypatch):
    monkeypatch.setattr(handover, "theirs", None)


def cases(shape):
    rng = np.random.default_rng(0)
    for density in (0.5, 0.9, 0.99):
        mask = rng.random(shape) < density
        mask.flat[rng.integers(mask.size)] = False
        for spacing in (None, 0.65, rng.choice(SPACINGS, len(shape)).tolist()):
            yield mask, spacing


@ON_X86
@HOST_BACKENDS
@pytest.mark.usefixtures("_nothing_handed_over")
@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_distances_and_nearest_pixels(shape, backend):
    for mask, spacing in cases(shape):
        distances, indices = scipy.ndimage.distance_transform_edt(mask, spacing, True, True)
        with gm.config(ties="original", backend=backend):
            alone = ndimage.distance_transform_edt(np.asfortranarray(mask), spacing)
            both = ndimage.distance_transform_edt(mask, spacing, True, True)
        assert_array_equal(alone, distances, strict=True)
        assert_array_equal(both[0], distances, strict=True)
        assert_array_equal(both[1], indices, strict=True)


@ON_X86
def test_distances_on_several_threads():
    mask = np.random.default_rng(0).random((70, 90, 110)) < 0.999
    with gm.config(ties="original"):
        found = ndimage.distance_transform_edt(mask, (2.9, 0.26, 0.26))
    assert_array_equal(found, scipy.ndimage.distance_transform_edt(mask, (2.9, 0.26, 0.26)))


def test_each_rule_keeps_its_own_jobs():
    """Five steps of 0.65 are as far as three and four at a right angle, until they are rounded."""
    mask = np.arange(64).reshape(8, 8) > 0
    theirs = scipy.ndimage.distance_transform_edt(mask, 0.65)
    for _ in range(2):
        assert (ndimage.distance_transform_edt(mask, 0.65) != theirs).any()
        with gm.config(ties="original"):
            assert_array_equal(ndimage.distance_transform_edt(mask, 0.65), theirs)


@ON_X86
@HOST_BACKENDS
def test_no_zero_is_still_infinitely_far(backend):
    with gm.config(ties="original", backend=backend):
        distances, indices = ndimage.distance_transform_edt(np.ones((2, 3)), 0.65, True, True)
    assert np.isinf(distances).all()
    assert (indices == -1).all()


@ON_X86
@pytest.mark.usefixtures("_nothing_handed_over")
@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_expanded_labels(shape):
    for mask, spacing in cases(shape):
        labels = ~mask * np.arange(1, mask.size + 1).reshape(shape)
        with gm.config(ties="original"):
            found = gpumorph.skimage.segmentation.expand_labels(labels, 3.25, spacing)
        expected = skimage.segmentation.expand_labels(labels, 3.25, spacing)
        assert_array_equal(found, expected, strict=True)


@pytest.mark.parametrize("name", ["distance_transform_cdt", "distance_transform_bf"])
def test_ties_that_we_cannot_reproduce_are_scipys_work(name):
    mask = samples.image((9, 11), bool)
    with gm.config(ties="original"):
        found = getattr(ndimage, name)(mask, "taxicab", return_indices=True)
    expected = getattr(scipy.ndimage, name)(mask, "taxicab", return_indices=True)
    assert_array_equal(found[1], expected[1])


@HOST_BACKENDS
@pytest.mark.usefixtures("_nothing_handed_over")
@pytest.mark.parametrize("shape", [(300,), (60, 70), (1, 9), (14, 15, 16)], ids=str)
def test_a_watershed(shape, backend, monkeypatch):
    monkeypatch.setattr(in_order, "_AT_ONCE", 200)  # The flood stops, and goes on.
    rng = np.random.default_rng(0)
    for turn in range(12):
        dtype = rng.choice(["u1", "i8", "f4", "f8"])
        image = samples.labels(shape, "u1", turn, values=4, grain=3).astype(dtype)
        markers = rng.integers(1, 9, shape) * (rng.random(shape) < rng.choice([0.01, 0.2]))
        mask = rng.random(shape) < 0.8 if turn % 2 else None
        given = image, markers, 1 + turn % 3, None, mask
        with gm.config(ties="original", backend=backend):
            found = gpumorph.skimage.segmentation.watershed(*given)
        assert_array_equal(found, skimage.segmentation.watershed(*given), strict=True)


@pytest.fixture
def heap_floods(monkeypatch):
    """A list that grows with each flood that needs the slower heap."""
    calls = []
    by_heap = in_order._Flood.by_heap
    monkeypatch.setattr(
        in_order._Flood, "by_heap", lambda *given: calls.append(given) or by_heap(*given)
    )
    return calls


def assert_floods_as_skimage(*given):
    with gm.config(ties="original", backend="cpu"):
        found = gpumorph.skimage.segmentation.watershed(*given)
    assert_array_equal(found, skimage.segmentation.watershed(*given), strict=True)


@pytest.mark.usefixtures("_nothing_handed_over")
def test_equal_markers_need_the_heap_only_where_they_contest_a_pixel(heap_floods):
    rng = np.random.default_rng(0)
    for turn in range(600):
        shape = tuple(rng.integers(3, 14, 2))
        image = rng.integers(0, rng.choice([2, 4, 9]), shape) * rng.choice([1, -0.3, 1e300])
        markers = rng.integers(1, 4, shape) * (rng.random(shape) < 0.08)
        assert_floods_as_skimage(image, markers, 1 + turn % 2)
    assert 100 < len(heap_floods) < 500


@pytest.mark.usefixtures("_nothing_handed_over")
@pytest.mark.parametrize("dtype", ["?", "i1", "u2", "f2", "i4", "u4", "f4", "u8", "f8"])
@pytest.mark.parametrize("labels", ["u1", "i2", "u4", "i8", "u8"])
def test_a_watershed_of_extreme_levels_and_labels(dtype, labels):
    rng = np.random.default_rng(0)
    low, high = gm.arrays.limits(np.dtype(dtype))
    levels = np.array([low, high, 0, -0.0, 1], dtype)
    names = np.array([*gm.arrays.limits(np.dtype(labels)), 1, *[0] * 40], labels)
    assert_floods_as_skimage(rng.choice(levels, (30, 40)), rng.choice(names, (30, 40)))


@pytest.mark.usefixtures("_nothing_handed_over")
def test_a_watershed_of_distinct_floats_needs_no_heap(heap_floods):
    rng = np.random.default_rng(0)
    image = rng.standard_normal((300, 400)) * 10.0 ** rng.integers(-3, 3, (300, 400))
    assert_floods_as_skimage(image, (rng.random(image.shape) < 0.01) * rng.integers(1, 99, 400))
    assert not heap_floods


def test_another_rule_is_refused():
    with pytest.raises(ValueError, match="ties"):
        gm.config(ties="scipy")


@HOST_BACKENDS
@pytest.mark.usefixtures("_nothing_handed_over")
@pytest.mark.parametrize("shape", [(1, 20, 30), (9, 10, 70), (20, 30, 2), (20, 30)], ids=str)
def test_a_skeleton_by_lees_rule_needs_no_setting(shape, backend):
    smooth = scipy.ndimage.gaussian_filter(np.random.default_rng(0).standard_normal(shape), 2) > 0
    for mask in (smooth, samples.image(shape, bool), np.ones(shape, bool)):
        with gm.config(backend=backend):
            found = gpumorph.skimage.morphology.skeletonize(mask, method="lee")
        assert_array_equal(found, skimage.morphology.skeletonize(mask, method="lee"), strict=True)
