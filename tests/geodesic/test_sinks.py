"""Filling the sinks of a terrain in which NaN marks the sea, or missing data."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import morphology

import gpumorph as gm
from tests.support import optional, samples
from tests.support.samples import assert_same


def by_scikit_image(terrain, steps):
    """Reconstruct from the border and the pixels beside a NaN, with the NaNs as walls."""
    near = np.asarray(gm.neighborhood(terrain.ndim, steps))
    is_nan = np.isnan(terrain)
    drains = ndimage.binary_dilation(is_nan, near, border_value=1)
    wall = np.nanmax(terrain) + 1
    ground = np.where(is_nan, wall, terrain).astype(float)
    filled = morphology.reconstruction(np.where(drains, ground, wall), ground, "erosion", near)
    return np.where(is_nan, np.nan, filled).astype(terrain.dtype)


def terrain_with_gaps(shape, dtype):
    rng = np.random.default_rng(0)
    return np.where(rng.random(shape) < 0.02, np.nan, rng.integers(-99, 99, shape)).astype(dtype)


@pytest.mark.parametrize("dtype", ["f2", "f4", "f8"])
def test_as_scikit_image(dtype, backend):
    for shape, steps in (((30, 41), 1), ((30, 41), 2), ((8, 9, 10), 1), ((200,), 1)):
        terrain = terrain_with_gaps(shape, dtype)
        found = gm.fill_holes(terrain, connectivity=steps, nan_policy="omit", backend=backend)
        assert_same(found, by_scikit_image(terrain, steps))


def test_an_island_drains_into_the_sea(backend):
    island = np.pad([[5.0, 4, 5], [5, 1, 5], [5, 5, 5]], 2, constant_values=np.nan)
    assert gm.fill_holes(island, backend=backend)[3, 3] == np.inf
    assert gm.fill_holes(island, nan_policy="omit", backend=backend)[3, 3] == 4


def test_batches_and_chunks():
    terrain = terrain_with_gaps((3, 40, 50), "f4")
    expected = np.stack([by_scikit_image(plane, 1) for plane in terrain])
    for given in (terrain, *optional.in_chunks(terrain, 16)):
        assert_same(np.asarray(gm.fill_holes(given, nan_policy="omit", axes=(1, 2))), expected)


def test_integers_have_nothing_to_omit():
    image = samples.terrain((30, 30), "i2")
    assert_same(gm.fill_holes(image, nan_policy="omit"), gm.fill_holes(image))


def test_an_unknown_policy_is_refused():
    with pytest.raises(ValueError, match="nan_policy"):
        gm.fill_holes(np.ones(3, int), nan_policy="raise")
