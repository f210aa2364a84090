"""The measuring functions under `accelerate`, against their originals, on hostile content."""

import functools
import time
import timeit
import tracemalloc

import numpy as np
import pytest
import scipy.ndimage
import skimage.feature
import skimage.measure

import gpumorph as gm
from tests.support import hostile_labels

SIDE = 1024
SECONDS = 0.1  # for each call, which gets at least three rounds
CONTENTS = {
    "3,500 blobs in 2048x2048": lambda: hostile_labels.blobs(2 * SIDE),
    "radial shells in 128x128x128": lambda: hostile_labels.shells(128),
    "100,000 scattered labels in ten million pixels": lambda: hostile_labels.scattered(3163, 10**5),
    "20 scattered labels": lambda: hostile_labels.scattered(SIDE, 20),
    "200 scattered labels in 100x100": lambda: hostile_labels.scattered(100, 200),
    "scattered runs of 32": lambda: hostile_labels.scattered(2 * SIDE, 10**4, run=32),
    "scattered huge labels": lambda: hostile_labels.scattered(SIDE, 10**4) << 40,
    "a label for each column": lambda: hostile_labels.columns(64, 128),
    "a label for each pixel": lambda: hostile_labels.columns(1, SIDE // 2)[0],
    "16 specks in 2048x2048": lambda: hostile_labels.specks(2 * SIDE),
    "ten bands": lambda: hostile_labels.bands(SIDE),
}
BY_INDEX = ("mean", "variance", "maximum", "extrema", "center_of_mass")
# The originals read a region's whole box, or list every label up to the greatest.
WITH_SMALL_BOXES = ("3,500 blobs in 2048x2048", "16 specks in 2048x2048", "ten bands")
WITH_FEW_BOXES = (*WITH_SMALL_BOXES, "20 scattered labels", "200 scattered labels in 100x100")


def cost(call):
    """Return a call's least time on the processor, and its peak of memory."""
    first = timeit.timeit(call, timer=time.process_time, number=1)
    rounds = min(max(int(SECONDS / first), 3), 100)
    times = timeit.repeat(call, timer=time.process_time, number=1, repeat=rounds)
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return min(times), peak


def compare(figure, case, call):
    their_time, their_peak = cost(call)
    with gm.config(threads=1), gm.accelerate():
        our_time, our_peak = cost(call)
    columns = {
        "original, ms": 1000 * their_time,
        "time": our_time / their_time,
        "original, MiB": their_peak / 2**20,
        "peak memory": our_peak / their_peak,
    }
    figure("Measuring hostile content, over the original's cost", case, **columns)


def noise(shape):
    return np.random.default_rng(0).random(shape)


# Where no pixel is background, SciPy's variance divides by that label's count of 0.
@pytest.mark.filterwarnings("ignore:invalid value encountered in divide:RuntimeWarning")
@pytest.mark.parametrize("content", CONTENTS)
def test_by_index(figure, content):
    labels = CONTENTS[content]()
    arguments = noise(labels.shape), labels, np.unique(labels[labels > 0])
    for name in BY_INDEX:
        call = functools.partial(getattr(scipy.ndimage, name), *arguments)
        compare(figure, f"{name}, {content}", call)


@pytest.mark.parametrize("content", [name for name in CONTENTS if "huge" not in name])
def test_find_objects(figure, content):
    labels = CONTENTS[content]()
    compare(figure, f"find_objects, {content}", lambda: scipy.ndimage.find_objects(labels))


@pytest.mark.parametrize("content", WITH_FEW_BOXES)
def test_regions(figure, content):
    labels = CONTENTS[content]()
    image = noise(labels.shape)

    def read(*names):
        regions = skimage.measure.regionprops(labels, image)
        return [getattr(region, name) for region in regions for name in names]

    def table(image, *names):
        return skimage.measure.regionprops_table(labels, image, names)

    calls = {
        "regions' boxes": lambda: read("bbox"),
        "regions' areas": lambda: read("area"),
        "regions' centroids and means": lambda: read("centroid", "intensity_mean"),
        "table of boxes": lambda: table(None, "label", "bbox"),
        "table of means": lambda: table(image, "area", "intensity_mean"),
        "table of shapes": lambda: table(None, "eccentricity", "perimeter"),
    }
    if content in WITH_SMALL_BOXES:
        channels = np.repeat(image.astype("f4")[..., None], 16, axis=-1)
        calls["table of 16 channels"] = lambda: table(channels, "intensity_mean")
    for name, call in calls.items():
        compare(figure, f"{name}, {content}", call)


def test_erasing_regions(figure):
    def program():
        labels = hostile_labels.columns(1, 64)[0].repeat(16, axis=0).repeat(16, axis=1)
        for region in skimage.measure.regionprops(labels):
            if region.area and region.centroid and region.label % 64 == 1:
                labels[region.slice] = 0

    compare(figure, "erasing some of 4,096 regions while reading them", program)


@pytest.mark.parametrize("content", WITH_FEW_BOXES)
def test_peaks_of_labels(figure, content):
    labels = CONTENTS[content]()
    for name, image in {"noise": noise(labels.shape), "plateaus": labels.astype("f4")}.items():
        for distance in (1, 8, 50) if content in WITH_SMALL_BOXES else (1,):
            options = {"labels": labels, "exclude_border": False}
            call = functools.partial(skimage.feature.peak_local_max, image, distance, **options)
            compare(figure, f"peaks {distance} apart in {name}, {content}", call)


def test_peaks_of_plateaus(figure):
    bands = hostile_labels.bands(300)
    large = hostile_labels.bands(2 * SIDE)
    calls = {
        "ten flat bands in 300x300, 30 apart": (bands / 2, {"min_distance": 30, "labels": bands}),
        "unlabelled bands": (large / 2, {}),
        "the first 5 of unlabelled bands, 9 apart": (
            large / 2,
            {"min_distance": 9, "num_peaks": 5},
        ),
        "a constant image": (np.ones(large.shape, "u1"), {}),
    }
    for name, (image, options) in calls.items():
        call = functools.partial(skimage.feature.peak_local_max, image, **options)
        compare(figure, f"peaks of {name}", call)
