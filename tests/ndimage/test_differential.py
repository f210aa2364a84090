"""Random calls with all of SciPy's arguments, on host and device arrays, against SciPy."""

import inspect

import cupy
import numpy as np
import pytest
import scipy.ndimage

from gpumorph import ndimage
from tests.support import process, random_calls
from tests.support.every_operator import NDIMAGE_FILTERS
from tests.support.samples import assert_same


@pytest.mark.parametrize("name", ndimage._OWN)
def test_signature(name):
    def shape(module):
        parameters = inspect.signature(getattr(module, name)).parameters.values()
        return [(p.name, p.kind, repr(p.default)) for p in parameters]

    # CuPy's own arguments may follow, and its `image` may stand for the input.
    ours, theirs = shape(ndimage), shape(scipy.ndimage)
    if name == "distance_transform_edt":
        theirs[0] = (*theirs[0][:2], "None")
    assert ours[: len(theirs)] == theirs
    assert all(kind == inspect.Parameter.KEYWORD_ONLY for _, kind, _ in ours[len(theirs) :])


@pytest.mark.parametrize("name", NDIMAGE_FILTERS)
@pytest.mark.parametrize("where", ["host", "device"])
def test_random_calls(name, where):
    for seed in range(150 if where == "host" else 8):
        call = random_calls.for_scipy(name, np.random.default_rng(seed))
        place = cupy.asarray if where == "device" else np.copy
        ours = {k: place(v) if isinstance(v, np.ndarray) else v for k, v in call.items()}
        try:
            expected = getattr(scipy.ndimage, name)(**call)
        except (ValueError, IndexError):  # An origin that is outside, once the axes are permuted
            continue
        except RuntimeError:  # A rank that is out of range, or its filter given several modes
            with pytest.raises(RuntimeError):
                getattr(ndimage, name)(**ours)
            continue
        result = getattr(ndimage, name)(**ours)
        if name == "label" and isinstance(call["output"], np.ndarray):
            assert result == expected
            result = expected = None
        elif name == "label":
            assert result[1] == expected[1]
            result, expected = result[0], expected[0]
        if isinstance(call.get("output"), np.ndarray):
            assert result is (None if expected is None else ours["output"])
            result, expected = ours["output"], call["output"]
        assert isinstance(result, type(ours["input"]))
        np.testing.assert_allclose(
            cupy.asnumpy(result), expected, 1e-14, strict=True, err_msg=f"{seed}"
        )


def test_structures():
    for shape in [(3,), (4,), (2, 3), (3, 3, 2)]:
        structure = np.random.default_rng(0).random(shape) < 0.7
        for count in range(4):
            ours, theirs = (
                m.iterate_structure(structure, count, 1) for m in (ndimage, scipy.ndimage)
            )
            np.testing.assert_equal(ours, theirs)


ROW = np.arange(6)


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("grey_erosion", {}),
        ("minimum_filter", {}),
        ("grey_erosion", {"size": 3, "mode": "edge"}),
        ("grey_erosion", {"size": 3, "origin": 2}),
        ("grey_erosion", {"size": (3, 3)}),
        ("grey_erosion", {"size": 3, "output": np.zeros(5)}),
        ("grey_erosion", {"size": 3, "axes": (1,)}),
        ("grey_erosion", {"footprint": [0, 0]}),
        ("grey_erosion", {"footprint": [[1, 0]]}),
        ("grey_erosion", {"footprint": [1, 0], "mode": ["wrap"]}),
        ("grey_erosion", {"input": ROW * 1j, "size": 3}),
        ("minimum_filter1d", {"size": 0}),
        ("minimum_filter1d", {"size": 3, "axis": 1}),
        ("maximum_filter1d", {"size": 1, "origin": 1}),
        ("binary_erosion", {"iterations": 1.0}),
        ("binary_erosion", {"structure": [[1]]}),
        ("binary_erosion", {"structure": []}),
        ("binary_erosion", {"mask": [1]}),
        ("distance_transform_edt", {"return_distances": False}),
        ("distance_transform_edt", {"distances": np.zeros(6, "f4")}),
        ("distance_transform_cdt", {"distances": np.zeros(6)}),
        ("distance_transform_bf", {"metric": "far"}),
    ],
)
def test_the_same_exceptions(name, arguments):
    with pytest.raises(Exception, match=r".") as theirs:
        getattr(scipy.ndimage, name)(**{"input": ROW, **arguments})
    with pytest.raises(theirs.type):
        getattr(ndimage, name)(**{"input": ROW, **arguments})


def test_where_scipy_is_wrong():
    large = np.full(4, 2**53 + 1)
    assert_same(ndimage.grey_erosion(large, 3), large)
    image = np.array([3, 9, 4, 4, 1])
    assert ndimage.white_tophat(image, 3, output=image).tolist() == [0, 5, 0, 0, 0]
    gap = np.array([5, 4, np.nan, 2, 1])
    assert_same(ndimage.minimum_filter(gap, 3), np.array([4, np.nan, np.nan, np.nan, 1]))
    assert ndimage.grey_dilation(np.array([250], "u1"), structure=[10]) == 255
    assert np.isinf(ndimage.distance_transform_edt([1, 1])).all()
    assert ndimage.distance_transform_cdt([1, 1]).tolist() == [-1, -1]
    with pytest.raises(ValueError, match="invalid origin"):
        ndimage.binary_erosion([1, 1], origin=-2)
    with pytest.raises(RuntimeError, match="cycle"):
        ndimage.binary_dilation([1, 0], [1, 0, 1], iterations=0)


def test_scipy_ndimage_is_never_imported():
    process.script("""
        from gpumorph import ndimage
        ndimage.binary_fill_holes(ndimage.grey_opening(np.eye(9), 3))
        assert "scipy.ndimage" not in sys.modules
    """)
