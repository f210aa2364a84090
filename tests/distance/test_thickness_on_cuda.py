"""Local thickness on the GPU, where each warp searches a tree for one brick."""

import cupy
import numpy as np
import pytest
from scipy import ndimage

import gpumorph as gm
from gpumorph.backend.cuda.distance import thickness
from gpumorph.backend.cuda.program import Program
from gpumorph.backend.reference.distance import thickness as reference
from gpumorph.planning.distance.thickness import Thickness
from tests.support import device, open_spaces
from tests.support.samples import assert_same


def pores(shape, sigma=2):
    return ndimage.gaussian_filter(np.random.default_rng(0).standard_normal(shape), sigma) > 0


def check(radii, sampling, dtype):
    """Give both backends the same radii, since they may round a distance differently."""
    step = Thickness(sources=(0,), dtype=np.dtype(dtype), weights=tuple(np.square(sampling)))
    given = [cupy.asarray(radii)]
    with device.trace() as counts:
        program = Program(lambda writer, image: thickness.run(writer, step, [image], None), given)
        (found,) = program.run(given)
    assert counts is None or counts.runs[-1][0] == "thickness_search"
    assert_same(found.get(), reference.run(step, [radii], None))


def check_mask(mask, sampling, dtype):
    check(ndimage.distance_transform_edt(mask, sampling), sampling, dtype)


@pytest.mark.parametrize("name", open_spaces.MASKS)
@pytest.mark.parametrize(("side", "rank"), [(1100, 1), (37, 2), (12, 3), (5, 4)])
def test_open_spaces_in_integers_and_in_doubles(name, side, rank):
    mask = open_spaces.MASKS[name](side, rank)[1:]
    mask.flat[0] = False
    check_mask(mask, [1.0] * rank, "f4")
    check_mask(mask, [2.5, 0.7, 0.7, 0.1][:rank], "f8")
    check_mask(mask, [np.pi, 0.7, 1.4, 30][:rank], "f4")


@pytest.mark.parametrize(
    "shape", [(1, 1), (1, 70), (70, 1), (2, 300), (33, 1, 33), (210, 190), (3,) * 8], ids=str
)
def test_narrow_images_and_tall_trees(shape):
    mask = pores(shape, 4)
    mask.flat[0] = False
    check_mask(mask, [1.0] * len(shape), "f4")


def test_a_line_whose_squared_distances_pass_32_bits():
    mask = np.ones(140_000, bool)
    mask[[0, 139_000]] = False
    expected = np.repeat(np.float32([0, 69_500, 0, 999]), [1, 138_999, 1, 999])
    assert_same(gm.local_thickness(mask, backend="cuda"), expected)


def test_a_chunk_whose_balls_are_far_larger_than_itself():
    check(np.arange(70_000.0, 70_042).reshape(6, 7), [1.0, 1.0], "f8")


@pytest.mark.parametrize("spacing", [3e-46, 1e-100, 1e30])
def test_radii_that_single_precision_rounds_to_zero_or_hardly_holds(spacing):
    check_mask(pores((30, 40), 3), [spacing] * 2, "f4")


def test_a_batch_of_tiny_images():
    mask = np.random.default_rng(0).random((40, 5, 6)) < 0.9
    expected = gm.local_thickness(mask, axes=(1, 2), backend="reference")
    assert_same(gm.local_thickness(mask, axes=(1, 2), backend="cuda"), expected)


@pytest.mark.simulated
@pytest.mark.parametrize(
    ("mask", "most"),
    [
        (pores((40, 40, 40), 3), 6000),
        (np.asarray(gm.ball(20)), 2500),
        (np.asarray(gm.disk(150)), 2000),
        (open_spaces.MASKS["slanted half"](300, 2), 3000),
    ],
    ids=["pores", "ball", "disk", "slanted half"],
)
def test_the_work_for_a_pixel(mask, most):
    with cupy.simulator.trace() as counts:
        gm.local_thickness(cupy.asarray(mask))
    assert 32 * counts.instructions < most * mask.size
    assert counts.syncs == 0
