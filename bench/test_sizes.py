"""Time against the footprint's size, beside the peers, for the plots."""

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


@pytest.mark.parametrize(
    ("shape", "sizes"), [((262144, 16), (15, 15)), ((4096, 32, 32), (1, 15, 15))]
)
def test_short_rows(race, shape, sizes):
    image = images.photograph((2048, 2048), "uint8").reshape(shape)
    calls = {
        "gpumorph": lambda: gm.erode(image, gm.box(*sizes)),
        **peers.box_erosions(image, sizes),
    }
    race("Layouts", f"box 15, uint8 {'x'.join(map(str, shape))}", {**calls, "(copy)": image.copy})
