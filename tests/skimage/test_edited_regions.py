"""The objects of `regionprops` behave as scikit-image's, whatever a program does to its arrays."""

import copy
import pickle

import numpy as np
import pytest
import skimage.measure

from gpumorph.skimage import measure
from gpumorph.skimage._impl import columns

NAMES = sorted(columns.PROPERTIES.keys() - {"label"})


def squares():
    """Return 16 labels of 30x30 pixels, and intensities."""
    labels = np.kron(np.arange(1, 17).reshape(4, 4), np.pad(np.ones((30, 30), int), 5))
    return labels, np.random.default_rng(0).random(labels.shape)


def assert_same_story(program):
    """Run a program on the regions of either library, and compare all that it yields."""
    stories = []
    for module in (measure, skimage.measure):
        labels, image = squares()
        stories.append(list(program(module.regionprops(labels, image), labels, image)))
    for found, expected in zip(*stories, strict=True):
        assert type(found) is type(expected)
        np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-9)


def test_untouched_regions_are_served_by_the_table(monkeypatch):
    expected = skimage.measure.regionprops(*squares())[3]
    expected = expected.centroid, expected.intensity_mean
    found = measure.regionprops(*squares())[3]
    monkeypatch.setattr(np, "argwhere", None)
    monkeypatch.setattr(np, "mean", None)
    assert (found.centroid, found.intensity_mean) == (expected[0], pytest.approx(expected[1]))


def test_a_region_that_was_read_keeps_its_pixels_when_it_is_erased():
    def program(regions, labels, image):
        yield regions[5].area
        labels[labels == 6] = 0
        yield regions[5].centroid
        yield regions[6].centroid

    assert_same_story(program)


def test_intensities_that_change_reach_the_regions_that_have_not_read_them():
    def program(regions, labels, image):
        yield regions[0].intensity_mean
        image -= 4
        yield regions[1].intensity_mean
        yield regions[0].intensity_max

    assert_same_story(program)


def test_an_infinity_beside_a_region_spoils_its_moments_as_in_the_original():
    def program(regions, labels, image):
        labels[5, 5] = 0
        image[5, 5] = np.inf
        with np.errstate(invalid="ignore"):
            yield regions[0].centroid_weighted

    assert_same_story(program)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(6))
def test_any_mix_of_reading_and_editing(seed):
    def program(regions, labels, image):
        rng = np.random.default_rng(seed)
        for _ in range(150):
            region = regions[rng.integers(len(regions))]
            top, left = rng.integers(0, 150, 2)
            patch = np.s_[top : top + 9, left : left + 9]
            action = rng.choice(["read", "label", "intensity"], p=[0.8, 0.1, 0.1])
            if action == "read":
                yield region[str(rng.choice(NAMES))]
            elif action == "label":
                labels[patch] = rng.integers(17)
            else:
                image[patch] += 1

    assert_same_story(program)


def test_a_region_follows_its_own_mask_and_label():
    def program(regions, labels, image):
        yield regions[0].area
        regions[0].image[:9] = False
        yield from (regions[0].area, regions[0].centroid)
        regions[1].label = 0
        yield regions[1].area
        regions[2].inertia_tensor[0, 0] = 7
        yield regions[2].inertia_tensor

    assert_same_story(program)


def test_regions_are_compared_copied_and_pickled():
    first, second, *_ = measure.regionprops(*squares())
    assert first.centroid_weighted != second.centroid_weighted
    for twin in (copy.copy(first), copy.deepcopy(first), pickle.loads(pickle.dumps(first))):
        assert first == twin
        assert twin == first
    assert first != second
    assert pickle.loads(pickle.dumps(type(first))) is type(first)


def test_round_and_flat_regions_have_the_originals_very_axes():
    labels = np.zeros((40, 300), int)
    for label in range(1, 14):
        labels[np.arange(label), 20 * label + 3 * np.arange(label) // 3] = label
        labels[20 : 20 + label, 20 * label : 21 * label] = 20 + label
    names = "axis_minor_length", "eccentricity", "orientation"
    found, expected = (
        module.regionprops_table(labels, properties=names, spacing=0.65)
        for module in (measure, skimage.measure)
    )
    for name in names:
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-13, atol=1e-13)
