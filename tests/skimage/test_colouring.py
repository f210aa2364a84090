"""Pictures of labels from the arrays that programs have at hand: masks, crops and floats."""

import numpy as np
import pytest
import skimage.color
from numpy.testing import assert_array_equal

import gpumorph as gm
from gpumorph.dropins import declining
from gpumorph.skimage import color
from tests.support import samples

SHAPE = (170, 210)  # NumPy reuses temporary arrays of this size, which may change a result's order.
LABELS = samples.labels(SHAPE, values=20, grain=9).astype(np.int64) % 21
COLOURS = np.random.default_rng(0).random((*SHAPE, 3))

FORMS_OF_LABELS = {
    "integers": LABELS,
    "mask": LABELS > 9,
    "mask of 255": ((LABELS > 9) * np.uint8(255)).view(bool),
    "full mask": np.ones(SHAPE, bool),
    "floats": LABELS.astype(np.float32),
    "negative floats": LABELS - 3.0,
    "many": np.arange(LABELS.size).reshape(SHAPE) // 100,
}
IMAGES = {
    "grey": COLOURS[..., 0],
    "grey singles": COLOURS[..., 0].astype(np.float32),
    "colour": COLOURS,
    "colour singles": COLOURS.astype(np.float32),
    "colour bytes": (COLOURS * 255).astype(np.uint8),
    "mask": COLOURS[..., 1] > 0.5,
}
VIEWS = {
    "whole": np.s_[:],
    "crop": np.s_[5:-5, 7:-3],
    "flipped": np.s_[::-1, ::-2],
}


@pytest.fixture
def _without_handing_over(monkeypatch):
    monkeypatch.setattr(declining, "hand_over", lambda reason, *_: pytest.fail(str(reason)))


@pytest.mark.usefixtures("_without_handing_over")
@pytest.mark.parametrize("kind", ["overlay", "avg"])
@pytest.mark.parametrize("view", VIEWS)
@pytest.mark.parametrize("form", FORMS_OF_LABELS)
def test_equals_skimage(form, view, kind):
    labels = FORMS_OF_LABELS[form][VIEWS[view]]
    for turn, whole in enumerate(IMAGES.values()):
        image = whole[VIEWS[view]]
        options = {"kind": kind, "bg_label": -(turn % 2), "bg_color": (1, 0, 1)}
        found = color.label2rgb(labels, image, **options)
        expected = skimage.color.label2rgb(labels, image, **options)
        assert_array_equal(found, expected, strict=True)
        assert found.strides == expected.strides


@pytest.mark.usefixtures("_without_handing_over")
def test_a_mean_colour_of_integers_is_rounded_down():
    labels = np.array([7, 0, 7, 2])
    image = np.uint8([[1, 10, 255], [9, 9, 9], [2, 20, 254], [4, 5, 6]])
    found = color.label2rgb(labels, image, kind="avg")
    assert found.tolist() == [[1, 15, 254], [0, 0, 0], [1, 15, 254], [4, 5, 6]]


@pytest.mark.parametrize("kind", ["overlay", "avg"])
@pytest.mark.parametrize("labels", [LABELS / 2, np.asfortranarray(LABELS), LABELS * 1e9])
def test_other_labels_get_the_picture_of_the_original(labels, kind):
    expected = skimage.color.label2rgb(labels, COLOURS, kind=kind)
    with gm.accelerate():
        found = skimage.color.label2rgb(labels, COLOURS, kind=kind)
    assert_array_equal(found, expected, strict=True)
    assert found.strides == expected.strides
