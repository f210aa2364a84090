"""Erosion by boxes, through the public call, with the output allocated."""

import numpy as np
import pytest

import gpumorph as gm
from bench import images, peers

TARGETS = {3: (1.2, 1.0), 15: (1.5, 1.5), 51: (3, 3), 201: (10, 5)}  # integers, float32


def entrants(image, sizes, axes=None):
    footprint = gm.box(*(sizes if axes is None else [sizes[axis] for axis in axes]))
    return {
        "gpumorph": lambda: gm.erode(image, footprint, axes=axes),
        **peers.box_erosions(image, sizes),
        "(copy)": image.copy,
    }


@pytest.mark.parametrize("shape", images.SHAPES)
@pytest.mark.parametrize("dtype", images.DTYPES)
@pytest.mark.parametrize("size", TARGETS)
def test_square(race, size, dtype, shape):
    image = images.photograph(images.SHAPES[shape], dtype)
    target = TARGETS[size][dtype == "float32"]
    race("Boxes", f"box {size}, {dtype}, {shape}", entrants(image, (size, size)), target)


def test_volume(race):
    race("Boxes", "box 15, uint16, 197x233x189", entrants(images.volume("uint16"), (15,) * 3), 8)


def test_small_image(race):
    image = images.photograph((64, 64), "uint8")
    calls = entrants(image, (3, 3))
    for name in ("OpenCV", "DIPlib"):  # The target is about overhead, and is set against SciPy.
        calls[f"({name})"] = calls.pop(name)
    race("Boxes", "box 3, uint8, 64x64", calls, 1)


@pytest.mark.parametrize("size", [3, 51])
def test_other_layouts(race, size):
    colour = images.photograph((1200, 1200), "uint8", rgb=True)
    race("Layouts", f"box {size}, RGB 1200x1200", entrants(colour, (size, size, 1), (0, 1)))
    stack = np.stack(np.split(images.photograph((8192, 512), "uint16"), 16))
    race("Layouts", f"box {size}, 16 slices of 512x512", entrants(stack, (1, size, size), (1, 2)))


@pytest.mark.parametrize("size", [3, 51, 2001])
def test_signal(race, size):
    signal = images.photograph((2048, 2048), "float32").reshape(-1)
    race("Layouts", f"box {size}, float32 signal of 2**22", entrants(signal, (size,)))


@pytest.mark.parametrize("shape", [(262144, 16), (4096, 32, 32)])
def test_short_rows(race, shape):
    image = images.photograph((2048, 2048), "uint8").reshape(shape)
    calls = entrants(image, (1, 15, 15)[-len(shape) :])
    race("Layouts", f"box 15, uint8 {'x'.join(map(str, shape))}", calls)
