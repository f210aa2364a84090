"""The forest of merges on the device, which links a pixel only to some of its neighbours."""

import itertools

import cupy
import numpy as np
import pytest
from skimage import data

import gpumorph as gm
from tests.support import device, samples
from tests.support.samples import assert_same

KNIGHT = gm.Footprint(np.abs(np.multiply.outer(np.arange(-2, 3), np.arange(-2, 3))) == 2)
GEOMETRIES = [
    ((1, 1), 2),
    ((700,), 1),
    ((300, 1), 2),
    ((2, 301), 1),
    ((41, 53), 1),
    ((41, 53), 2),
    ((41, 53), KNIGHT),
    ((41, 53), gm.diamond(2)),
    ((23, 29), gm.box(7, 7)),  # Its probes fill more than one mask.
    ((9, 11, 13), 1),
    ((9, 11, 13), 2),
    ((9, 11, 13), 3),
    ((4, 5, 6, 7), 1),  # Its neighbours and bridges fill one mask exactly.
    ((4, 5, 6, 7), 2),
    ((3, 4, 3, 4, 5), 1),  # Its bridges would not fit.
]


@pytest.mark.parametrize(("shape", "connectivity"), GEOMETRIES, ids=repr)
def test_no_pass_is_missed_in_noise_or_on_plateaus(shape, connectivity):
    for seed, dtype in enumerate(("u1", "i2", "f4", "f8")):
        if device.is_simulated():
            cupy.simulator.seed(seed)
        noise = samples.image(shape, dtype, seed)
        plateaus = samples.labels(shape, "u1", seed, values=4, grain=1 + seed % 2).astype(dtype)
        for mask in (noise, plateaus):
            is_seed = samples.image(shape, bool, seed + 1, density=0.01)
            marker = np.where(is_seed, mask, np.nanmin(mask, initial=0))
            calls = [
                (gm.reconstruct, (marker, mask), {"method": "union_find"}),
                (gm.area_opening, (mask, 9), {}),
            ]
            for operator, given, forced in calls:
                found = operator(*given, connectivity=connectivity, backend="cuda", **forced)
                assert_same(found, operator(*given, connectivity=connectivity, backend="reference"))


@pytest.mark.parametrize("connectivity", [1, 2])
def test_every_ring_of_lower_neighbours(connectivity):
    """Each patch has a seed at one place of its ring, and walls all round."""
    ring = np.ones((3, 3), bool)
    ring[1, 1] = False
    mask = np.zeros((256, 8, 4, 4), "u1")
    marker = np.zeros_like(mask)
    for pattern, place in itertools.product(range(256), range(8)):
        levels = np.where(pattern >> np.arange(8) & 1, 9, 2)
        mask[pattern, place, 1, 1] = 5
        mask[pattern, place, :3, :3][ring] = levels
        marker[pattern, place, :3, :3][ring] = levels * (np.arange(8) == place)
    given = marker.reshape(-1, 4), mask.reshape(-1, 4)
    found = gm.reconstruct(*given, connectivity=connectivity, method="union_find", backend="cuda")
    assert_same(found, gm.reconstruct(*given, connectivity=connectivity, backend="reference"))


@pytest.mark.simulated
@pytest.mark.parametrize("connectivity", [1, 2])
def test_the_domes_of_a_photograph_take_few_instructions(connectivity):
    cupy.simulator.seed(0)
    mask = data.camera()
    given = [cupy.asarray(image) for image in (np.maximum(mask, 25) - 25, mask)]
    with cupy.simulator.trace() as counts:
        gm.reconstruct(*given, connectivity=connectivity)
    assert "merges_connect" in [name for name, _ in counts.runs]
    assert 32 * counts.instructions / mask.size < 650
    assert counts.span < 13_000
