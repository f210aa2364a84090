"""Exact distance transforms."""

import functools

import dask.array as da
import edt
import numpy as np
import pytest
from skimage import segmentation

import gpumorph as gm
from bench import images, peers

CLOSE = functools.partial(np.testing.assert_allclose, rtol=1e-5)


def mask_of(kind, shape):
    size = images.SHAPES.get(shape, (197, 233, 189))
    if kind == "sparse points":
        return np.random.default_rng(0).random(size) > 1e-4
    return images.photograph(size, "bool") if len(size) == 2 else images.volume("bool")


@pytest.mark.parametrize("shape", [*images.SHAPES, "197x233x189"])
@pytest.mark.parametrize("kind", ["real mask", "sparse points"])
def test_distance(race, kind, shape):
    mask = mask_of(kind, shape)
    calls = {"gpumorph": lambda: gm.distance_transform(mask), **peers.distances(mask)}
    race("Distances", f"{kind}, {shape}", calls, 2.5 if mask.ndim == 2 else 3, CLOSE)


def test_sampling(race):
    mask, sampling = mask_of("real mask", "197x233x189"), (2.5, 0.7, 0.7)
    calls = {"gpumorph": lambda: gm.distance_transform(mask, sampling=sampling)}
    race(
        "Distances",
        "real mask, 197x233x189, sampled",
        calls | peers.distances(mask, sampling),
        check=CLOSE,
    )


@pytest.mark.parametrize("metric", ["cityblock", "chessboard"])
@pytest.mark.parametrize("kind", ["real mask", "sparse points"])
def test_other_metrics(race, kind, metric):
    mask = mask_of(kind, "2048x2048")
    calls = {"gpumorph": lambda: gm.distance_transform(mask, metric=metric)}
    race("Distances", f"{kind}, 2048x2048, {metric}", calls | peers.step_counts(mask, metric))


@pytest.mark.parametrize("kind", ["real mask", "sparse points"])
def test_max_distance(race, kind):
    mask = mask_of(kind, "2048x2048")
    calls = {"gpumorph": lambda: gm.distance_transform(mask, max_distance=10)}
    for name, call in peers.distances(mask).items():
        calls[name] = lambda call=call: np.minimum(call(), 10)
    race("Distances", f"{kind}, 2048x2048, up to 10", calls, check=CLOSE)


def test_max_distance_in_chunks(race):
    chunks = da.from_array(mask_of("real mask", "197x233x189"), 100)
    by_halos = gm.distance_transform(chunks, max_distance=5)
    by_rechunking = da.minimum(gm.distance_transform(chunks), 5)
    by_edt = da.minimum(chunks.map_overlap(edt.edt, depth=5, dtype=np.float32), 5)
    lazy = {"gpumorph": by_halos, "(no maximum)": by_rechunking, "edt": by_edt}
    calls = {name: array.compute for name, array in lazy.items()}
    race("Distances", "real mask, 197x233x189, up to 5, on Dask", calls, check=CLOSE)


@pytest.mark.parametrize("shape", ["2048x2048", "197x233x189"])
def test_signed_distance(race, shape):
    mask = mask_of("real mask", shape)
    outside, inside = peers.distances(~mask), peers.distances(mask)
    calls = {"gpumorph": lambda: gm.signed_distance(mask)}
    for name in inside:
        calls[name] = lambda name=name: outside[name]() - inside[name]()
    race("Distances", f"real mask, {shape}, signed", calls, check=CLOSE)


def test_boundaries_at_the_border(race):
    labels = gm.label(mask_of("real mask", "2048x2048"))
    calls = {
        "gpumorph": lambda: gm.label_boundaries(labels, border=True),
        "scikit-image": lambda: segmentation.find_boundaries(np.pad(labels, 1))[1:-1, 1:-1],
    }
    race("Label images", "boundaries of labels with the border, 2048x2048", calls)


@pytest.mark.parametrize("radius", [3, 30, 300, 3000])
def test_isotropic(race, radius):
    mask = mask_of("sparse points", "2048x2048")
    calls = {"auto": lambda: gm.isotropic_erode(mask, radius)}
    calls["(distance)"] = lambda: gm.isotropic_erode(mask, radius, method="distance")
    race("Isotropic erosion", f"radius {radius}, 2048x2048", calls)
