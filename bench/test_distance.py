"""Exact distance transforms."""

import functools

import numpy as np
import pytest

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


@pytest.mark.parametrize("radius", [3, 30, 300, 3000])
def test_isotropic(race, radius):
    mask = mask_of("sparse points", "2048x2048")
    calls = {"auto": lambda: gm.isotropic_erode(mask, radius)}
    calls["(distance)"] = lambda: gm.isotropic_erode(mask, radius, method="distance")
    race("Isotropic erosion", f"radius {radius}, 2048x2048", calls)
