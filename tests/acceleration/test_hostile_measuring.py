"""The values of the measuring functions on hostile content, and the paths that they take."""

import tracemalloc

import numpy as np
import pytest
import scipy.ndimage

import gpumorph as gm
from gpumorph import ndimage
from gpumorph.ndimage import tables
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
