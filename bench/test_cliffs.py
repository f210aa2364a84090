"""Variations of one call, per byte, against the plain one; and growth with the image's size."""

import functools
import timeit

import numpy as np
import pytest

import gpumorph as gm
from bench import images
from bench.test_resources import extra_bytes

FAMILIES = {
    "box 15": lambda image, **options: gm.erode(image, gm.box(15, 15), **options),
    "disk 10": lambda image, **options: gm.erode(image, gm.disk(10), **options),
    "top-hat": lambda image, **options: gm.white_tophat(image, gm.box(15, 15), **options),
    "fill holes": lambda image, axes=None: gm.fill_holes(image, axes=axes),
    "distances": lambda image, axes=None: gm.distance_transform(image, axes=axes),
}


def seconds(call):
    call()
    return min(timeit.repeat(call, number=1, repeat=5))


def variations(image):
    """Yield the name, the image and the options of each. All images have the same bytes' count."""
    flat = image.reshape(-1)
    for dtype in ("i1", "i2", "f2", "i4", "f4", "i8", "f8") if image.dtype != bool else ():
        yield np.dtype(dtype).name, (image[:, :: np.dtype(dtype).itemsize] // 2).astype(dtype), {}
    yield "Fortran order", image.T, {}
    yield "every second column", image.repeat(2, axis=1)[:, ::2], {}
    yield "3 channels", np.dstack([image[:, :682]] * 3), {"axes": (0, 1)}
    yield "100 channels", flat[: 200 * 200 * 100].reshape(200, 200, 100), {"axes": (0, 1)}
    yield "stack of 32x32", flat.reshape(-1, 32, 32), {"axes": (1, 2)}
    yield "16 columns", flat.reshape(-1, 16), {}
    yield "16 rows", flat.reshape(16, -1), {}
    for mode in ("constant", "reflect", "wrap") if image.dtype != bool else ():
        yield mode, image, {"mode": mode}
    if image.dtype != bool:
        yield "NaN omitted", image[:, ::4].astype("f4"), {"nan_policy": "omit"}


@pytest.mark.parametrize("family", FAMILIES)
def test_cliffs(figure, family):
    call = FAMILIES[family]
    image = images.photograph(
        (2048, 2048), "bool" if family in ("fill holes", "distances") else "uint8"
    )
    plain = seconds(lambda: call(image)) / image.nbytes
    for name, varied, options in variations(image):
        ratio = seconds(functools.partial(call, varied, **options)) / varied.nbytes / plain
        figure("Time per byte, over that of the plain 2048x2048 case", name, **{family: ratio})


@pytest.mark.parametrize("family", [*FAMILIES, "grey fill holes"])
def test_growth(figure, family):
    call = FAMILIES.get(family, gm.fill_holes)
    dtype = "bool" if family in ("fill holes", "distances") else "uint8"
    times, peaks = [], []
    for image in (images.photograph((side, side), dtype) for side in (2048, 6476)):
        times.append(seconds(functools.partial(call, image)))
        peaks.append(extra_bytes(functools.partial(call, image)) + call(image).nbytes)
    columns = {"time": times[1] / times[0], "peak memory": peaks[1] / peaks[0]}
    figure("Growth with 10 times the pixels", family, **columns)
