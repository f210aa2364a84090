"""Watching a call as its program would, with and without `accelerate`.

Nothing here uses the product's own comparison.
"""

import warnings
from typing import Any, NamedTuple

import numpy as np

from gpumorph.acceleration import ledger


class Seen(NamedTuple):
    """All that a program can see of a call."""

    result: Any
    error: tuple[type, str] | None
    arrays: list[np.ndarray]  # the arguments, afterwards
    warnings: list[tuple[type, str, str, int]]  # each with its file and line


def watch(function, *args, **kwargs):
    result = error = None
    with warnings.catch_warnings(record=True) as caught, np.errstate(all="ignore"):
        warnings.simplefilter("always")
        try:
            result = function(*args, **kwargs)
        except Exception as raised:
            error = type(raised), str(raised)
    arrays = [each for each in (*args, *kwargs.values()) if isinstance(each, np.ndarray)]
    said = [(each.category, str(each.message), each.filename, each.lineno) for each in caught]
    return Seen(result, error, arrays, said)


def assert_seen_alike(found, expected, tolerance=0):
    assert found.error == expected.error
    assert found.warnings == expected.warnings
    assert_alike(found.result, expected.result, tolerance)
    assert_alike(found.arrays, expected.arrays)
    assert _aliases(found) == _aliases(expected)


def _aliases(seen):
    if not isinstance(seen.result, np.ndarray):
        return []
    return [(seen.result is each, np.may_share_memory(seen.result, each)) for each in seen.arrays]


def assert_alike(found, expected, tolerance=0):
    """Hold that two results have one type, dtype, shape and memory order, and equal values."""
    assert type(found) is type(expected)
    if isinstance(expected, dict):
        assert list(found) == list(expected)
        assert_alike(list(found.values()), list(expected.values()), tolerance)
    elif isinstance(expected, list | tuple):
        for ours, theirs in zip(found, expected, strict=True):
            assert_alike(ours, theirs, tolerance)
    elif isinstance(expected, np.ndarray | np.generic | float):
        assert_equal_values(found, expected, tolerance)
        assert _memory_order(np.asarray(found)) == _memory_order(np.asarray(expected))
    else:
        assert found == expected


def assert_equal_values(found, expected, tolerance=0):
    found, expected = np.asarray(found), np.asarray(expected)
    if tolerance and expected.dtype.kind == "f":
        np.testing.assert_allclose(found, expected, tolerance, tolerance, strict=True)
    else:
        np.testing.assert_array_equal(found, expected, strict=True)


def _memory_order(array):
    long = [axis for axis, length in enumerate(array.shape) if length > 1 and array.size]
    return sorted(long, key=lambda axis: -abs(array.strides[axis]))


def taken(handle):
    """Return the bare names of the functions of which our kernels have computed a call."""
    entries = (entry for entry, _ in handle.ledger.entries())
    return {entry.name.rpartition(".")[2] for entry in entries if entry.outcome == ledger.TAKEN}


def reasons(handle):
    return {entry.reason for entry, _ in handle.ledger.entries()} - {""}


def rows(report):
    """Return the calls of each function in a report, and how many were taken, by its bare name."""
    lines = (line.split() for line in report.splitlines()[1:] if line[0] != " ")
    return {name.rpartition(".")[2]: (int(calls), int(taken)) for name, calls, taken, *_ in lines}
