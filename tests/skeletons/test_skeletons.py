"""Thinning: in a plane against scikit-image, and in a volume by what it must keep."""

import itertools

import cupy
import numpy as np
import pytest
from scipy import ndimage
from skimage import data, measure, morphology

import gpumorph as gm
from tests.support import device, optional, samples
from tests.support.samples import assert_same

PEERS = {gm.thin: morphology.thin, gm.skeletonize: morphology.skeletonize}
CUBE = np.ones((3, 3, 3), bool)


def blobs(shape, seed=0, width=2.0):
    return ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal(shape), width) > 0


@pytest.mark.parametrize("operator", PEERS)
def test_planes_equal_scikit_images(operator, backend):
    codes = (np.arange(512)[:, None] >> np.arange(9) & 1).reshape(16, 32, 3, 3)
    every = np.pad(codes, [(0, 0), (0, 0), (0, 1), (0, 1)]).swapaxes(1, 2).reshape(64, 128)
    noise = [samples.image((70, 97), bool, density=share) for share in (0.5, 0.7, 0.9)]
    solid = [np.ones(shape, bool) for shape in ((1, 1), (2, 2), (33, 64), (1, 70), (40, 3))]
    for mask in (every, *noise, *solid, blobs((50, 129)), ~data.horse()[::2, ::2], ~solid[2]):
        assert_same(operator(mask, backend=backend), PEERS[operator](mask))


@pytest.mark.parametrize("iterations", [1, 2, 8, 9, 17, 10**30])
def test_iterations(iterations, backend):
    mask = ~data.horse()[60:200, 20:200]
    expected = morphology.thin(mask, iterations)
    assert_same(gm.thin(mask, iterations=iterations, backend=backend), expected)
    for chunked in optional.in_chunks(mask, 51):
        assert_same(gm.thin(chunked, iterations=iterations).compute(), expected)
    assert_same(gm.thin(mask * 7, iterations=0, backend=backend), mask)


@pytest.mark.parametrize(
    ("shape", "axes", "chunks"),
    [((90, 3, 121), (2, 0), (35, 2, 41)), ((2, 31, 40, 67), (1, 2, 3), (1, 15, 19, 33))],
)
def test_batches_layouts_and_chunks(shape, axes, chunks):
    mask, (batch,) = blobs(shape, width=4), set(range(len(shape))) - set(axes)
    expected = np.stack([gm.skeletonize(one) for one in np.moveaxis(mask, batch, 0).copy()], batch)
    for given in (mask, np.asfortranarray(mask), *optional.in_chunks(mask, chunks)):
        assert_same(np.asarray(gm.skeletonize(given, axes=axes)), expected)
    assert_same(gm.skeletonize(mask, axes=axes, backend="cuda"), expected)


def topology(mask):
    """Return the components, the cavities and Euler's number, which then give the tunnels."""
    cavities = ndimage.label(np.pad(~mask, 1, constant_values=True))[1] - 1
    return ndimage.label(mask, CUBE)[1], cavities, measure.euler_number(mask, 3)


def assert_is_skeleton(found, mask):
    assert not (found & ~mask).any()
    assert topology(found) == topology(mask)
    framed = np.pad(found, 1)
    for z, y, x in np.argwhere(found):
        near = framed[z : z + 3, y : y + 3, x : x + 3].copy()
        near[1, 1, 1] = False
        # Were it simple, its neighbours would have the topology of a point.
        assert near.sum() <= 1 or topology(near) != (1, 0, 1)


@pytest.mark.parametrize("seed", range(3))
def test_random_solids_keep_their_topology(seed, backend):
    shape = (12, 13, 70 if seed else 64)
    mask = blobs(shape, seed, 1.5) if seed else samples.image(shape, bool, density=0.8)[:5, :6]
    found = gm.skeletonize(mask, backend=backend)
    assert_same(found, gm.skeletonize(mask, backend="reference"))
    assert_same(gm.skeletonize(found, backend=backend), found)
    if backend == "cpu":
        assert_is_skeleton(found, mask)


def test_every_small_box_leaves_a_centred_curve():
    for shape in [
        *itertools.product(range(1, 7), repeat=3),
        (2, 2, 9),
        (5, 21, 5),
        (30, 7, 8),
        (3, 21, 40),
    ]:
        for corner in (0, 1):
            mask = np.pad(np.ones(shape, bool), (corner, 0))
            found = gm.skeletonize(mask)
            assert_is_skeleton(found, mask)
            middle = np.argwhere(found).mean(axis=0) - corner
            assert np.abs(middle - (np.array(shape) - 1) / 2).max() <= 1, shape
            assert found.sum() >= max(shape) - sorted(shape)[1] - 3, shape


def test_tubes_keep_their_tips_and_their_middle():
    axis = np.zeros((50, 50, 50), bool)
    t = np.arange(18)
    axis[25 - t, 25, 25] = axis[25 + t, 25 + t, 25] = axis[25 + t, 25 - t // 2, 25 + t] = True
    found = gm.skeletonize(gm.isotropic_dilate(axis, 3.5))
    tips = found & (ndimage.convolve(found.astype(int), CUBE) == 2)
    assert tips.sum() == 3
    assert gm.distance_transform(~axis)[found].max() <= 3
    assert gm.distance_transform(~found)[axis].max() <= 2


@pytest.mark.parametrize("schedule", range(2))
def test_thick_objects_that_cross_many_tiles(schedule):
    if device.is_simulated():
        cupy.simulator.seed(schedule)
    plane, volume = blobs((330, 301), schedule, 25), blobs((61, 58, 50), schedule, 5)
    for operator, mask in ((gm.thin, plane), (gm.skeletonize, plane), (gm.skeletonize, volume)):
        assert_same(operator(mask, backend="cuda"), operator(mask))


@pytest.mark.parametrize("density", [0.15, 0.35, 0.6, 0.8, 0.93])
def test_the_device_s_formula_for_simple_voxels(density):
    mask = samples.image((31, 29, 40), bool, density=density)
    assert_same(gm.skeletonize(mask, backend="cuda"), gm.skeletonize(mask))


@pytest.mark.simulated
@pytest.mark.parametrize(("shape", "most"), [((200, 200), 30), ((20, 20, 20), 100)])
def test_a_launch_takes_many_steps(shape, most):
    solid = cupy.asarray(np.ones(shape, bool))
    with device.trace() as counts:
        gm.skeletonize(solid)
    assert counts.launches <= most


def test_other_ranks_are_refused():
    for operator, shape in (
        (gm.thin, (3, 3, 3)),
        (gm.skeletonize, (3,)),
        (gm.skeletonize, (2,) * 4),
    ):
        with pytest.raises(ValueError, match="axes must name"):
            operator(np.ones(shape))
