"""Comparing tables."""

import numpy as np


def assert_alike(found, expected, tolerance=1e-9):
    """The same columns in the same order and dtypes, and floats to rounding."""
    assert list(found) == list(expected)
    for name, column in expected.items():
        if column.dtype == float:
            np.testing.assert_allclose(
                found[name], column, tolerance, tolerance, err_msg=name, strict=True
            )
        elif column.dtype.kind == "f":  # 0.0 and -0.0 count as equal.
            np.testing.assert_array_equal(found[name], column, name, strict=True)
        else:
            assert found[name].dtype == column.dtype, name
            np.testing.assert_equal(list(found[name]), list(column), err_msg=name)
