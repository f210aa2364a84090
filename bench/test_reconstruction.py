"""Reconstruction and hole filling."""

import numpy as np
import pytest

import gpumorph as gm
from bench import images, peers
from tests.support import samples

TABLE = "Reconstruction"


def entrants(marker, mask, full=True):
    ours = lambda: gm.reconstruct(marker, mask, connectivity=None if full else 1)  # noqa: E731
    return {"gpumorph": ours, **peers.reconstructions(marker, mask, full), "(copy)": mask.copy}


@pytest.mark.parametrize("shape", images.SHAPES)
@pytest.mark.parametrize(("dtype", "target"), [("uint8", 5), ("float32", 3)])
def test_domes(race, dtype, target, shape):
    pair = images.domes(images.photograph(images.SHAPES[shape], dtype))
    race(TABLE, f"h-dome, {dtype}, {shape}", entrants(*pair), target)


def test_domes_in_a_volume(race):
    race(TABLE, "h-dome, uint16, 197x233x189", entrants(*images.domes(images.volume("uint16"))), 4)


@pytest.mark.parametrize("dtype", ["bool", "uint8"])
def test_spiral(race, dtype):
    path, start = samples.spiral(1500).astype(dtype), np.pad([[1]], (0, 1499)).astype(dtype)
    race(TABLE, f"spiral, {dtype}, 1500x1500", entrants(start, path, full=False), 2)


def test_noise(race):
    pair = images.domes(np.random.default_rng(0).random((1024, 1024), np.float32))
    race(TABLE, "h-dome, float32 noise, 1024x1024", entrants(*pair))


@pytest.mark.parametrize("shape", [*images.SHAPES, "197x233x189"])
def test_holes(race, shape):
    flat = shape in images.SHAPES
    mask = (
        images.photograph(images.SHAPES[shape], "bool") if flat else images.volume("float32") > 0.5
    )
    calls = {"gpumorph": lambda: gm.fill_holes(mask), **peers.hole_fillers(mask)}
    race(TABLE, f"fill holes, bool, {shape}", {**calls, "(copy)": mask.copy}, 1 if flat else 3)
