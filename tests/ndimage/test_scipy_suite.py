"""SciPy's own tests of its morphology, from the installed package, run on our functions."""

import re

import numpy as np
import pytest
import scipy.ndimage

import gpumorph as gm
from gpumorph import ndimage
from tests.support import process, samples

# These pin which of two equally near zeros is returned. docs/moving.md lists them too.
PIN_A_TIE = ["bf01", "bf02", "bf03", "bf05", "bf06", "cdt01", "cdt02"]


def test_scipys_suite(tmp_path):
    skipped = " or ".join(f"test_distance_transform_{name}" for name in PIN_A_TIE)
    arguments = ["-q", "-p", "tests.ndimage.scipy_swap", "-k", f"not ({skipped})"]
    suite = "scipy.ndimage.tests.test_morphology"
    printed = process.python("-m", "pytest", *arguments, "--pyargs", suite, cwd=tmp_path)
    assert int(re.search(r"(\d+) passed", printed)[1]) > 1500


def test_scipys_tests_of_labels_and_their_measurements(tmp_path):
    arguments = ["-q", "-p", "tests.ndimage.scipy_swap"]
    suite = "scipy.ndimage.tests.test_measurements"
    printed = process.python("-m", "pytest", *arguments, "--pyargs", suite, cwd=tmp_path)
    assert int(re.search(r"(\d+) passed", printed)[1]) > 100


def test_scipys_tests_of_the_minimum_maximum_and_rank_filters(tmp_path):
    chosen = "minimum or maximum or minmax or rank or median or percentile"
    arguments = ["-q", "-p", "tests.ndimage.scipy_swap", "-k", chosen]
    suite = "scipy.ndimage.tests.test_filters"
    printed = process.python("-m", "pytest", *arguments, "--pyargs", suite, cwd=tmp_path)
    assert int(re.search(r"(\d+) passed", printed)[1]) > 50


@pytest.mark.parametrize("dtype", ["?", "i2", "f4"])
def test_label_as_scipys_on_crops_of_new_shapes(dtype):
    image = samples.labels((40, 90), dtype, density=0.5)
    for structure in (None, np.ones((3, 3)), np.eye(3)):
        for size in range(1, 40, 3):
            found, expected = (
                m.label(image[:size, size:], structure) for m in (ndimage, scipy.ndimage)
            )
            samples.assert_same(found[0], expected[0])
            assert (found[1], type(found[1])) == (expected[1], int)
    with pytest.raises(RuntimeError, match="insufficient"):
        ndimage.label(samples.checkerboard((30, 30)), output="u1")


@pytest.mark.parametrize(
    ("name", "options", "order"),
    [
        ("bf", {"metric": "euclidean"}, 2),
        ("bf", {"metric": "euclidean", "sampling": [2, 2]}, 2),
        ("bf", {"metric": "euclidean", "sampling": [2, 1]}, 2),
        ("bf", {"metric": "cityblock"}, 1),
        ("bf", {"metric": "chessboard"}, np.inf),
        ("cdt", {"metric": "cityblock"}, 1),
        ("cdt", {"metric": "chessboard"}, np.inf),
        ("edt", {}, 2),
    ],
)
def test_where_a_tie_is_pinned_our_pixel_is_as_near(name, options, order):
    blob = np.pad(np.asarray(gm.octagon(3, 1)), 2)
    for mask in (blob, samples.image((12, 15), bool, density=0.9)):
        ours, theirs = (getattr(m, f"distance_transform_{name}") for m in (ndimage, scipy.ndimage))
        distances, indices = ours(mask, return_indices=True, **options)
        np.testing.assert_allclose(distances, theirs(mask, **options), strict=True)
        gaps = np.moveaxis(indices - np.indices(mask.shape), 0, -1) * options.get("sampling", 1)
        np.testing.assert_allclose(np.linalg.norm(gaps, order, axis=-1), distances)
        assert indices.dtype == np.int32
        assert not mask[tuple(indices)].any()
