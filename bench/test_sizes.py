"""Time against the size of the footprint, beside the peers."""

import numpy as np
import pytest

import gpumorph as gm
from bench import images, peers


@pytest.mark.parametrize("size", [3, 7, 15, 31, 63, 127, 255, 511])
def test_box(race, size):
    image = images.photograph((1997, 2111), "uint8")
    calls = {"gpumorph": lambda: gm.erode(image, gm.box(size, size))}
    race("Sizes", f"box {size}", calls | peers.box_erosions(image, (size, size)))


@pytest.mark.parametrize("radius", [1, 2, 5, 10, 20, 40, 80])
def test_disk(race, radius):
    image, mask = images.photograph((1997, 2111), "uint8"), np.asarray(gm.disk(radius))
    race(
        "Sizes",
        f"disk {radius}",
        {"gpumorph": lambda: gm.erode(image, mask), **peers.erosions(image, mask)},
    )
