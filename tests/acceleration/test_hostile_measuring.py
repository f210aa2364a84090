"""The values of the measuring functions on hostile content, and the paths that they take."""

import tracemalloc
from unittest import mock

import numpy as np
import pytest
import scipy.ndimage
import skimage.feature
import skimage.measure

import gpumorph as gm
from gpumorph import ndimage
from gpumorph.ndimage import tables
from gpumorph.skimage._impl import columns, peaks
from tests.support import accelerated, hostile_labels

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

CONTENTS = {
    "blobs": hostile_labels.blobs(400),
    "shells": hostile_labels.shells(48),
    "scattered": hostile_labels.scattered(300, 20_000),
    "few scattered": hostile_labels.scattered(300, 20),
    "columns": hostile_labels.columns(100, 30),
    "specks": hostile_labels.specks(1024),
}


def noise(shape):
    return np.random.default_rng(0).random(shape)


def reasons_of(call, tolerance=0):
    """Hold that a call has its original's result under `accelerate`, and say why it was left."""
    expected = call()
    with gm.accelerate() as handle:
        found = call()
    accelerated.assert_alike(found, expected, tolerance)
    return " ".join(accelerated.reasons(handle))


def peak_of_memory(call):
    with gm.config(threads=1), gm.accelerate():
        call()
        tracemalloc.start()
        call()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    return peak


@pytest.mark.parametrize("name", ["sum_labels", "mean", "variance", "extrema", "center_of_mass"])
@pytest.mark.parametrize("content", CONTENTS)
def test_measurements_by_index_are_taken(content, name):
    labels = CONTENTS[content]
    image = noise(labels.shape)
    shuffled = np.random.default_rng(0).permutation(np.arange(-2, int(labels.max()) + 3))
    function = getattr(scipy.ndimage, name)
    for index in (shuffled, [3, 1, 10**9]):
        assert not reasons_of(lambda index=index: function(image, labels, index), 1e-9)


@pytest.mark.parametrize(("value", "reason"), [(1, "values that repeat"), (np.nan, "NaN")])
def test_a_sample_tells_of_ties_and_nan_before_a_table_is_made(value, reason, monkeypatch):
    labels = CONTENTS["few scattered"]
    image = np.full(labels.shape, value)
    monkeypatch.setattr(tables, "_table", None)
    assert reason in reasons_of(lambda: scipy.ndimage.maximum_position(image, labels, [1, 2]))


def test_a_flat_background_is_no_sign_of_ties():
    labels = CONTENTS["blobs"]
    image = noise(labels.shape) * (labels > 0)
    assert not reasons_of(lambda: scipy.ndimage.maximum_position(image, labels, [1, 2]))


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        ("blobs", ""),
        ("specks", ""),
        ("columns", "so many labels"),
        ("shells", "labels in short runs"),
        ("few scattered", "labels in short runs"),
    ],
)
def test_boxes_are_left_where_scipy_is_as_quick(content, reason):
    labels = CONTENTS[content]
    reasons = reasons_of(lambda: scipy.ndimage.find_objects(labels))
    assert reason in reasons if reason else not reasons
    assert ndimage.find_objects(labels) == scipy.ndimage.find_objects(labels)


def read(labels, image=None, names=("label", "area", "centroid")):
    regions = skimage.measure.regionprops(labels, image)
    return [[region[name] for name in names] for region in regions]


def test_the_boxes_of_few_scattered_regions_are_left():
    labels = CONTENTS["few scattered"]
    table = skimage.measure.regionprops_table
    assert "a few labels in short runs" in reasons_of(lambda: read(labels), 1e-9)
    assert "a few labels in short runs" in reasons_of(lambda: table(labels))
    assert not reasons_of(lambda: table(labels, properties=["area", "centroid"]), 1e-9)


def test_sparse_regions_copy_neither_array():
    labels = CONTENTS["specks"]
    image = noise(labels.shape)
    names = "area", "intensity_mean"
    assert not reasons_of(lambda: read(labels, image, names), 1e-9)
    assert peak_of_memory(lambda: read(labels, image, names)) < labels.nbytes / 2


def test_ordinary_regions_copy_only_the_boxes_of_their_intensities():
    labels = hostile_labels.blobs(700).astype(int)
    image = noise((*labels.shape, 4))
    with gm.accelerate():
        regions = skimage.measure.regionprops(labels, image)
    assert regions[0]._row._survey.columns.labels.dtype == np.uint16
    assert sum(copy.nbytes for copy in regions[0]._row._survey.intensities) < image.nbytes / 2
    assert not reasons_of(lambda: read(labels, image, ["intensity_mean", "intensity_max"]), 1e-9)


def test_negative_labels_do_not_wrap_round_into_regions():
    labels = CONTENTS["blobs"].astype(int)
    labels[labels == 5] = 5 - 2**8
    assert not reasons_of(lambda: read(labels), 1e-9)


def test_only_the_boxes_of_sparse_regions_must_be_finite():
    labels = CONTENTS["specks"].copy()
    labels[0, 0] = 0
    image = noise((*labels.shape, 2))

    def table():
        return skimage.measure.regionprops_table(labels, image, ["centroid_weighted"])

    image[-1, 0] = np.inf
    assert not reasons_of(table, 1e-9)
    image[0, 0] = np.inf
    assert "not finite" in reasons_of(table, 1e-9)


def test_erasing_regions_does_not_measure_the_others_again():
    def program():
        labels = hostile_labels.columns(1, 64)[0].repeat(4, axis=0).repeat(4, axis=1)
        seen = []
        for region in skimage.measure.regionprops(labels):
            seen.append((region.area, region.centroid))
            if region.label % 64 == 1:
                labels[labels == region.label] = 0
        return seen

    with mock.patch.object(columns, "measure_labels", wraps=columns.measure_labels) as spy:
        assert not reasons_of(program, 1e-9)
    assert spy.call_count == 3  # for the boxes, the areas and the centroids


def labels_filtered_alone(image, labels, **options):
    """Compare the peaks with the original's, and count the labels that needed their own filter."""
    with mock.patch.object(peaks, "_of_one_label", wraps=peaks._of_one_label) as spy:
        options |= {"labels": labels, "exclude_border": False}
        assert not reasons_of(lambda: skimage.feature.peak_local_max(image, **options))
    return spy.call_count


@pytest.mark.parametrize("distance", [1, 30, 70, 400])
@pytest.mark.parametrize("has_a_hollow", [False, True])
def test_plateaus_are_filtered_label_by_label(distance, has_a_hollow):
    labels = hostile_labels.bands(300 if distance == 30 and not has_a_hollow else 200)
    image = labels / 2
    image[5, 5] -= has_a_hollow
    assert labels_filtered_alone(image, labels, min_distance=distance) >= 10 * (distance > 1)


def test_plateaus_under_a_footprint_with_gaps():
    labels = hostile_labels.bands(100)
    labels[40:60, 30:70] = 11
    footprint = noise((12, 15)) < 0.7
    footprint[6, 7] = True
    image = (noise(labels.shape) < 0.002) + labels
    assert labels_filtered_alone(image, labels, footprint=footprint) >= 10


def test_the_peaks_of_ordinary_labels_are_found_together():
    labels = CONTENTS["blobs"]
    assert labels_filtered_alone(gm.distance_transform(labels), labels, min_distance=7) == 0
