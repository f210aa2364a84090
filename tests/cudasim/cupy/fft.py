"""cuFFT's part is played by scipy.fft, in the same precision, with plans kept as CuPy does."""

import threading
import types
import weakref

import scipy.fft

from cupy import cuda
from cupy._array import _builtin, empty
from cupy.simulator import Fault

_MOST_PLANS = 16


class _Plan:
    def __init__(self):
        cuda.get_current_stream()._refuse_in_capture("making a plan")
        self.work_area = empty(1, "u1")


class _PlanCache:
    def __init__(self):
        self._plans = {}  # from the least recently used on

    def __iter__(self):
        return ((key, types.SimpleNamespace(plan=plan)) for key, plan in self._plans.items())

    def clear(self):
        self._plans.clear()

    def _plan(self, key):
        self._plans[key] = self._plans.pop(key, None) or _Plan()
        if len(self._plans) > _MOST_PLANS:
            del self._plans[next(iter(self._plans))]
        return self._plans[key]


_caches = threading.local()


def _get_plan_cache():
    """Each thread has a cache for each device."""
    return vars(_caches).setdefault(str(cuda.Device().id), _PlanCache())


config = types.SimpleNamespace(get_plan_cache=_get_plan_cache)


def _transform(function, kind, a, s, axes):
    if a.dtype.kind != kind:
        raise Fault(f"{function.__name__} of {a.dtype} would be converted first")
    plan = _get_plan_cache()._plan((function, a.shape, a.dtype, s, axes))
    living_plan = weakref.ref(plan)
    source = a._values
    values = function(source, s, axes)
    result = empty(values.shape, values.dtype)
    target = result._values
    is_captured = cuda.get_current_stream().is_capturing()

    def work():
        if living_plan() is None:
            raise Fault("a graph uses a plan of cuFFT's that has been destroyed")
        target[...] = function(source, s, axes) if is_captured else values

    traffic = len(axes) * (a.nbytes + result.nbytes)
    _builtin(function.__name__, (a, result, plan.work_area), traffic, work)
    return result


def rfftn(a, s, axes):
    return _transform(scipy.fft.rfftn, "f", a, s, axes)


def irfftn(a, s, axes):
    return _transform(scipy.fft.irfftn, "c", a, s, axes)
