"""Variations of one call, per byte, against the plain one; and growth with the image's size."""

import functools
import timeit

import numpy as np
import pytest

import gpumorph as gm
from bench import images
from bench.test_resources import extra_bytes
from tests.support import open_spaces

DOME = gm.Footprint(gm.disk(3), heights=-(np.hypot(*np.ogrid[-3:4, -3:4]) ** 2).round())
FAMILIES = {
    "box 15": lambda image, **options: gm.erode(image, gm.box(15, 15), **options),
    "disk 10": lambda image, **options: gm.erode(image, gm.disk(10), **options),
    "heights": lambda image, **options: gm.erode(image, DOME, **options),
    "top-hat": lambda image, **options: gm.white_tophat(image, gm.box(15, 15), **options),
    "h-maxima": lambda image, axes=None: gm.h_maxima(image, 10, axes=axes),
    "fill holes": lambda image, axes=None: gm.fill_holes(image, axes=axes),
    "distances": lambda image, axes=None: gm.distance_transform(image, axes=axes),
}
ON_MASKS = ("fill holes", "distances")


def photograph(family, side):
    return images.photograph((side, side), "bool" if family in ON_MASKS else "uint8")


def seconds(call):
    call()
    return min(timeit.repeat(call, number=1, repeat=5))


def pieces(image, height, width):
    """Cut a stack from the image. Reshaping would scramble the shapes that a flood follows."""
    rows, columns = image.shape[0] // height, image.shape[1] // width
    grid = image[: rows * height, : columns * width].reshape(rows, height, columns, width)
    return grid.swapaxes(1, 2).reshape(-1, height, width).copy()


def variations(image, is_filter):
    """Yield the name, the image and the options of each. All images have the same bytes' count."""
    for dtype in ("i1", "i2", "f2", "i4", "f4", "i8", "f8") if image.dtype != bool else ():
        yield np.dtype(dtype).name, (image[:, :: np.dtype(dtype).itemsize] // 2).astype(dtype), {}
    yield "Fortran order", image.T, {}
    yield "every second column", image.repeat(2, axis=1)[:, ::2], {}
    yield "3 channels", np.dstack([image[:, :682]] * 3), {"axes": (0, 1)}
    yield "100 channels", np.dstack(pieces(image, 200, 200)).copy(), {"axes": (0, 1)}
    yield "stack of 32x32", pieces(image, 32, 32), {"axes": (1, 2)}
    yield "16 columns", np.vstack(pieces(image, 2048, 16)), {}
    yield "16 rows", np.hstack(pieces(image, 16, 2048)), {}
    if is_filter:
        for mode in ("constant", "reflect", "wrap"):
            yield mode, image, {"mode": mode}
        yield "NaN omitted", image[:, ::4].astype("f4"), {"nan_policy": "omit"}


@pytest.mark.parametrize("family", FAMILIES)
def test_cliffs(figure, family):
    call, image = FAMILIES[family], photograph(family, 2048)
    plain = seconds(lambda: call(image)) / image.nbytes
    for name, varied, options in variations(image, family not in (*ON_MASKS, "h-maxima")):
        ratio = seconds(functools.partial(call, varied, **options)) / varied.nbytes / plain
        figure("Time per byte, over that of the plain 2048x2048 case", name, **{family: ratio})


@pytest.mark.parametrize("family", [*FAMILIES, "grey fill holes", "NumPy's copy"])
def test_growth(figure, family):
    call = {**FAMILIES, "grey fill holes": gm.fill_holes, "NumPy's copy": np.copy}[family]
    times, peaks = [], []
    for image in (photograph(family, side) for side in (2048, 6476)):
        times.append(seconds(functools.partial(call, image)))
        peaks.append(extra_bytes(functools.partial(call, image)) + call(image).nbytes)
    columns = {"time": times[1] / times[0], "peak memory": peaks[1] / peaks[0]}
    figure("Growth with 10 times the pixels", family, **columns)


@pytest.mark.parametrize("name", open_spaces.MASKS)
@pytest.mark.parametrize(("rank", "sides"), [(2, (632, 2000)), (3, (74, 160))])
def test_growth_of_thickness(figure, name, rank, sides):
    times, peaks = [], []
    for mask in (open_spaces.MASKS[name](side, rank) for side in sides):
        call = functools.partial(gm.local_thickness, mask)
        times.append(seconds(call))
        peaks.append(extra_bytes(call) + call().nbytes)
    columns = {"time": times[1] / times[0], "peak memory": peaks[1] / peaks[0]}
    figure("Growth with 10 times the pixels", f"thickness, {name}, {rank}-D", **columns)
