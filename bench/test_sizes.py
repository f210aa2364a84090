"""Time against the size of the footprint and of the image, beside the peers."""

import functools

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


@pytest.mark.parametrize("side", [256, 512, 1024])
def test_small_images(race, side):
    corner, table = np.s_[700 : 700 + side, 700 : 700 + side], "Small images"
    image, mask = (images.photograph((2048, 2048), t)[corner].copy() for t in ("uint8", "bool"))
    size, disk = f"{side}x{side}", np.asarray(gm.disk(3))
    for width in (3, 15):
        box = gm.box(width, width)
        calls = {"gpumorph": functools.partial(gm.erode, image, box)}
        race(table, f"box {width}, uint8, {size}", calls | peers.box_erosions(image, box.shape))
    calls = {"gpumorph": lambda: gm.erode(image, disk), **peers.erosions(image, disk)}
    race(table, f"disk 3, uint8, {size}", calls)
    calls = {"gpumorph": lambda: gm.fill_holes(mask), **peers.hole_fillers(mask)}
    race(table, f"fill holes, bool, {size}", calls)
