"""Each way in which the GPU takes quantiles, against the reference."""

import numpy as np
import pytest

import gpumorph as gm
from gpumorph.backend.cuda.ranks import sliding
from tests.support import device, samples
from tests.support.samples import assert_same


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
