"""Comparing results, which are arrays, tuples of arrays or tables."""

import numpy as np

from gpumorph import arrays
from gpumorph.arrays import Array
from gpumorph.check.workload import CallResult


def difference(found: CallResult, expected: CallResult, tolerance: float = 0) -> str:
    """Describe how two results differ, or return "". All NaNs are equal, and so are 0 and -0."""
    pairs = zip(_parts(found), _parts(expected), strict=True)
    for number, (own, wanted) in enumerate(pairs):
        words = _of_arrays(arrays.to_numpy(own), arrays.to_numpy(wanted), tolerance)
        if words:
            return words if number == 0 else f"in array {number + 1} of the result, {words}"
    return ""


def have_the_same_bits(first: CallResult, second: CallResult) -> bool:
    """Compare two results where they live, so that no image crosses to the host."""
    for one, other in zip(_parts(first), _parts(second), strict=True):
        if one.shape != other.shape or count_unequal(_bits(one), _bits(other)):
            return False
    return True


def count_unequal(first: Array, second: Array) -> int:
    with arrays.namespace_at(first) as xp:
        count = xp.count_nonzero(xp.not_equal(first, second))
    return int(arrays.to_numpy(count))


def _parts(result: CallResult) -> list[Array]:
    if isinstance(result, dict):
        return list(result.values())
    return list(result) if isinstance(result, tuple) else [result]


def _bits(array: Array) -> Array:
    return array.ravel().view(f"u{array.itemsize}")


def _of_arrays(found: np.ndarray, expected: np.ndarray, tolerance: float) -> str:
    if (found.shape, found.dtype) != (expected.shape, expected.dtype):
        return f"{found.dtype} {found.shape} stands for {expected.dtype} {expected.shape}"
    is_wrong = found != expected
    if expected.dtype.kind == "f" and is_wrong.any():
        largest = np.abs(expected[np.isfinite(expected)]).max(initial=0)
        allowed = tolerance * largest
        with np.errstate(all="ignore"):
            is_close = np.abs(found - expected) <= allowed
        are_both_nan = np.isnan(found) & np.isnan(expected)
        is_wrong &= ~(is_close | are_both_nan)
    if not is_wrong.any():
        return ""
    first = tuple(map(int, np.unravel_index(is_wrong.argmax(), is_wrong.shape)))
    return (
        f"{np.count_nonzero(is_wrong)} of {is_wrong.size} values differ; "
        f"the first, at {first}, is {found[first]} and should be {expected[first]}"
    )
