"""Large windows with heights on the GPU, where bounds skip most of the cells."""

import cupy
import numpy as np
import pytest
from skimage import data

import gpumorph as gm
from gpumorph.backend.cuda import estimates, loader
from gpumorph.backend.cuda.filters import bounded, bounded_layout
from gpumorph.backend.cuda.work import Work
from tests.support import device, samples
from tests.support.samples import MODES, assert_same

NUMBERS = ["u1", "i1", "u2", "i2", "f2", "u4", "i4", "f4", "u8", "i8", "f8"]


def dome(*sizes, steepness=1.0, origin=None):
    """An ellipsoid whose whole heights fall with the squared distance from its middle."""
    offsets = np.ix_(*(np.arange(size) - (size - 1) / 2 for size in sizes))
    share = sum((2 * offset / size) ** 2 for offset, size in zip(offsets, sizes, strict=True))
    return gm.Footprint(share <= 1, origin, heights=(20 - 100 * steepness * share).round())


def on_the_device(operator, image, footprint, **options):
    """Return the result, and hold that it took the kernel with bounds and no other."""
    with device.trace() as counts:
        found = operator(cupy.asarray(image), footprint, **options).get()
    if counts is not None:
        assert {name for name, _ in counts.runs} == {"bounded"}
    return found


def check(operator, image, footprint, **options):
    with np.errstate(over="ignore"):
        expected = operator(image, footprint, backend="reference", **options)
    assert_same(on_the_device(operator, image, footprint, **options), expected)


@pytest.mark.parametrize("dtype", NUMBERS)
def test_every_dtype_and_mode(dtype):
    """Slopes let the bounds skip, and noise has the values at which integers saturate."""
    footprints = dome(19, 22, origin=(2, 15)), samples.footprint((18, 17), density=0.9, heights=90)
    for turn, mode in enumerate(MODES):
        operator = (gm.erode, gm.dilate)[turn % 2]
        check(operator, samples.terrain((23, 45), dtype), footprints[0], mode=mode, cval=7)
        check(operator, samples.image((24, 36), dtype, nan=0), footprints[1], mode=mode, cval=7)


@pytest.mark.parametrize("dtype", ["u1", "i2", "i4", "u8"])
def test_no_height_moves_the_outside(dtype):
    """Only the tiles at the border have guards."""
    footprint = dome(20, 20)
    image = np.full((150, 140), np.iinfo(dtype).max, dtype)
    check(gm.erode, image, gm.Footprint(footprint, (0, 0), heights=-footprint.heights))


@pytest.mark.parametrize("dtype", ["f2", "f4", "f8"])
@pytest.mark.parametrize("nan_policy", ["propagate", "omit"])
def test_nan(dtype, nan_policy):
    image = samples.terrain((50, 70), dtype) / 100
    image[:25, :25] = np.nan
    image[40, 60] = -np.nan
    for operator in (gm.erode, gm.dilate):
        check(operator, image, dome(19, 21), nan_policy=nan_policy)


@pytest.mark.parametrize("dtype", ["f2", "f4", "f8"])
def test_zeros_and_subnormals_have_the_bits_that_trying_every_cell_gives(dtype, monkeypatch):
    rng = np.random.default_rng(0)
    tiny = float(np.finfo(dtype).smallest_subnormal)
    image = rng.choice([0.0, -0.0, tiny, 1], (40, 40), p=[0.02, 0.02, 0.02, 0.94]).astype(dtype)
    # In the narrower dtypes, the second height is rounded to -0.0.
    heights = rng.choice([0.0, -1e-60, -tiny], (17, 17), p=[0.05, 0.9, 0.05])
    footprint = gm.Footprint(np.ones((17, 17)), heights=heights)
    calls = (gm.erode, image), (gm.dilate, -image)
    found = [on_the_device(operator, given, footprint).tobytes() for operator, given in calls]

    monkeypatch.setattr(bounded_layout, "_FEWEST_CELLS", np.inf)
    with device.without_history():
        plain = [operator(given, footprint, backend="cuda").tobytes() for operator, given in calls]
    assert found == plain


@pytest.mark.parametrize(
    ("shape", "sizes"),
    [
        ((2500,), (301,)),
        ((5, 700), (1, 280)),
        ((600, 3), (290, 1)),
        ((400, 70), (290, 1)),
        ((3, 500), (3, 120)),
        ((11, 11), (21, 21)),
        ((30, 37, 3), (19, 21, 1)),
        ((20, 22, 9), (19, 21, 1)),
        ((20, 21, 70), (19, 21, 1)),
        ((3, 21, 35), (1, 19, 21)),
        ((21, 3, 35), (19, 1, 21)),
        ((6, 15, 21), (5, 12, 12)),
        ((14, 13, 5), (12, 12, 4)),
        ((3, 4, 9, 11), (3, 3, 15, 16)),
        ((70, 91), (75, 131)),
        ((50, 61, 3), (50, 101, 1)),
    ],
    ids=str,
)
@pytest.mark.parametrize("dtype", ["u1", "f4"])
def test_lines_channels_batches_volumes_and_parts(shape, sizes, dtype):
    image = samples.terrain(shape, dtype) // (1 if dtype == "u1" else 100)
    image.flat[::97] = 0
    check(gm.erode, image, dome(*sizes), mode="nearest")
    check(gm.dilate, image, dome(*sizes, steepness=0.3))


@pytest.mark.parametrize("dtype", ["u1", "f2"])
def test_an_image_that_starts_within_a_word(dtype):
    image = samples.terrain((24, 40), dtype)
    shifted = cupy.asarray(np.append(image[0, 0], image))[1:].reshape(image.shape)
    expected = gm.erode(image, dome(21, 21), backend="reference")
    assert_same(on_the_device(gm.erode, shifted, dome(21, 21)), expected)


@pytest.mark.simulated
@pytest.mark.parametrize("dtype", ["u1", "f4"])
def test_long_lists_are_shared_out_among_launches(dtype, monkeypatch):
    monkeypatch.setattr(bounded, "MAX_KEPT_BYTES", 2**14)
    monkeypatch.setattr(loader, "shared_bytes", lambda _: 32 * 1024)
    with device.without_history(), cupy.simulator.trace() as counts:
        check(gm.erode, samples.terrain((40, 61), dtype), dome(61, 81, steepness=0.2))
    assert len(counts.runs) > 1


def test_a_window_whose_lists_pass_a_mebibyte_can_be_captured():
    footprint = dome(9, 9001)
    first, second = (samples.terrain((5, 9), "f4", seed) for seed in (1, 2))
    first, second = (np.tile(image, (1, 510)) / 1000 for image in (first, second))
    with cupy.cuda.Stream(non_blocking=True) as stream:
        source = cupy.asarray(first)
        gm.erode(source, footprint)
        stream.begin_capture()
        result = gm.erode(source, footprint)
        graph = stream.end_capture()
        source.set(second)
        graph.launch()
        assert_same(result.get(), gm.erode(second, footprint, backend="cpu"))


@pytest.mark.simulated
@pytest.mark.parametrize(
    ("radius", "white", "most"),
    [(15, 1, 4000), (15, 255, 8000), (50, 1, 12_000), (50, 255, 20_000)],
)
def test_the_work_of_a_rolling_ball(radius, white, most):
    image = cupy.asarray(data.camera()[100:228, 200:328] * np.float32(white / 255))
    with cupy.simulator.trace() as counts:
        gm.rolling_ball(image, radius)
    assert 32 * counts.instructions < most * image.size
    assert (counts.launches, counts.syncs) == (3, 0)

    counted = Work(32 * counts.instructions, counts.bytes_moved, counts.launches).price
    estimated = image.size * estimates.price_of_a_pixel(gm.explain(gm.rolling_ball, image, radius))
    assert counted / 3 < estimated < 3 * counted
