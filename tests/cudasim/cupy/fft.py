"""cuFFT's part is played by scipy.fft, in the same precision."""

import scipy.fft

from cupy._array import _builtin, empty
from cupy.simulator import Fault


def _transform(function, kind, a, s, axes):
    if a.dtype.kind != kind:
        raise Fault(f"{function.__name__} of {a.dtype} would be converted first")
    values = function(a._values, s, axes)
    result = empty(values.shape, values.dtype)
    result._values[...] = values
    _builtin(function.__name__, (a, result), len(axes) * (a.nbytes + result.nbytes))
    return result


def rfftn(a, s, axes):
    return _transform(scipy.fft.rfftn, "f", a, s, axes)


def irfftn(a, s, axes):
    return _transform(scipy.fft.irfftn, "c", a, s, axes)
