"""Each way in which the GPU takes quantiles, against the reference."""

from unittest import mock

import numpy as np
import pytest

import gpumorph as gm
from gpumorph.backend.cuda.ranks import sliding
from tests.support import device, samples
from tests.support.samples import DTYPES, MODES, assert_same


def compare(image, q, footprint, **options):
    """Compare a quantile with the reference's, and return the simulated device's trace."""
    with device.trace() as trace:
        found = gm.quantile_filter(image, q, footprint, backend="cuda", **options)
    assert_same(found, gm.quantile_filter(image, q, footprint, backend="reference", **options))
    return trace


@pytest.fixture(params=[4, 8, 16, 32])
def team(request, monkeypatch):
    """Allow only teams of so many lanes, and so little scratch that a block takes many tiles."""
    every_layout = sliding._layouts

    def layouts(*arguments):
        return (layout for layout in every_layout(*arguments) if layout.team == request.param)

    monkeypatch.setattr(sliding, "_layouts", layouts)
    monkeypatch.setattr(sliding, "_MOST_SCRATCH", 2**14)
    with device.without_history():
        yield


@pytest.mark.usefixtures("team")
@pytest.mark.parametrize("dtype", ["u1", "f2", "i4", "f8"])
def test_each_team_slides(dtype):
    image = samples.image((37, 45), dtype, nan=0.002)
    compare(image, 0.5, gm.box(9, 11), mode="reflect")
    compare(image, 0.9, gm.disk(5), nan_policy="omit")


@pytest.mark.usefixtures("team")
def test_a_median_that_leaps_over_many_pages():
    """The stripes take the median from the lowest ranks of a tile to the highest, and back."""
    stripes = np.indices((70, 40))[0] % 2
    noise = np.random.default_rng(0).integers(0, 1000, stripes.shape)
    compare((60_000 * stripes + noise).astype("u2"), 0.5, gm.box(21, 23), mode="wrap")


def assert_launched(trace, *kernels):
    if not device.is_real():
        assert [name for name, _ in trace.runs] == list(kernels)


@pytest.mark.parametrize("side", [3, 5, 7])
@pytest.mark.parametrize("dtype", DTYPES, ids=str)
def test_squares_of_every_dtype(dtype, side):
    image = samples.image((35, 41), dtype, nan=0.01)
    trace = compare(image, 0.5, gm.box(side, side), mode="mirror")
    assert_launched(trace, "median_square")


@pytest.mark.parametrize("side", [3, 5, 7])
@pytest.mark.parametrize("mode", MODES)
def test_squares_at_every_border(mode, side):
    rim = ["quantile_network"] * 2 * (mode == "ignore")
    for shape, axes, dtype in (
        ((side, side), None, "f4"),
        ((2, 67, 9), (1, 2), "i1"),
        ((9, 47, 3), (0, 1), "u1"),
    ):
        image = samples.image(shape, dtype)
        trace = compare(image, 0.5, gm.box(side, side), mode=mode, cval=5, axes=axes)
        assert_launched(trace, "median_square", *rim)


def test_a_mask_whose_true_bytes_are_not_1():
    mask = samples.image((20, 40), "u1") * samples.image((20, 40), "?")
    found = gm.median_filter(mask.view(bool), gm.box(3, 3), backend="cuda")
    assert_same(found.view("u1"), gm.median_filter(mask > 0, gm.box(3, 3)).view("u1"))


def test_what_is_nearly_the_median_of_a_square():
    image = samples.image((12, 9, 10), "f4", nan=0.01)
    for q, footprint, options in (
        (0.4, gm.box(1, 3, 3), {}),
        (0.5, gm.box(1, 3, 3), {"nan_policy": "omit"}),
        (0.5, gm.box(3, 1, 3), {}),
        (0.5, gm.box(1, 4, 4), {}),
        (0.5, gm.Footprint(np.ones((1, 3, 3)), (0, 0, 1)), {}),
        (0.5, gm.Footprint(np.pad(np.ones((1, 3, 3)), ((0, 2), (0, 0), (0, 0)))), {}),
    ):
        assert_launched(compare(image, q, footprint, **options), "quantile_network")


def three_cells(shape):
    cells = np.zeros(shape, bool)
    cells.flat[[0, cells.size // 2, -1]] = True
    return cells


def test_a_few_cells_too_far_apart_for_any_network_tile():
    footprint = three_cells((1, 2**21 + 1))
    # Sliding so far would take the simulated device hours, so it is enough to get there.
    stop = mock.patch.object(sliding, "launch", side_effect=InterruptedError)
    with stop, pytest.raises(InterruptedError):
        gm.median_filter(np.zeros((1024, 4), "u1"), footprint, mode="reflect", backend="cuda")


def test_a_window_that_spans_too_many_elements_is_refused():
    image = np.zeros((8, 8, 256), "u1")
    with pytest.raises(ValueError, match="fewer channels"):
        gm.median_filter(
            image, three_cells((2049, 2049)), axes=(0, 1), mode="reflect", backend="cuda"
        )
