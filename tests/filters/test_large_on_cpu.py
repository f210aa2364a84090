"""What only large images reach in the CPU kernels: strips, bands, tiles and threads."""

from unittest import mock

import numpy as np
import pytest

import gpumorph as gm
from gpumorph.backend.cpu.filters import stencil
from tests.support import methods, samples
from tests.support.samples import MODES, assert_same

BELOW_ORIGIN = gm.Footprint(np.pad(np.ones((3, 2, 2)), [(0, 4), (0, 0), (0, 0)]), (6, 0, 0))

LARGE = [
    ((517, 2311), "u1", gm.box(3, 3), None),
    ((301, 2311), "f4", gm.box(16, 51), None),
    ((901, 1203), "u2", gm.box(201, 201), None),
    ((700, 900), "f8", gm.box(601, 433), None),
    ((40, 9001), "u1", gm.box(2, 4099), None),
    ((5000, 7), "i4", gm.box(1500, 2), None),
    ((1_200_001,), "i2", gm.box(20_001), None),
    ((1_200_001,), "u1", gm.box(5), None),
    ((300, 1700, 3), "f2", gm.box(9, 333), (0, 1)),
    ((61, 90, 203), "u2", gm.box(15, 4, 7), None),
    ((61, 90, 203), "u1", BELOW_ORIGIN, None),
    ((517, 2311), "u1", gm.disk(3), None),
    ((400, 333, 3), "f4", samples.footprint((21, 30), density=0.03), (0, 1)),
    ((61, 90, 203), "i8", samples.footprint((5, 4, 6), density=0.1), None),
    ((1_200_001,), "u2", samples.footprint((900,), density=0.01), None),
    ((517, 1311), "f4", gm.octagon(70, 50), None),
    ((517, 1311), "u1", gm.periodic_line(40, (3, -1)) + gm.periodic_line(90, (0, 2)), None),
    ((300, 700), "u2", gm.disk(17), None),
    ((300, 700), "u1", gm.diamond(20), None),
    ((517, 1311), "u2", samples.footprint((3, 3), heights=900), None),
]


@pytest.mark.parametrize(("shape", "dtype", "footprint", "axes"), LARGE, ids=repr)
def test_large_images_equal_the_reference(shape, dtype, footprint, axes):
    image = samples.terrain(shape, dtype)
    for turn, mode in enumerate(MODES):
        operator = (gm.erode, gm.dilate)[turn % 2]
        options = {"axes": axes, "mode": mode, "cval": 99}
        expected = operator(image, footprint, backend="reference", **options)
        for count in (1, 2):
            with gm.config(threads=count):
                assert_same(operator(image, footprint, backend="cpu", **options), expected)


MASKS = [
    ((517, 2311), gm.disk(10), None),
    ((1100, 900), gm.disk(70, sides=16), None),
    ((1100, 900), gm.box(130, 700), None),
    ((300, 400, 3), samples.footprint((21, 30)), (0, 1)),
    ((61, 90, 203), gm.ball(3), None),
    ((1_200_001,), samples.footprint((900,), density=0.9), None),
]


@pytest.mark.parametrize(("shape", "footprint", "axes"), MASKS, ids=repr)
def test_every_method_agrees_on_large_masks(shape, footprint, axes):
    cells = int(np.asarray(footprint).sum())
    image = samples.terrain(shape, bool) ^ samples.image(shape, bool, density=0.5 / cells)
    names = methods.applicable("cpu", footprint, image.dtype)
    for operator, mode in ((gm.erode, "ignore"), (gm.dilate, "wrap")):
        options = {"axes": axes, "mode": mode}
        expected = operator(image, footprint, method="fft", backend="reference", **options)
        assert expected.any()
        assert not expected.all()
        for method in names[cells > 1000 :]:  # The first is `direct`.
            assert_same(operator(image, footprint, method=method, **options), expected)


def test_extrema_on_signals_with_every_kind_of_neighbouring_peak():
    rng = np.random.default_rng(0)
    signals = rng.integers(0, 5, (400, 20), "u1").repeat(rng.integers(1, 4, 20), axis=1)
    for image in (signals, samples.terrain((2, 40_000), "f4")):
        for size in (1, 2, 3, 4, 7, 12, 30):
            expected = gm.erode(image, gm.box(1, size), mode="wrap", backend="reference")
            assert_same(gm.erode(image, gm.box(1, size), mode="wrap", method="extrema"), expected)


def test_every_row_length_and_window():
    for length in [*range(1, 20), 63, 64, 65, 127, 129, 257, 1100]:
        for dtype in ("u1", "i8"):
            image = samples.terrain((3, length), dtype, length)
            for size in (2, 3, 4, 5, 8, 16, 17, 63, 65, 260, 1025, 2000):
                expected = gm.erode(image, gm.box(2, size), mode="wrap", backend="reference")
                assert_same(gm.erode(image, gm.box(2, size), mode="wrap"), expected)


@pytest.mark.parametrize("shape", [(701, 1003), (3, 300, 333), (2, 2, 3, 40_000), (3000, 129)])
@pytest.mark.parametrize("dtype", ["?", "u1", "f2", "f4"])
def test_the_small_stencils_in_bands(shape, dtype):
    image = samples.image(shape, dtype, nan=0.01)
    for steps, mode in [(1, "ignore"), (2, "constant"), (1, "constant"), (2, "mirror")]:
        arguments, options = (image, gm.neighborhood(2, steps)), {"mode": mode, "axes": (-2, -1)}
        expected = gm.closing(*arguments, backend="reference", **options)
        assert_same(gm.closing(*arguments, **options), expected)


@pytest.mark.parametrize("shape", [(1100, 16, 16), (30_001, 3, 3), (7, 301, 11, 15), (9000, 31, 2)])
@pytest.mark.parametrize("dtype", ["?", "u1", "f2", "f4"])
def test_the_small_stencils_on_a_stack_of_small_planes(shape, dtype):
    image = samples.image(shape, dtype, nan=0.01)
    is_stack = shape[-1] * image.itemsize < 64
    for steps, mode in [(1, "ignore"), (2, "constant"), (1, "constant"), (2, "reflect")]:
        arguments, options = (image, gm.neighborhood(2, steps)), {"mode": mode, "axes": (-2, -1)}
        with mock.patch.object(stencil, "_border_tables", wraps=stencil._border_tables) as spy:
            found = gm.closing(*arguments, **options)
        assert spy.called == is_stack
        assert_same(found, gm.closing(*arguments, backend="reference", **options))


@pytest.mark.parametrize("nan_policy", ["propagate", "omit"])
def test_a_large_window_with_heights_that_lies_wholly_outside(nan_policy):
    cells = np.ones((16, 15), bool)
    cells[0] = False
    below = gm.Footprint(cells, (0, 0), heights=np.arange(240).reshape(16, 15))
    image = samples.terrain((200, 200), "f4")
    found = gm.erode(image, below, nan_policy=nan_policy)
    assert_same(found[-1], np.full(200, np.nan if nan_policy == "omit" else np.inf, "f4"))
    assert_same(found, gm.erode(image, below, nan_policy=nan_policy, backend="reference"))
