"""Local thickness against its definition."""

import numpy as np
import pytest
from scipy import ndimage

import gpumorph as gm
from gpumorph.backend.cpu.distance import thickness
from tests.support import optional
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
