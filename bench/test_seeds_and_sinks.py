"""Extended maxima and the filling of sinks, each beside the plainer call that it builds on."""

import numpy as np
import pytest
from skimage import morphology

import gpumorph as gm
from bench import images

TABLE = "Seeds and sinks"
HEIGHTS = {"uint8": 10, "float32": 0.04}


def picture(rank, dtype):
    return images.photograph((2048, 2048), dtype) if rank == 2 else images.volume(dtype)


def named(task, image):
    return f"{task}, {image.dtype}, {'x'.join(map(str, image.shape))}"


def unchecked(plain, ours):
    """The plain form has another result. Ours has been compared before the race."""


@pytest.mark.parametrize("rank", [2, 3])
@pytest.mark.parametrize("dtype", HEIGHTS)
def test_extended_maxima(race, dtype, rank):
    image = picture(rank, dtype)
    h = HEIGHTS[dtype]
    lowered = image - h if dtype == "float32" else np.maximum(image, h) - h
    expected = morphology.local_maxima(morphology.reconstruction(lowered, image))
    np.testing.assert_array_equal(gm.extended_maxima(image, h), expected)
    calls = {
        "gpumorph": lambda: gm.extended_maxima(image, h),
        "(plain form)": lambda: gm.h_maxima(image, h),
    }
    race(TABLE, named("extended maxima", image), calls, check=unchecked)


@pytest.mark.parametrize("rank", [2, 3])
def test_sinks_of_an_island(race, rank):
    terrain = picture(rank, "float32")
    places = np.meshgrid(
        *[np.linspace(-1, 1, side) for side in terrain.shape], sparse=True, indexing="ij"
    )
    is_sea = sum(place**2 for place in places) > 1
    island = np.where(is_sea, np.nan, terrain)

    # The sea reaches the border, so it drains the island as a plain at the lowest level would.
    drained = np.where(is_sea, terrain.min(), terrain)
    marker = drained.copy()
    marker[(slice(1, -1),) * rank] = terrain.max()
    cross = np.asarray(gm.neighborhood(rank, 1))
    filled = morphology.reconstruction(marker, drained, "erosion", cross)
    found = gm.fill_holes(island, nan_policy="omit")
    np.testing.assert_array_equal(found, np.where(is_sea, np.nan, filled))
    calls = {
        "gpumorph": lambda: gm.fill_holes(island, nan_policy="omit"),
        "(plain form)": lambda: gm.fill_holes(drained),
    }
    race(TABLE, named("fill an island's sinks", island), calls, check=unchecked)
