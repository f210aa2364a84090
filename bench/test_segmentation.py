"""The watershed, area openings and skeletons, and the whole way from an image to its labels."""

import functools
import time
import tracemalloc

import bioimage_cpp.segmentation
import diplib as dip
import numpy as np
import pytest
import SimpleITK as sitk
from scipy import ndimage
from skimage import data, measure, morphology, segmentation

import gpumorph as gm
from bench import images, peers
from examples import separate_cells
from tests.support import samples

PLANE = (2048, 2048)


@functools.cache
def flooding(case):
    """Return an image, its markers and its mask."""
    if case.startswith("negated"):
        mask = images.photograph(PLANE, "bool")
        image = -gm.distance_transform(mask)
        return image, gm.label(gm.h_minima(image, 2) & mask), mask
    rank, dtype = 3 if case.endswith("189") else 2, case.split(", ")[1]
    real = images.volume if rank == 3 else functools.partial(images.photograph, PLANE)
    box = gm.box(*[3] * rank)
    markers = gm.label(gm.h_minima(gm.gradient(real("uint8"), box), 10))
    return gm.gradient(real(dtype), box), markers, None


FLOODS = {
    "gradient, uint8, 2048x2048": 8,
    "gradient, float32, 2048x2048": 4,
    "negated distances, float32, 2048x2048": None,
    "gradient, uint8, 197x233x189": None,
}


@pytest.mark.parametrize("case", FLOODS)
def test_watershed(race, figure, case):
    image, markers, mask = flooding(case)
    in_itk = [sitk.GetImageFromArray(x) for x in (image, markers)]
    in_dip = [peers.diplib_image(x) for x in (image, markers.astype("u4"))]
    in_dip.append(dip.Image() if mask is None else peers.diplib_image(mask))
    calls = {
        "gpumorph": lambda: gm.watershed(image, markers, mask=mask),
        "DIPlib": lambda: np.asarray(dip.SeededWatershed(*in_dip, 1, -1, 0, {"labels", "no gaps"})),
    }
    heights = image.astype("f4")  # It takes only floats, and quantises them to 16 bits.
    calls["bioimage-cpp"] = lambda: bioimage_cpp.segmentation.watershed(heights, markers, mask=mask)
    if mask is None:
        flood = sitk.MorphologicalWatershedFromMarkers
        calls["SimpleITK"] = lambda: sitk.GetArrayFromImage(flood(*in_itk, False))
    start = time.perf_counter()
    theirs = segmentation.watershed(image, markers, mask=mask)
    seconds = time.perf_counter() - start
    if seconds < 5:  # Beyond that it was the slowest.
        calls["scikit-image"] = lambda: segmentation.watershed(image, markers, mask=mask)

    def check(found, ours):
        """Rules for ties differ, so each must be about as near to us as to scikit-image."""
        assert (found == ours).mean() > (found == theirs).mean() - 0.03

    race("Watershed", case, calls, FLOODS[case], check)

    tracemalloc.start()
    ours = calls["gpumorph"]()
    memory = (tracemalloc.get_traced_memory()[1] - ours.nbytes) / image.size
    tracemalloc.stop()
    columns = {"unlike scikit-image, %": 100 * (ours != theirs).mean(), "bytes beyond (16)": memory}
    figure("Watershed", case, **columns)


@pytest.mark.parametrize("case", ["constant", "spiral"])
def test_watershed_growth(figure, case):
    columns = {}
    for side in (1001, 3165):
        mask = samples.spiral(side) if case == "spiral" else None
        image, markers = np.zeros((side, side), "u1"), np.zeros((side, side), "i4")
        markers[0, 0], markers[side // 2, side // 2] = 1, 2
        times = []
        for _ in range(3):
            start = time.perf_counter()
            found = gm.watershed(image, markers, mask=mask)
            times.append(time.perf_counter() - start)
        assert np.count_nonzero(found) == (image.size if mask is None else mask.sum())
        columns[f"{side}x{side}, ns for each pixel"] = min(times) / image.size * 1e9
    figure("Growth of the watershed", case, **columns)


@pytest.mark.parametrize(
    ("dtype", "size", "rank"),
    [("uint8", 64, 2), ("uint8", 5000, 2), ("float32", 64, 2), ("uint8", 64, 3)],
)
def test_area_opening(race, dtype, size, rank):
    image = images.photograph(PLANE, dtype) if rank == 2 else images.volume(dtype)
    wrapped = peers.diplib_image(image)
    calls = {
        "gpumorph": lambda: gm.area_opening(image, size),
        "DIPlib": lambda: np.asarray(dip.AreaOpening(wrapped, dip.Image(), size, rank)),
    }
    case = f"area opening by {size}, {dtype}, {'x'.join(map(str, image.shape))}"
    race("Area openings and skeletons", case, calls, 6 if dtype == "uint8" else None)


def as_many_parts(theirs, ours):
    """Rules differ, and some peers lose small parts."""
    assert 0.5 < measure.label(theirs).max() / measure.label(ours).max() < 1.1


@pytest.mark.parametrize("rank", [2, 3])
def test_skeleton(race, rank):
    mask = images.photograph(PLANE, "bool") if rank == 2 else images.volume("float32") > 0.6
    calls = {
        "gpumorph": lambda: gm.skeletonize(mask),
        "scikit-image": lambda: morphology.skeletonize(mask),
    }
    if rank == 2:
        np.testing.assert_array_equal(*(call() for call in calls.values()))
        wrapped = peers.diplib_image(mask)
        calls["DIPlib"] = lambda: np.asarray(dip.EuclideanSkeleton(wrapped))
    case = f"skeleton, {'x'.join(map(str, mask.shape))}"
    race("Area openings and skeletons", case, calls, 8 if rank == 2 else 10, as_many_parts)


def with_the_peers(image):
    """The steps of `separate_cells.separate`, in SciPy and scikit-image."""
    smooth = morphology.closing(morphology.opening(image, morphology.disk(2)), morphology.disk(2))
    mask = morphology.white_tophat(smooth, np.ones((51, 51), bool)) > separate_cells.LEVEL
    mask = morphology.remove_small_objects(
        ndimage.binary_fill_holes(mask), max_size=29, connectivity=2
    )
    depth = ndimage.distance_transform_edt(mask).astype(np.float32)
    lifted = depth + mask
    markers = measure.label(morphology.local_maxima(morphology.reconstruction(lifted - 1, lifted)))
    return segmentation.watershed(-depth, markers, mask=mask)


def test_pipeline(race):
    image = np.pad(separate_cells.nuclei(data.immunohistochemistry()), (0, 1536), "symmetric")

    def check(theirs, ours):
        np.testing.assert_array_equal(theirs != 0, ours != 0)
        assert abs(theirs.max() / ours.max() - 1) < 0.1

    calls = {
        "gpumorph": lambda: separate_cells.separate(image),
        "SciPy and scikit-image": lambda: with_the_peers(image),
    }
    race("From an image to its labels", "nuclei, uint8, 2048x2048", calls, 15, check)
