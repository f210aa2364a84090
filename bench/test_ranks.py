"""Rank filters, the rolling ball and local thickness."""

import functools
import timeit
import tracemalloc

import cv2
import diplib as dip
import localthickness
import numpy as np
import pytest
import scipy.ndimage
import skimage.filters
import skimage.restoration

import gpumorph as gm
from bench import images, peers
from gpumorph import ndimage
from gpumorph.skimage import filters, restoration

TABLE = "Rank filters, the rolling ball and thickness"


def noisy(shape, dtype):
    """The photographs have only 8 bits, so wider dtypes get noise in the rest."""
    image, noise = images.photograph(shape, dtype), np.random.default_rng(0).random(shape)
    step = {"uint8": 0, "uint16": 256}.get(dtype, 1 / 256)
    return (image * (0.99 if step else 1) + step * noise).astype(dtype)


@pytest.mark.parametrize(
    ("side", "dtype"), [*((n, dtype) for n in (3, 5) for dtype in images.DTYPES), (15, "uint8")]
)
def test_median_against_opencv(race, side, dtype):
    image, box = noisy((2048, 2048), dtype), gm.box(side, side)
    calls = {
        "gpumorph": lambda: gm.median_filter(image, box, mode="nearest"),
        "OpenCV": lambda: cv2.medianBlur(image, side),
    }
    race(TABLE, f"median {side}, {dtype}, 2048x2048", calls, {3: 1.5, 5: 1.2, 15: 3}[side])


@pytest.mark.parametrize(
    ("side", "dtype", "length", "target"),
    [
        (15, "uint16", 1024, 20),
        (51, "uint16", 512, 80),
        (15, "float32", 1024, 15),
        (3, "uint16", 0, 30),
    ],
)
def test_median_against_diplib(race, side, dtype, length, target):
    image = noisy((length, length), dtype) if length else images.volume(dtype)
    wrapped, box = peers.diplib_image(image), gm.box(*[side] * image.ndim)
    kernel = dip.Kernel([side] * image.ndim, "rectangular")
    calls = {
        "gpumorph": lambda: gm.median_filter(image, box, mode="nearest"),
        "DIPlib": lambda: np.asarray(dip.MedianFilter(wrapped, kernel, ["zero order"])),
    }
    race(TABLE, f"median {side}, {dtype}, {'x'.join(map(str, image.shape))}", calls, target)


def test_median_of_a_disk_and_of_a_signal(race):
    image, disk = noisy((2048, 2048), "uint8"), np.asarray(gm.disk(10))
    calls = {
        "gpumorph": lambda: gm.median_filter(image, disk),
        "scikit-image": lambda: skimage.filters.rank.median(image, disk),
    }
    race(TABLE, "median of disk 10, uint8, 2048x2048", calls, 10)
    signal = np.random.default_rng(0).standard_normal(10**7).cumsum()
    calls = {
        name: functools.partial(module.median_filter, signal, 1001)
        for name, module in (("gpumorph", ndimage), ("SciPy", scipy.ndimage))
    }
    race(TABLE, "median 1001, float64, ten million samples", calls, 1)


@pytest.mark.parametrize("dtype", ["uint8", "float32", "float64"])
def test_rolling_ball(race, dtype):
    image = noisy((512, 512), "uint8").astype(dtype)
    calls = {
        name: functools.partial(module.rolling_ball, image, radius=50)
        for name, module in (("gpumorph", restoration), ("scikit-image", skimage.restoration))
    }
    # The rolling ball is an erosion by the heights of a ball, whose top is at 0.
    ball = skimage.restoration.ball_kernel(50, ndim=2)
    heights = dip.SE(peers.diplib_image(np.where(np.isfinite(ball), ball - 50, -np.inf)))
    wrapped = peers.diplib_image(image)
    calls["DIPlib"] = lambda: np.asarray(dip.Erosion(wrapped, heights))

    def check(theirs, ours):
        """DIPlib rounds the heights in another way."""
        np.testing.assert_allclose(theirs, ours, atol=1 if dtype == "uint8" else 1e-3)

    race(TABLE, f"rolling_ball drop-in, radius 50, {dtype}, 512x512", calls, 50, check)


def test_thickness(race):
    def roughly(theirs, ours):
        assert np.abs(theirs - ours).mean() < 0.1 * ours.mean()

    mask = images.porous(200)
    calls = {
        "gpumorph": lambda: gm.local_thickness(mask),
        "localthickness": lambda: localthickness.local_thickness(mask),
    }
    race(TABLE, "local thickness, porous, 200x200x200", calls, 10, roughly)


def nanoseconds(call, image):
    call(image[:99, :99])
    return min(timeit.repeat(lambda: call(image), number=1, repeat=2)) / image.size * 1e9


CONTENTS = {
    "real": lambda shape: noisy(shape, "float32"),
    "noise": lambda shape: np.random.default_rng(0).random(shape, "f4"),
    "constant": lambda shape: np.ones(shape, "f4"),
    "checkerboard": lambda shape: (np.indices(shape).sum(axis=0) % 2).astype("f4"),
}


@pytest.mark.parametrize("content", CONTENTS)
def test_contents(figure, content):
    image = CONTENTS[content]((1024, 1024))
    calls = {f"median {n}": (gm.median_filter, image, gm.box(n, n)) for n in (3, 7, 15, 51, 151)}
    calls["ball 50"] = gm.rolling_ball, 255 * image, 50
    columns = {
        name: nanoseconds(lambda x, f=function, a=argument: f(x, a), given)
        for name, (function, given, argument) in calls.items()
    }
    figure("By content, ns for each pixel", content, **columns)


LARGE = {
    "median 301, float64, 2048x2048": lambda: (
        functools.partial(ndimage.median_filter, size=301),
        noisy((2048, 2048), "float64"),
    ),
    "rolling_ball drop-in, radius 50, uint8, 200x600x3": lambda: (
        functools.partial(restoration.rolling_ball, radius=50),
        images.photograph((200, 600), "uint8", rgb=True),
    ),
    "thickness of one ball, 201x201x201": lambda: (gm.local_thickness, np.asarray(gm.ball(100))),
    "thickness of noise, 200x200x200": lambda: (
        gm.local_thickness,
        np.random.default_rng(0).random((200,) * 3) < 0.9,
    ),
}


@pytest.mark.parametrize("case", LARGE)
def test_hard_cases(figure, case):
    call, image = LARGE[case]()
    tracemalloc.start()
    call(image)
    peak = tracemalloc.get_traced_memory()[1] / image.size
    tracemalloc.stop()
    seconds = timeit.timeit(lambda: call(image), number=1)
    figure("Hard cases", case, **{"seconds": seconds, "bytes for each pixel": peak})


@pytest.mark.parametrize("name", ["median", "rolling_ball"])
def test_crops(figure, name):
    modules = (filters, skimage.filters) if name == "median" else (restoration, skimage.restoration)
    options, columns = {} if name == "median" else {"radius": 5}, {}
    for side in (16, 64, 256):
        crop = noisy((side, side), "uint8")
        calls = [functools.partial(getattr(module, name), crop, **options) for module in modules]
        np.testing.assert_array_equal(*(call() for call in calls))
        ours, theirs = np.min([[timeit.timeit(f, number=3) for f in calls] for _ in range(9)], 0)
        columns[f"ratio to originals on {side}x{side}"] = theirs / ours
    figure("Measuring crops", name, **columns)
