"""CuPy's own array functions, operators and methods, computed by NumPy.

A test holds that each name exists in the real CuPy. As there, no argument may be a host array.
"""

import operator

import numpy as np

from cupy import cuda
from cupy._array import _builtin, empty, ndarray

NAMES = """
    abs absolute add all any arange arctan2 argmax argmin argsort argwhere array_equal bincount
    bitwise_and bitwise_or bitwise_xor broadcast_to ceil clip count_nonzero cumsum diff divide
    empty_like equal flatnonzero floor floor_divide full full_like greater greater_equal isfinite
    isin isinf isnan less less_equal lexsort logical_and logical_not logical_or max maximum mean
    min minimum multiply negative nonzero not_equal ones ones_like pad rint searchsorted sort sqrt
    square stack subtract sum take unique unravel_index where zeros_like
""".split()  # noqa: SIM905

_METHODS = "all any argmax argmin argsort cumsum max mean min nonzero sum take".split()  # noqa: SIM905
_ARITHMETIC = "add sub mul truediv floordiv mod pow and or xor lshift rshift".split()  # noqa: SIM905
_WITHOUT_OTHER_FORMS = "lt le gt ge eq ne neg abs invert".split()  # noqa: SIM905

# The values decide the shape of these results, so the host must wait for the device.
_WAITING = {"argwhere", "bincount", "flatnonzero", "nonzero", "unique"}
_WAITING |= {"unravel_index"}  # CuPy checks the range of its indices on the host.


def _on_device(values):
    if isinstance(values, tuple):
        return tuple(map(_on_device, values))
    result = empty(np.shape(values), np.asarray(values).dtype)
    result._values[...] = values
    return result


def _unwrapped(name, value, found):
    """Return an argument for NumPy, and add the device arrays within it to `found`."""
    if isinstance(value, np.ndarray):
        raise TypeError(f"{name} was given a host array")
    if isinstance(value, ndarray):
        found.append(value)
        return value._values
    if type(value) in (tuple, list):
        return type(value)(_unwrapped(name, item, found) for item in value)
    return value


def _computed(name, function, args, options, waits=False):
    """Account for one kernel of CuPy's, and return what NumPy makes of the arguments."""
    given = []
    args = _unwrapped(name, args, given)
    options = {key: _unwrapped(name, value, given) for key, value in options.items()}
    _builtin(name, given, sum(array.nbytes for array in given))
    if waits:
        cuda.get_current_stream().synchronize()
    with np.errstate(all="ignore"):
        return function(*args, **options)


def routine(name, function=None):
    def run(*args, out=None, **options):
        options |= {} if out is None else {"out": out}
        found = _computed(name, function or getattr(np, name), args, options, name in _WAITING)
        return _on_device(found) if out is None else out

    return run


def _reflected(function):
    return lambda right, left: function(left, right)


def _in_place(name):
    def run(self, other):
        _computed(name, getattr(operator, f"__i{name}__"), (self, other), {})
        return self

    return run


def _has_a_mask(index):
    parts = index if isinstance(index, tuple) else (index,)
    return any(isinstance(part, ndarray) and part.dtype == bool for part in parts)


def _gather(self, index):
    found = _computed("gather", operator.getitem, (self, index), {}, _has_a_mask(index))
    return _on_device(found)


def _scatter(self, index, value):
    _computed("scatter", operator.setitem, (self, index, value), {}, _has_a_mask(index))


ndarray._gather = _gather
ndarray._scatter = _scatter
for _name in _METHODS:
    setattr(ndarray, _name, routine(_name))
for _name in (*_ARITHMETIC, *_WITHOUT_OTHER_FORMS):
    _function = getattr(operator, f"__{_name}__")
    setattr(ndarray, f"__{_name}__", routine(_name, _function))
    if _name in _ARITHMETIC:
        setattr(ndarray, f"__r{_name}__", routine(_name, _reflected(_function)))
    # The array has a product in place of its own, which a graph can capture.
    if _name in _ARITHMETIC and _name != "mul":
        setattr(ndarray, f"__i{_name}__", _in_place(_name))
