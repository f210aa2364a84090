"""One table of cases, on every backend and method, against the definition and SciPy."""

import numpy as np
import pytest
from scipy import ndimage

import gpumorph as gm
from tests.support import definition, methods, samples
from tests.support.samples import DTYPES, MODES, assert_same

OFF_CENTRE = gm.Footprint([[0, 0, 0, 0], [1, 1, 0, 0], [1, 1, 0, 0], [0, 0, 0, 0]], (3, 3))

# name: (image shape, footprint, axes)
CASES = {
    "signal": ((301,), gm.box(7), None),
    "signal, long box": ((700,), gm.box(270), None),
    "signal, gaps": ((90,), samples.footprint((9,)), None),
    "one pixel": ((1, 1), gm.box(3, 3), None),
    "one cell": ((5, 70), gm.box(1, 1), None),
    "one cell, shifted": ((9, 11), gm.Footprint([[0, 0, 1], [0, 0, 0]], (1, 0)), None),
    "box 3": ((33, 67), gm.box(3, 3), None),
    "even box": ((20, 130), gm.box(4, 6), None),
    "wide box": ((21, 150), gm.box(2, 37), None),
    "tall box": ((70, 19), gm.box(23, 1), None),
    "box from its corner": ((30, 40), gm.Footprint(np.ones((5, 7)), (0, 6)), None),
    "box beside its origin": ((12, 17), OFF_CENTRE, None),
    "box larger than the image": ((4, 5), gm.box(13, 22), None),
    "cross": ((17, 66), gm.diamond(1), None),
    "disk": ((31, 300), gm.disk(4), None),
    "octagon": ((30, 41), gm.octagon(3, 2), None),
    "diagonal": ((25, 33), gm.line(8, 45), None),
    "periodic line": ((25, 33), gm.periodic_line(4, (2, -3)), None),
    "slanted line": ((25, 33), gm.line(11, 110), None),
    "random": ((19, 71), samples.footprint((5, 6)), None),
    "random, larger than the image": ((3, 4), samples.footprint((11, 14), density=0.06), None),
    "volume, box": ((9, 14, 35), gm.box(3, 4, 5), None),
    "volume, box from its corner": ((7, 8, 70), gm.Footprint(np.ones((4, 2, 3)), (3, 0, 1)), None),
    "volume, box beside its origin": ((6, 5, 70), OFF_CENTRE, (0, 2)),
    "volume, ball": ((8, 9, 21), gm.ball(2), None),
    "colour, box": ((18, 45, 3), gm.box(5, 9), (0, 1)),
    "colour, disk": ((18, 45, 3), gm.disk(2), (0, 1)),
    "many channels": ((7, 6, 300), gm.box(3, 2), (0, 1)),
    "many channels, cross": ((7, 6, 300), gm.diamond(1), (0, 1)),
    "stack": ((3, 12, 20), gm.box(3, 5), (-2, -1)),
    "stack, random": ((3, 12, 20), samples.footprint((3, 4), 1), (-2, -1)),
    "axes reversed": ((9, 2, 14), samples.footprint((2, 5), 2), (2, 0)),
    "rank 5": ((3, 4, 2, 5, 6), gm.box(2, 3, 1, 2, 3), None),
    "rank 8": ((2, 3, 2, 1, 3, 2, 2, 3), samples.footprint((2,) * 8, density=0.04), None),
    "heights": ((14, 70), samples.footprint((3, 4), heights=60), None),
    "heights, volume": ((4, 5, 6), samples.footprint((2, 3, 3), heights=300), None),
    "heights, larger than the image": ((2, 3), samples.footprint((9, 9), heights=90), None),
}


def check(name, image, footprint, backend, **options):
    expected = getattr(definition, name)(image, footprint, **options)
    before = image.copy()
    for method in ["auto", *methods.applicable(backend, footprint, image.dtype)]:
        result = getattr(gm, name)(image, footprint, method=method, backend=backend, **options)
        assert_same(result, expected)
        assert not np.shares_memory(result, image)
    assert_same(image, before)


@pytest.mark.parametrize("case", CASES)
def test_every_mode_equals_the_definition(case, backend):
    shape, footprint, axes = CASES[case]
    for turn, mode in enumerate(MODES):
        image = samples.terrain(shape, ("u1", "f4", "i2")[turn % 3], turn)
        for name in ("erode", "dilate"):
            check(name, image, footprint, backend, axes=axes, mode=mode, cval=77)


@pytest.mark.parametrize("case", CASES)
def test_every_dtype_equals_the_definition(case, backend):
    shape, footprint, axes = CASES[case]
    for turn, dtype in enumerate(DTYPES[footprint.heights is not None :]):
        name = ("erode", "dilate")[(turn + len(case)) % 2]
        check(name, samples.image(shape, dtype, turn), footprint, backend, axes=axes)


@pytest.mark.parametrize("case", [c for c in CASES if CASES[c][1].heights is None])
def test_masks_equal_the_definition(case, backend):
    shape, footprint, axes = CASES[case]
    rare = min(0.7 / np.asarray(footprint).sum(), 0.5)  # About half of the result is true.
    for turn, mode in enumerate(MODES):
        specks = samples.image(shape, bool, turn, density=rare)
        name, image = ("dilate", specks) if (turn + len(case)) % 2 else ("erode", ~specks)
        check(name, image, footprint, backend, axes=axes, mode=mode, cval=len(case) // 2 % 2)


@pytest.mark.parametrize("case", [c for c in CASES if "larger" not in c and "heights" not in c])
@pytest.mark.parametrize("mode", MODES[1:])
def test_equals_scipy(case, mode, backend):
    shape, footprint, axes = CASES[case]
    image = samples.terrain(shape, "i2")
    axes = range(len(shape)) if axes is None else [axis % len(shape) for axis in axes]
    # SciPy's origin counts from the centre, and its axes are in order.
    order = np.argsort(axes)
    theirs = {
        "footprint": np.asarray(footprint).transpose(order),
        "origin": [footprint.origin[a] - footprint.shape[a] // 2 for a in order],
        "axes": sorted(axes),
    }
    for ours, peer in ((gm.erode, ndimage.grey_erosion), (gm.dilate, ndimage.grey_dilation)):
        result = ours(image, footprint, axes=axes, mode=mode, cval=9, backend=backend)
        assert_same(result, peer(image, mode=mode, cval=9, **theirs))


@pytest.mark.parametrize("name", ["opening", "closing", "white_tophat", "black_tophat", "gradient"])
@pytest.mark.parametrize("dtype", DTYPES, ids=str)
def test_composites(name, dtype, backend):
    image = samples.image((13, 70), dtype)
    check(name, image, gm.box(2, 3), backend)
    check(name, image, samples.footprint((3, 3), 3), backend, mode="constant", cval=1, iterations=2)


@pytest.mark.parametrize("kind", ["inner", "outer"])
def test_half_gradients(kind, backend):
    for dtype in ("?", "i1", "f4"):
        check("gradient", samples.image((9, 20), dtype), OFF_CENTRE, backend, kind=kind)


@pytest.mark.parametrize("dtype", ["f2", "f4", "f8"])
@pytest.mark.parametrize("mode", ["ignore", "constant", "wrap"])
def test_nan_policies(dtype, mode, backend):
    image = samples.image((11, 40), dtype, nan=0.4)
    for footprint in (gm.box(2, 2), OFF_CENTRE, gm.diamond(1), samples.footprint((2, 3), 0, 1, 5)):
        for name in ("erode", "dilate"):
            for policy in ("propagate", "omit"):
                check(name, image, footprint, backend, mode=mode, cval=np.nan, nan_policy=policy)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("iterations", [0, 2, 3])
def test_iterations(mode, iterations, backend):
    image = samples.terrain((14, 23), "u1")
    lopsided = gm.Footprint(np.ones((2, 3)), (0, 2))
    for footprint in (gm.box(3, 3), lopsided, OFF_CENTRE, gm.diamond(1), gm.line(3, 45)):
        check("erode", image, footprint, backend, mode=mode, cval=50, iterations=iterations)


@pytest.mark.parametrize("footprint", [gm.box(3, 3), gm.diamond(1)], ids=repr)
@pytest.mark.parametrize("method", ["auto", "direct"])
def test_any_number_of_iterations_ends_once_stable(footprint, method, backend):
    image = samples.image((30, 50), "f4", nan=0.1)
    options = {"iterations": 10**30, "method": method, "backend": backend}
    assert (gm.erode(image, footprint, nan_policy="omit", **options) == np.nanmin(image)).all()
    assert np.isnan(gm.dilate(image, footprint, **options)).all()


@pytest.mark.parametrize("mode", MODES)
def test_an_absurd_box_covers_the_image(mode, backend):
    image = samples.terrain((6, 7), "u2")
    result = gm.dilate(image, gm.box(10**20, 10**9), mode=mode, backend=backend)
    assert_same(result, np.full_like(image, image.max()))


@pytest.mark.parametrize("dtype", DTYPES[1:9], ids=str)
def test_heights_beyond_the_dtype_saturate(dtype, backend):
    info = np.iinfo(dtype)
    span = min(info.max - info.min, 2**63 - 1)
    image = samples.image((40,), dtype)
    for heights in ([span, -span, 1], [-span // 2 - 3, -span, -span + 1], [1e30, 0, -1e30]):
        footprint = gm.Footprint([1, 1, 1], heights=heights)
        check("erode", image, footprint, backend)
        check("dilate", image, footprint, backend, mode="constant", cval=info.min)


@pytest.mark.parametrize("height", [0.1, -1000.5, 6e-8, 6.1e-5, 65504, -65504])
def test_every_float16_is_rounded_as_numpy_rounds_it(height, backend):
    halves = np.arange(2**16).astype("u2").view("f2")
    check("erode", halves, gm.Footprint([1], heights=[height]), backend)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_subnormals_survive_heights_and_differences(dtype, backend):
    tiny = np.finfo(dtype).smallest_subnormal
    image = np.array([5, -3, 0, 9, 1, -8], dtype) * tiny
    check("gradient", image, gm.Footprint([1, 1, 1], heights=np.array([2, 0, -1]) * tiny), backend)


def test_any_non_zero_byte_of_a_mask_is_true(backend):
    raw = samples.image((9, 70), "u1") * samples.image((9, 70), bool, density=0.9)
    for footprint in (gm.box(2, 2), gm.diamond(1)):
        for name in ("erode", "dilate", "gradient", "white_tophat"):
            result = getattr(gm, name)(raw.view(bool), footprint, backend=backend)
            np.testing.assert_array_equal(result, getattr(definition, name)(raw != 0, footprint))
