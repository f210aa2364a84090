"""Drop-ins that only `accelerate` and changed imports reach, against their originals."""

import numpy as np
import pytest
import scipy.ndimage
import skimage
from skimage import data

import gpumorph as gm
import gpumorph.skimage
from bench import images

SHAPE = (1024, 1024)


def race_the_original(race, case, name, *arguments, target=None, **options):
    def on(library):
        function = library
        for word in name.split("."):
            function = getattr(function, word)
        return lambda: function(*arguments, **options)

    with gm.config(ties="original"):
        calls = {"gpumorph": on(gpumorph.skimage), "scikit-image": on(skimage)}
        race("With scikit-image's own results", case, calls, target)


@pytest.mark.parametrize("name", ["minimum", "gradient", "median", "mean"])
def test_rank_filters(race, name):
    image = images.photograph(SHAPE, "uint8")
    disk = skimage.morphology.disk(5)
    race_the_original(race, f"rank.{name}, disk 5", f"filters.rank.{name}", image, disk)
    case = f"rank.{name}, disk 5, with a mask"
    race_the_original(race, case, f"filters.rank.{name}", image, disk, mask=image > 60)


def test_labels(race):
    labels = images.labels(2)
    old = np.unique(labels)
    race_the_original(race, "map_array, 2048x2048", "util.map_array", labels, old, old[::-1].copy())
    race_the_original(race, "label2rgb, 2048x2048", "color.label2rgb", labels)


def test_shapes(race):
    page = np.tile(data.page(), (3, 2))
    race_the_original(race, "diameter_closing, 573x768", "morphology.diameter_closing", page, 23)
    mask = data.binary_blobs(SHAPE[0], 0.05, volume_fraction=0.3, rng=0)
    race_the_original(race, "convex_hull_object", "morphology.convex_hull_object", mask)
    race_the_original(race, "medial_axis", "morphology.medial_axis", mask, rng=0)


def floods():
    image = images.photograph(SHAPE, "uint8")
    gradient = gm.gradient(gm.median_filter(image, gm.disk(2)), gm.disk(2))
    two_labels = np.uint8(image < 30) + 2 * np.uint8(image > 200)
    yield "a Sobel filter, from two labels", skimage.filters.sobel(image), two_labels, None
    yield "a gradient of bytes, from its plateaus", gradient, gm.label(gradient < 4), None
    for name, mask in (("a plane", images.labels(2) > 0), ("a volume", images.porous(128))):
        depth = scipy.ndimage.distance_transform_edt(mask)
        peaks = (depth == scipy.ndimage.maximum_filter(depth, 9)) & mask
        yield f"distances in {name}", -depth, gm.label(peaks, connectivity=mask.ndim), mask


def test_watershed(race):
    for case, image, markers, mask in floods():
        name = "segmentation.watershed"
        race_the_original(race, f"watershed of {case}", name, image, markers, target=5, mask=mask)
