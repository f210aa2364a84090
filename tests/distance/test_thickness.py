"""Local thickness against its definition."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import ndimage

import gpumorph as gm
from gpumorph.backend.cpu.distance import ball_tree, thickness
from gpumorph.backend.reference.distance import thickness as reference
from gpumorph.planning.distance.thickness import Thickness
from tests.support import open_spaces, optional
from tests.support.samples import assert_same


def blobs(shape, sigma=2):
    return ndimage.gaussian_filter(np.random.default_rng(0).standard_normal(shape), sigma) > -0.02


def by_definition(mask, sampling):
    radii, found = ndimage.distance_transform_edt(mask, sampling), np.zeros(mask.shape)
    places = np.moveaxis(np.indices(mask.shape), 0, -1)
    for centre in np.argwhere(mask):
        radius = radii[tuple(centre)]
        inside = np.linalg.norm((places - centre) * (sampling or 1), axis=-1) < radius - 1e-9
        found[inside] = np.maximum(found[inside], radius)
    return found


@pytest.mark.parametrize("shape", [(90,), (40, 53), (60, 1), (11, 14, 19), (5, 6, 7, 6)], ids=str)
def test_the_definition_in_memory_and_in_chunks(shape, backend):
    mask = blobs(shape)
    for sampling in (None, [0.7, 1.4, 2.1, np.pi][: len(shape)]):
        expected, options = (
            by_definition(mask, sampling),
            {"sampling": sampling, "backend": backend},
        )
        np.testing.assert_allclose(
            gm.local_thickness(mask, dtype=float, **options), expected, 1e-14
        )
        for chunked in optional.in_chunks(mask, (-(-shape[0] // 3), *shape[1:])):
            assert_same(gm.local_thickness(chunked, **options).compute(), expected.astype("f4"))


def test_a_batch_in_which_an_image_has_no_zero(backend):
    mask = blobs((20, 3, 25))
    mask[:, 1], mask[:, 2] = True, False
    found = gm.local_thickness(mask, axes=(0, 2), dtype="f2", backend=backend)
    assert_same(found[:, 0], by_definition(mask[:, 0], None).astype("f2"))
    assert (found[:, 1:] == np.array([[np.inf], [0]])).all()


@pytest.mark.parametrize(("shape", "sigma"), [((400, 500), 6), ((50, 60, 70), 2)])
@pytest.mark.parametrize("levels", [30, 2**20])
def test_threads_and_coarse_tables(shape, sigma, levels, monkeypatch):
    monkeypatch.setattr(thickness, "_MOST_LEVELS", levels)
    mask = blobs(shape, sigma)
    assert_same(gm.local_thickness(mask), gm.local_thickness(mask, backend="reference"))


@pytest.fixture(params=["search", "painting given up", "painting"])
def way(request, monkeypatch):
    """Force one of the CPU's ways to the result."""
    allowance = {"search": 0, "painting given up": 2, "painting": 2**30}[request.param]
    monkeypatch.setattr(thickness, "_TESTS_FOR_A_PIXEL", dict.fromkeys((1, 2, 3), allowance))
    monkeypatch.setattr(thickness, "_TESTS_TO_SORT_A_BALL", 0)
    monkeypatch.setattr(thickness, "_LARGEST_OCTANT_SHARE", min(allowance, 1))


@pytest.mark.parametrize("name", open_spaces.MASKS)
@pytest.mark.parametrize(("side", "rank"), [(150, 1), (37, 2), (11, 3), (6, 4)])
def test_open_spaces(name, side, rank, way):
    mask = open_spaces.MASKS[name](side, rank)[1:]
    mask.flat[0] = False
    for sampling in ([1.0] * rank, [0.1] * rank, [np.pi, 0.7, 1.4, 30][:rank]):
        # Both get the same radii, since the backends may round a distance differently.
        radii = gm.distance_transform(mask, sampling=sampling, dtype="f8")
        step = Thickness(sources=(0,), dtype=radii.dtype, weights=tuple(np.square(sampling)))
        assert_same(thickness.run(step, [radii], None), reference.run(step, [radii], None))


@pytest.mark.parametrize("axes", [(2,), (0, 2)])
def test_each_way_keeps_the_images_of_a_batch_apart(axes, way):
    mask = blobs((20, 4, 90), 4)
    mask[:, 1], mask[:, 2] = True, False
    expected = gm.local_thickness(mask, axes=axes, backend="reference")
    assert_same(gm.local_thickness(mask, axes=axes, backend="cpu"), expected)


def test_zeros_in_the_first_row_of_a_large_image():
    mask = open_spaces.MASKS["zeros in the first row"](1100, 2)
    assert_same(gm.local_thickness(mask, backend="cpu"), mask * np.float32(1099))


def counted(module, name, monkeypatch):
    """Return a list that gets the number of tests of each call of a kernel."""
    kernel, counts = getattr(module, name), []

    def counting(width):
        return lambda *arguments: counts.append(kernel.compiled(width)(*arguments)) or counts[-1]

    monkeypatch.setattr(module, name, SimpleNamespace(compiled=counting))
    return counts


@pytest.mark.parametrize("name", open_spaces.MASKS)
@pytest.mark.parametrize(("side", "rank", "most_searched"), [(1200, 2, 4), (80, 3, 10)])
def test_the_work_for_a_pixel_is_bounded(name, side, rank, most_searched, monkeypatch):
    painted = counted(thickness, "_PAINT", monkeypatch)
    searched = counted(ball_tree, "_SEARCH", monkeypatch)
    mask = open_spaces.MASKS[name](side, rank)
    with gm.config(threads=1):
        gm.local_thickness(mask, backend="cpu")
    assert sum(painted) < (thickness._TESTS_FOR_A_PIXEL[rank] + 1) * mask.size
    assert sum(searched) < most_searched * mask.size


@pytest.mark.parametrize(("shape", "sigma"), [((400, 500), 6), ((50, 60, 70), 3)])
def test_pores_are_painted(shape, sigma, monkeypatch):
    monkeypatch.delattr(ball_tree, "search")
    gm.local_thickness(blobs(shape, sigma), backend="cpu")
