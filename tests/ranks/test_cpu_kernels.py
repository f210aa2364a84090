"""The CPU's kernels for particular windows, against the reference."""

from unittest import mock

import numpy as np
import pytest

import gpumorph as gm
from gpumorph.backend.cpu.ranks import histogram, square
from tests.support import device, samples
from tests.support.samples import DTYPES, MODES, assert_same


@pytest.fixture(autouse=True)
def _as_large_images():
    """Plan each image for its own shape, and cut it into several bands."""
    with (
        device.without_history(),
        mock.patch("gpumorph.planning.small.bound", return_value=None),
        mock.patch.object(square, "_BAND_BYTES", 300),
    ):
        yield


def compare(kernel, image, q, footprint, **options):
    """Compare a quantile with the reference's, and tell whether it came from a kernel's module."""
    with mock.patch.object(kernel, "apply", wraps=kernel.apply) as spy:
        found = gm.quantile_filter(image, q, footprint, backend="cpu", **options)
    assert_same(found, gm.quantile_filter(image, q, footprint, backend="reference", **options))
    return spy.called


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("dtype", DTYPES, ids=str)
def test_squares_of_3(dtype, mode):
    n = 64 // np.dtype(dtype).itemsize
    for shape, axes in (
        ((2, n + 2), None),
        ((11, 2 * n), None),
        ((51, 2 * n + 2), None),
        ((3, 7, 3 * n + 1), (1, 2)),
        ((9, n + 1, 3), (0, 1)),
        ((5, 3, n), (0, 1)),
    ):
        image = samples.image(shape, dtype, nan=0.02)
        assert compare(square, image, 0.5, gm.box(3, 3), mode=mode, cval=1, axes=axes)


def test_what_is_nearly_the_median_of_a_square_of_3():
    image = samples.image((9, 70), "f4", nan=0.05)
    assert compare(square, image, 0.45, gm.box(3, 3), mode="wrap")
    assert not compare(square, image, 0.45, gm.box(3, 3))  # The rim has other ranks.
    assert not compare(square, image, 0.5, gm.box(3, 3), nan_policy="omit")
    assert not compare(square, image[:, :17], 0.5, gm.box(3, 3))


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("dtype", ["u1", "i1", "?"])
def test_histograms(dtype, mode):
    aside = gm.Footprint(np.ones((8, 9)), (0, 8))
    for shape, axes, footprint, q in (
        ((140, 135), None, gm.box(9, 8), 0.5),
        ((20, 30), None, gm.box(15, 17), 1),  # 255 cells are the most that a byte counts.
        ((2, 20, 30), (1, 2), aside, 0.3),
        ((700,), None, gm.box(61), 0),
        ((90, 3), None, gm.box(60, 1), 0.7),
    ):
        image = samples.image(shape, dtype)
        assert compare(histogram, image, q, footprint, mode=mode, cval=1, axes=axes)


def test_histograms_of_few_values():
    for values in ([7], [0, 255], [63, 64, 65], [100, 164]):
        image = np.random.default_rng(0).choice(np.uint8(values), (30, 40))
        assert compare(histogram, image, 0.5, gm.box(9, 9), mode="nearest")


def test_the_most_cells_that_a_histogram_counts():
    image = np.uint8([[200, 200, 3]])
    assert compare(histogram, image, 1, gm.box(1, 255), mode="nearest")
    assert not compare(histogram, image, 1, gm.box(1, 256), mode="nearest")
