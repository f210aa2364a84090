"""The rank filters on images of several bands, with large footprints, and their warning."""

import numpy as np
import pytest
import skimage.filters.rank
from numpy.testing import assert_array_equal

import gpumorph as gm
from gpumorph import handover
from gpumorph.skimage._impl import ranks
from gpumorph.skimage.filters import rank
from tests.support import accelerated


@pytest.mark.filterwarnings("ignore:Bad rank filter performance")
@pytest.mark.parametrize("name", rank._OWN)
@pytest.mark.parametrize("backend", ["reference", "cpu"])
@pytest.mark.parametrize("dtype", ["u1", "u2"])
def test_large_footprints_in_bands(name, backend, dtype, monkeypatch):
    monkeypatch.setattr(handover, "theirs", None)
    monkeypatch.setattr(ranks, "_BAND_PIXELS", 100)
    monkeypatch.setattr(ranks, "_BAND_PIXELS_OF_SUMS", 100)
    monkeypatch.setattr(ranks, "_FOOTPRINTS_IN_A_BAND", 1)
    rng = np.random.default_rng(0)
    image = rng.choice(np.array([0, 1, 77, 254, np.iinfo(dtype).max], dtype), (45, 21))
    sparse = rng.random(image.shape) < 0.02
    options = {"shift_y": 3, "shift_x": -1} | ({"p0": 0.3} if name == "percentile" else {})
    for footprint in (np.asarray(gm.disk(9)), np.ones((17, 30))):
        for mask in (None, sparse, ~sparse):
            with gm.config(backend=backend):
                found = getattr(rank, name)(image, footprint, mask=mask, **options)
            expected = getattr(skimage.filters.rank, name)(image, footprint, mask=mask, **options)
            assert_array_equal(found, expected, strict=True)


@pytest.mark.parametrize(
    ("name", "shape"), [("median", (130, 140)), ("percentile", (130, 140)), ("sum", (9, 40, 50))]
)
@pytest.mark.parametrize("highest", [1023, 1024])
def test_accelerate_takes_many_levels_with_the_originals_warning(name, shape, highest):
    image = np.random.default_rng(0).integers(0, highest + 1, shape).astype(np.uint16)
    arguments = getattr(skimage.filters.rank, name), image, np.ones((3,) * len(shape))
    expected = accelerated.watch(*arguments)
    with gm.accelerate() as handle:
        found = accelerated.watch(*arguments)
    accelerated.assert_seen_alike(found, expected)
    assert len(found.warnings) == (highest == 1024)
    assert accelerated.taken(handle) == {name}
