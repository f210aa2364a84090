"""Calls that once gave other results, and ordinary calls that were once left."""

import copy
import pickle

import numpy as np
import pytest
import skimage
from scipy import ndimage, signal
from skimage import feature, measure, morphology, segmentation

import gpumorph as gm
import gpumorph.skimage
from tests.support import accelerated, samples

pytestmark = pytest.mark.usefixtures("_at_any_size")
IMAGE = samples.terrain((60, 70))
MASK = np.median(IMAGE) < IMAGE
SQUARES = np.kron(np.arange(1, 17).reshape(4, 4), np.pad(np.ones((8, 8), int), 1))


def alike(program):
    """Run a program without and with `accelerate`, and return the names of what was taken."""
    expected = accelerated.watch(program)
    assert expected.error is None
    with gm.accelerate() as handle:
        found = accelerated.watch(program)
    accelerated.assert_seen_alike(found, expected)
    return accelerated.taken(handle)


def test_a_region_that_is_erased_keeps_what_it_has_read():
    def program():
        labels = SQUARES.copy()
        intensities = labels * 1.0
        first, second, *_ = measure.regionprops(labels, intensities)
        read = [first.area, first.intensity_mean]
        labels[labels == first.label] = 0
        intensities -= 4
        return *read, first.centroid, second.intensity_mean

    assert alike(program) == {"regionprops"}


@pytest.mark.parametrize(
    ("edited", "read"),
    [
        ("inertia_tensor", "axis_major_length"),
        ("inertia_tensor", "orientation"),
        ("moments_central", "eccentricity"),
        ("moments", "centroid_local"),
        ("moments_weighted", "centroid_weighted"),
        ("image_convex", "solidity"),
    ],
)
def test_a_region_follows_an_edit_of_an_array_that_it_has_given(edited, read):
    def program():
        region = measure.regionprops(SQUARES * (np.arange(40) != 3), SQUARES * 1.0)[0]
        array = getattr(region, edited)
        array[0] = 0 if array.dtype == bool else array[0] + 7
        return np.round(getattr(region, read), 9)

    assert "regionprops" in alike(program)


@pytest.mark.skipif(skimage.__version__ < "0.25", reason="its own regions cannot be copied")
def test_a_region_equals_its_copy_and_its_class_is_pickled():
    def program():
        region = measure.regionprops(SQUARES, SQUARES * 0.1)[3]
        return region == copy.copy(region), pickle.loads(pickle.dumps(type(region))) is type(region)

    assert "regionprops" in alike(program)


@pytest.mark.parametrize("first", [["inertia_tensor"], ["inertia_tensor", "moments_central"]])
def test_an_orientation_keeps_its_sign_whatever_was_read_before(first):
    # Many of these specks lie along an axis, where rounding alone chooses between ±π/2.
    noise = ndimage.gaussian_filter(np.random.default_rng(0).random((1024, 1024)), 1.2)
    labels = measure.label(noise > 0.59)[:300]

    def program():
        regions = measure.regionprops(labels)
        for name in first:
            for region in regions:
                getattr(region, name)
        return [region.orientation for region in regions]

    expected = program()
    with gm.accelerate() as handle:
        np.testing.assert_allclose(program(), expected, atol=1e-9)
    assert accelerated.taken(handle) == {"regionprops"}


def test_moments_about_a_centroid_have_the_originals_bits():
    labels = samples.labels((90, 90), values=20, grain=9) % 21

    def program():
        regions = measure.regionprops(labels, samples.image(labels.shape, "u2"))
        return [(each.moments_hu, each.moments_weighted_normalized) for each in regions]

    assert alike(program) == {"regionprops"}


@pytest.mark.parametrize(("side", "is_taken"), [(11, True), (200, False)])
def test_the_means_of_colours_in_float32_drift_as_the_originals_do(side, is_taken):
    labels = np.kron(np.arange(1, 17).reshape(4, 4), np.ones((side, side), int))
    image = np.full((*labels.shape, 3), 0.7, np.float32)

    def program():
        table = measure.regionprops_table(labels, image, ["intensity_mean"])
        regions = measure.regionprops(labels, image)
        return table["intensity_mean-0"], [region.intensity_mean[0] for region in regions]

    expected = program()
    with gm.accelerate() as handle:
        np.testing.assert_allclose(program(), expected, rtol=1e-5)
    assert accelerated.taken(handle) & {"regionprops", "regionprops_table"} == (
        {"regionprops", "regionprops_table"} if is_taken else set()
    )


def test_a_radius_of_five_steps_of_a_spacing():
    point = np.pad([[True]], 9)
    taken = alike(lambda: morphology.isotropic_dilation(point, 3.25, spacing=0.65))
    assert taken == {"distance_transform_edt"}


def test_objects_are_parted_alike_with_a_spacing():
    def program():
        distances = ndimage.distance_transform_edt(MASK, sampling=(0.65, 0.26))
        seeds, _ = ndimage.label(morphology.local_maxima(distances))
        return segmentation.expand_labels(seeds, 2.6, spacing=0.65), distances

    assert alike(program) == {"distance_transform_edt", "label", "local_maxima", "expand_labels"}


@pytest.mark.parametrize("function", [segmentation.clear_border, morphology.erosion])
def test_a_fortran_image_gives_the_originals_memory_order(function):
    arguments = [np.ones((3, 3))] if function is morphology.erosion else []
    assert alike(lambda: function(np.asfortranarray(SQUARES), *arguments)) == {function.__name__}


def test_a_flood_of_bool_with_a_tolerance():
    image = np.array([False, False, True, False])
    assert alike(lambda: morphology.flood(image, 0, tolerance=0.5)) == {"flood"}


def test_the_top_hat_of_a_masked_array_keeps_its_mask():
    image = np.ma.array(IMAGE, mask=MASK)
    found = gpumorph.skimage.morphology.white_tophat(image)
    expected = morphology.white_tophat(image)
    accelerated.assert_alike([found.data, found.mask], [expected.data, expected.mask])


@pytest.mark.parametrize(
    "program",
    [
        lambda: ndimage.distance_transform_bf(MASK, "taxicab", sampling=[1.5]),
        lambda: morphology.remove_small_objects(SQUARES, out=np.zeros(SQUARES.shape)),
    ],
)
def test_what_the_original_refuses_is_refused(program):
    expected = accelerated.watch(program)
    assert expected.error
    with gm.accelerate():
        accelerated.assert_seen_alike(accelerated.watch(program), expected)


def test_a_call_is_judged_by_its_own_pixels_and_shape_whatever_came_before():
    clean = IMAGE.astype(float)
    with gm.accelerate() as handle:
        for image in (clean, np.where(MASK, np.nan, clean), clean[:2], clean):
            ndimage.minimum_filter(image, 3)
    assert accelerated.rows(handle.report()) == {
        "minimum_filter": (4, 2),
        "minimum_filter1d": (4, 1),
    }


@pytest.mark.parametrize("measurement", [ndimage.mean, ndimage.center_of_mass])
def test_a_missing_label_raises_if_numpy_is_set_to(measurement):
    with gm.accelerate(), np.errstate(all="raise"), pytest.raises(FloatingPointError):
        measurement(SQUARES * 1.0, SQUARES, [1, 99])


def test_calls_in_place_are_taken(tmp_path):
    def program():
        np.save(tmp_path / "image.npy", IMAGE)
        image = np.load(tmp_path / "image.npy", mmap_mode="r+")
        labels = SQUARES[1:].copy()
        ndimage.median_filter(image, 3, output=image)
        return np.array(image), segmentation.clear_border(labels, out=labels) is labels, labels

    assert alike(program) == {"median_filter", "clear_border"}


@pytest.mark.parametrize("percentile", [np.float32(70), np.float32(-30), np.int8(-30)])
def test_a_percentile_of_numpys_own_type(percentile):
    assert alike(lambda: ndimage.percentile_filter(IMAGE, percentile, (2, 5))) == {
        "percentile_filter"
    }


def test_sizes_in_an_array():
    assert alike(lambda: ndimage.median_filter(IMAGE, np.array([9, 9]))) == {"median_filter"}
    assert alike(lambda: signal.medfilt(IMAGE, 5)) == {"rank_filter"}


def test_a_dilation_over_its_own_input():
    def program():
        seeds = MASK & (np.arange(70) == 9)
        return ndimage.binary_dilation(seeds, iterations=-1, mask=MASK, output=seeds), seeds

    assert alike(program) == {"binary_dilation"}


@pytest.mark.parametrize("size", [2, 9])
def test_deprecated_keywords_keep_the_meaning_of_the_installed_version(size):
    """scikit-image 0.25 keeps an object of exactly that size, and 0.26 removes it."""
    mask = np.tile([True, True, False, False], 100)
    objects = alike(lambda: morphology.remove_small_objects(mask, min_size=size))
    holes = alike(lambda: morphology.remove_small_holes(mask, area_threshold=size))
    assert objects | holes == {"remove_small_objects", "remove_small_holes"}


@pytest.mark.parametrize("mode", ["r", "r+", "c"])
def test_an_array_in_a_file(tmp_path, mode):
    np.save(tmp_path / "image.npy", IMAGE)
    image = np.load(tmp_path / "image.npy", mmap_mode=mode)

    def program():
        eroded = morphology.erosion(image, np.ones((3, 3)))
        return ndimage.median_filter(image, 3), eroded, feature.peak_local_max(image)

    assert alike(program) == {"median_filter", "erosion", "peak_local_max"}


def test_a_call_that_a_drop_in_hands_over_is_counted_as_left():
    with gm.accelerate() as handle:
        ndimage.mean(IMAGE, MASK * 1.0, [1])
        feature.peak_local_max(IMAGE, p_norm=3)
    assert accelerated.rows(handle.report()).items() >= {
        ("mean", (1, 0)),
        ("peak_local_max", (1, 0)),
    }
