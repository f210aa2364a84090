"""CuPy's own array functions that the drop-ins use, computed by NumPy."""

import numpy as np

from cupy._array import _builtin, empty, ndarray

NAMES = """
    abs add any arange bincount bitwise_xor clip count_nonzero cumsum divide equal full greater
    greater_equal less less_equal lexsort max maximum min minimum multiply nonzero not_equal rint
    subtract unique where
""".split()  # noqa: SIM905


def _on_device(values):
    result = empty(np.shape(values), np.asarray(values).dtype)
    result._values[...] = values
    return result


def routine(name):
    def run(*args, out=None, **options):
        if any(isinstance(arg, np.ndarray) for arg in args):
            raise TypeError(f"{name} was given a host array")
        given = [arg for arg in (*args, out) if isinstance(arg, ndarray)]
        _builtin(name, given, sum(array.nbytes for array in given))
        values = [arg._values if isinstance(arg, ndarray) else arg for arg in args]
        options |= {} if out is None else {"out": out._values}
        with np.errstate(all="ignore"):
            found = getattr(np, name)(*values, **options)
        if out is not None:
            return out
        return tuple(map(_on_device, found)) if isinstance(found, tuple) else _on_device(found)

    return run


ndarray.take = lambda self, indices: routine("take")(self, indices)
