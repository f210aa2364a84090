"""Images with short rows, which the CPU turns slab by slab."""

import itertools
from concurrent.futures import ThreadPoolExecutor

import cupy
import numpy as np
import pytest
from scipy import ndimage

import gpumorph as gm
from gpumorph.backend.cpu import threads, transpose
from gpumorph.planning import slabs
from tests.support import samples
from tests.support.samples import MODES, assert_same


@pytest.fixture(autouse=True)
def _thin_slabs(monkeypatch):
    monkeypatch.setattr(slabs, "_SLAB_BYTES", 2**14)


def check(operator, *arguments, cut=True, **options):
    turn = gm.explain(operator, *arguments, **options).slabs
    assert turn is not None
    assert (turn.thickness < len(arguments[0])) == cut
    result = operator(*arguments, **options)
    assert result.flags.c_contiguous
    assert_same(result, operator(*arguments, backend="reference", **options))


@pytest.mark.parametrize("mode", [mode for mode in MODES if mode != "wrap"])
@pytest.mark.parametrize("operator", [gm.opening, gm.black_tophat, gm.gradient])
def test_composites_run_on_strips(operator, mode):
    image = samples.image((3901, 70), "u2")
    for footprint in (gm.box(5, 5), samples.footprint((4, 3), heights=9)):
        check(operator, image, footprint, mode=mode, cval=7)
    assert gm.explain(operator, image, gm.box(5, 5), mode=mode).slabs.split == 0
    assert gm.explain(operator, image, gm.box(5, 5), mode="wrap").slabs is None


@pytest.mark.parametrize("dtype", ["u1", "u2", "f4", "i8"])
def test_transposition_writes_its_target_and_nothing_else(dtype):
    sides = [1, 2, 3, 7, 8, 15, 16, 17, 65]
    shapes = [*itertools.product(sides, sides), (3, 9001), (9001, 3), (273, 300), (1025, 16)]
    for (rows, columns), first in itertools.product(shapes, (0, 5)):
        source = samples.image((rows, first + columns + first // 2), dtype, nan=0)
        memory = np.full(rows * columns + 64, 77, dtype)
        target = memory[32:-32].reshape(columns, rows)
        transpose.apply(source, first, target)
        assert_same(target, source[:, first : first + columns].T)
        assert (memory[:32] == 77).all()
        assert (memory[-32:] == 77).all()


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("dtype", ["?", "u1", "f4"])
def test_slabs_see_as_far_as_the_whole_operator(dtype, mode):
    image = samples.image((9001, 7), dtype, density=0.9, nan=0.001)
    options = {"mode": mode, "cut": mode != "wrap"}
    check(gm.erode, image, gm.box(6, 2), **options)
    check(gm.black_tophat, image, samples.footprint((7, 3), density=0.2), iterations=2, **options)


def test_a_footprint_that_reaches_past_the_whole_image():
    """Under "reflect" this offset folds to none at all, but not for the length of a slab."""
    image = samples.image((9002, 7))
    far = gm.Footprint(np.arange(2 * 9002 + 1)[:, None] == 0, (2 * 9002, 0)) + gm.box(3, 3)
    check(gm.erode, image, far, mode="reflect", cut=False)


@pytest.mark.parametrize("operator", [gm.fill_holes, gm.regional_maxima, gm.distance_transform])
@pytest.mark.parametrize("dtype", ["?", "u2"])
def test_operators_that_see_everything_are_cut_only_between_images(operator, dtype):
    image = samples.image((300, 20, 6), dtype, density=0.7)
    image[samples.image(image.shape, bool, density=0.2)] = 0
    check(operator, image, axes=(2, 1))
    check(operator, image.reshape(-1, 6)[:, :4].reshape(75, 80, 4), cut=False)


def test_channels_and_sampling_follow_their_axes():
    colour = samples.terrain((90, 70, 3), "u1")
    check(gm.fill_holes, samples.image((70, 66, 65), bool), axes=(0, 1), cut=False)
    check(gm.h_maxima, colour, 3, axes=(0, 1), cut=False)
    for axes in ((0, 1), (1, 0)):
        check(gm.distance_transform, colour > 100, axes=axes, sampling=(0.5, 2), cut=False)


def test_distances_along_rows_and_down_an_overlong_axis():
    check(gm.distance_transform, samples.image((300, 200), bool, density=0.99), axes=1)
    mask = samples.image((50_000, 30), bool, density=0.9999)
    assert gm.explain(gm.distance_transform, mask).slabs is not None
    assert_same(gm.distance_transform(mask, dtype="f8"), ndimage.distance_transform_edt(mask))


def test_pairs_layouts_and_out():
    marker, mask = (samples.image((9003, 5), "i2", seed) for seed in (0, 1))
    check(gm.geodesic_dilate, marker.astype(">i2"), np.asfortranarray(mask), iterations=3)
    expected = gm.erode(mask, gm.box(9, 3), backend="reference")
    for out in (np.zeros_like(mask), np.zeros((9003, 10), "i2")[:, ::2], mask):
        assert gm.erode(mask, gm.box(9, 3), out=out) is out
        assert_same(out, expected)


def test_long_rows_small_images_and_indices_stay_as_they_lie():
    narrow = np.zeros((9000, 7), bool)
    assert "moved to the front" in str(gm.explain(gm.erode, narrow))
    assert gm.explain(gm.distance_transform, narrow.reshape(-1)).slabs is None
    assert gm.explain(gm.erode, narrow[:100]).slabs is None
    assert gm.explain(gm.erode, np.zeros((9000, 200), bool)).slabs is None
    assert gm.explain(gm.erode, narrow, gm.box(9, 1)).slabs is None
    assert gm.explain(gm.distance_transform, narrow, return_indices=True).slabs is None


@pytest.mark.simulated
def test_a_device_array_is_fetched_on_the_callers_stream(monkeypatch):
    """Helper threads have a stream of their own, which would not wait for the caller's work."""

    def on_a_helper(function, items):
        with ThreadPoolExecutor(1) as pool:
            return list(pool.map(function, items))

    monkeypatch.setattr(threads, "each", on_a_helper)
    image = samples.image((9004, 7))
    with cupy.cuda.Stream():
        result = gm.erode(cupy.asarray(image).copy(), backend="cpu").get()
    assert_same(result, gm.erode(image, backend="reference"))
