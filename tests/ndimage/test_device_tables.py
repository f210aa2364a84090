"""The measurements of CuPy's arrays: SciPy's values, in the types that CuPy's functions give."""

import sys
import types

import cupy
import numpy as np
import pytest
import scipy.ndimage

import gpumorph as gm
from gpumorph import ndimage
from tests.support.samples import assert_same

IMAGE = np.random.default_rng(0).permutation(24).reshape(4, 6).astype("f4")
LABELS = np.arange(24).reshape(4, 6) // 7
GIVING_NUMBERS = ["sum", "mean", "variance", "standard_deviation", "minimum", "maximum"]


@pytest.fixture
def handed_over(monkeypatch):
    """Stand in for cupyx, whose functions here return this marker."""
    twin = types.ModuleType("cupyx.scipy.ndimage")
    marker = object()
    vars(twin).update(dict.fromkeys(ndimage._OWN, lambda *_: marker))
    monkeypatch.setitem(sys.modules, twin.__name__, twin)
    return marker


def measured(name, *arguments):
    moved = [cupy.asarray(each) if isinstance(each, np.ndarray) else each for each in arguments]
    return getattr(ndimage, name)(*moved)


@pytest.mark.parametrize("name", GIVING_NUMBERS)
@pytest.mark.parametrize("dtype", ["u1", "f4"])
def test_numbers_are_on_the_device_in_the_shape_of_the_index(name, dtype):
    image = IMAGE.astype(dtype)
    for labels, index in [
        (LABELS, np.array([[3, 0], [1, 1]])),
        (LABELS, [2, 1]),
        (LABELS[:, :1], np.array([1])),
        (LABELS, 2),
        (LABELS, None),
        (None, None),
    ]:
        expected = np.asarray(getattr(scipy.ndimage, name)(image, labels, index))
        found = measured(name, image, labels, index)
        np.testing.assert_allclose(found.get(), expected, rtol=1e-6, strict=True)


def test_positions_are_tuples_on_the_host():
    for index in (np.array([3, 1]), 2, np.array(2)):
        least, greatest, *positions = measured("extrema", IMAGE, LABELS, index)
        expected = scipy.ndimage.extrema(IMAGE, LABELS, np.asarray(index).tolist())
        assert_same(least.get(), np.asarray(expected[0]))
        assert_same(greatest.get(), np.asarray(expected[1]))
        assert positions == [*expected[2:]]


def test_centres_are_an_array_for_each_label_or_for_each_axis():
    of_two = measured("center_of_mass", IMAGE, LABELS, np.array([3, 1]))
    of_one = measured("center_of_mass", IMAGE, LABELS, 3)
    assert (type(of_two), [each.shape for each in of_two]) == (list, [(2,), (2,)])
    assert (type(of_one), [each.shape for each in of_one]) == (tuple, [(), ()])
    assert [each.item() for each in of_one] == of_two[0].tolist()
    assert measured("center_of_mass", IMAGE, LABELS, np.zeros(0, int)) == []


@pytest.mark.filterwarnings("error")
def test_an_absent_label():
    assert np.isnan(measured("mean", IMAGE, LABELS, np.array([9])).get()).all()
    with pytest.raises(ValueError, match="no pixel"):
        measured("maximum", IMAGE, LABELS, 9)


def test_the_sum_of_one_group_of_long_integers_is_exact():
    assert measured("sum_labels", np.array([2**60, 1, 5]), np.array([1, 1, 0])).item() == 2**60 + 1


def test_the_box_of_a_mask():
    assert measured("find_objects", np.array([False, True, True])) == [(slice(1, 3),)]


def test_what_is_left_to_cupyx(handed_over):
    index = np.array([1])
    assert measured("mean", IMAGE, LABELS.astype(float), index) is handed_over
    assert measured("minimum", IMAGE * np.nan, LABELS, index) is handed_over
    assert measured("sum_labels", IMAGE, LABELS - 1) is handed_over
    assert measured("minimum", IMAGE, LABELS, list(cupy.asarray(index))) is handed_over
    assert ndimage.mean(cupy.asarray(IMAGE), LABELS.tolist(), index) is handed_over
    with gm.config(ties="original"):
        assert measured("maximum_position", 0 * IMAGE, LABELS, index) is handed_over
        found = measured("maximum_position", IMAGE, LABELS, index)
    assert found == scipy.ndimage.maximum_position(IMAGE, LABELS, index)
