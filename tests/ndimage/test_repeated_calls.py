"""A repeated call runs the first one's job, which must not keep anything of its values."""

import inspect
import warnings

import numpy as np
import pytest
from scipy import ndimage as scipy

from gpumorph import ndimage
from gpumorph.calls import cache
from gpumorph.ndimage import conventions
from tests.support import samples
from tests.support.every_operator import NDIMAGE_FILTERS

SHAPE, LOPSIDED = (14, 17), np.array([[1, 0, 1]])


def variants(name):
    """Yield options for a function. Those that are types stand for fresh arrays."""
    taken = inspect.signature(getattr(ndimage, name)).parameters
    base = {option: 3 for option in ("size", "rank", "percentile") if option in taken}
    yield base
    for options in (
        {"output": np.float64},
        {"output": "f8 array"},
        {"output": "input"},
        {"mask": "mask"},
        {"mask": "mask", "iterations": 3, "structure": LOPSIDED},
        {"mask": "mask", "iterations": -1},
        {"iterations": 0},
        {"metric": np.array([[1, 0, 0], [1, 1, 1], [0, 0, 1]])} if "cdt" in name else {"": 0},
        {"metric": "taxicab"},
        {"distances": "f8 array"} if "cdt" not in name else {"": 0},
    ):
        if set(options) <= set(taken):
            yield base | options


def outcome(function, options, seed):
    density = (0.6, 1, 0.8)[seed] if "distance" in function.__name__ else 0.6
    image = samples.image(SHAPE, bool, seed, density=density) * samples.image(SHAPE, "u1", seed)
    image |= density == 1
    fresh = {
        "f8 array": np.zeros(SHAPE),
        "input": image,
        "mask": samples.image(SHAPE, bool, seed + 9),
    }
    given = {k: fresh.get(v, v) if isinstance(v, str) else v for k, v in options.items()}
    return function(image, **given), *fresh.values()


@pytest.mark.parametrize("name", NDIMAGE_FILTERS)
def test_later_calls_equal_first_ones(name):
    function = getattr(ndimage, name)
    for options in variants(name):
        found = [outcome(function, options, seed) for seed in range(3)]
        for seed in (1, 2):
            cache.clear()
            np.testing.assert_equal(found[seed], outcome(function, options, seed), f"{options}")


@pytest.mark.parametrize("name", NDIMAGE_FILTERS)
def test_a_repeated_call_skips_the_conventions(name, monkeypatch):
    function, options = getattr(ndimage, name), next(variants(name))
    expected = outcome(function, options, 0)
    monkeypatch.delattr(conventions.Call, "__init__")
    np.testing.assert_equal(outcome(function, options, 0), expected)


def test_a_warning_comes_each_time_from_the_callers_line():
    for module in (scipy, ndimage, ndimage):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            module.grey_erosion(np.zeros((3, 3)), 3, np.eye(3))
        assert [warning.filename for warning in caught] == [__file__]


def test_a_read_only_output_is_refused_although_a_writable_one_was_taken():
    image, out = np.zeros((3, 4)), np.zeros((3, 4))
    ndimage.grey_erosion(image, 3, output=out)
    out.flags.writeable = False
    with pytest.raises(ValueError, match="must be writable"):
        ndimage.grey_erosion(image, 3, output=out)
