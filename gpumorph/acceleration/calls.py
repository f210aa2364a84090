"""One call of a function that has been taken over: ours or the original, and perhaps both."""

import copy
import inspect
import sys
import threading
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from gpumorph import settings
from gpumorph.acceleration import differences

in_force: tuple[Any, ...] = ()  # the handles

# Loading the kernels takes this long, so crops are left to the originals until those have too.
_LOADING_SECONDS, _CROP = 0.05, 2**14
_unloaded_seconds = 0.0


class _Thread(threading.local):
    is_inside = False  # one of our functions, whose own calls of the originals must reach them


_thread = _Thread()


class Call:
    def __init__(
        self, package: str, name: str, theirs: Callable[..., Any], ours: Callable[..., Any]
    ) -> None:
        self.name, self._theirs, self._ours = f"{package}.{name}", theirs, ours
        self._package, self._rules = package, differences.rules(package, name)
        self._least = differences.least_pixels(name)
        self._parameters = tuple(inspect.signature(ours if package == "edt" else theirs).parameters)
        self._has_placeholders = package.startswith("skimage")
        self._names = frozenset(self._parameters)

    def __call__(self, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        handles = in_force
        if _thread.is_inside or not handles:
            return self._theirs(*args, **kwargs)
        if args and type(args[0]) is np.ndarray and args[0].size < self._least:
            return self._left(args, kwargs, "gpumorph is no quicker on so few pixels", handles)
        given, latest = dict(zip(self._parameters, args, strict=False)) | kwargs, handles[-1]
        start, _thread.is_inside = time.perf_counter(), True
        try:
            reason = self._reason(given, len(args) + len(kwargs), latest)
            if not reason:
                spare = copy.deepcopy(given) if latest.check else None
                start, result = time.perf_counter(), self._taken(args, kwargs, given, latest.exact)
        except Exception as error:  # It has changed nothing, and the original may not refuse.
            reason = f"gpumorph refuses it ({type(error).__name__})"
        finally:
            _thread.is_inside = False
        if reason:
            return self._left(args, kwargs, reason, handles)
        seconds = time.perf_counter() - start
        checked = () if spare is None else self._checked(spare, (result, given))
        for handle in handles:
            handle.ledger.add(self.name, "", seconds, *checked)
        return result

    def _reason(self, given: dict[str, Any], count: int, handle: Any) -> str | None:
        if reason := differences.untested(self._package):
            return reason
        if len(given) < count or not self._names.issuperset(given):
            return "its arguments do not fit"
        image = given.get(self._parameters[0])
        for rule in self._rules:
            if (handle.exact or rule not in differences.TIES) and (reason := rule(image, given)):
                return reason
        is_early = _unloaded_seconds < _LOADING_SECONDS and "llvmlite.binding" not in sys.modules
        if is_early and handle.exact and not handle.check and image.size < _CROP:  # type: ignore[union-attr]
            return "loading the kernels would take longer"
        return None

    def _taken(self, args: Any, kwargs: Any, given: dict[str, Any], exact: bool) -> Any:
        if self._has_placeholders and any(map(differences.is_placeholder, args)):
            args, kwargs = (), {k: v for k, v in given.items() if not differences.is_placeholder(v)}
        with settings.config(ties="original" if exact else None):
            result = self._ours(*args, **kwargs)
        # SciPy's own results are in C order, and a program may count on that.
        is_turned = type(result) is np.ndarray and not result.flags.c_contiguous
        if is_turned and self._package == "scipy.ndimage" and result is not given.get("output"):
            return np.ascontiguousarray(result)
        return result

    def _left(self, args: Any, kwargs: Any, reason: str, handles: tuple[Any, ...]) -> Any:
        global _unloaded_seconds
        start = time.perf_counter()
        try:
            return self._theirs(*args, **kwargs)
        finally:
            seconds = time.perf_counter() - start
            _unloaded_seconds += seconds
            for handle in handles:
                handle.ledger.add(self.name, reason, seconds)

    def _checked(self, spare: dict[str, Any], found: Any) -> tuple[float, str]:
        """Return the original's time, and how its result differs."""
        start, _thread.is_inside = time.perf_counter(), True
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                result = self._theirs(**spare)
                seconds = time.perf_counter() - start
                # Arrays among the arguments may have been written to.
                arrays = [k for k, value in spare.items() if isinstance(value, np.ndarray)]
                pairs = [(found[0], result), *((found[1][k], spare[k]) for k in arrays)]
                difference = next(filter(None, (compared(*pair) for pair in pairs)), "")
        except Exception as error:
            seconds, difference = 0.0, f"the original raises {type(error).__name__}"
        finally:
            _thread.is_inside = False
        return seconds, difference


def compared(ours: Any, theirs: Any) -> str:
    """Say how two results differ, if by more than the rounding of floats."""
    if isinstance(theirs, dict):
        return compared([*ours.items()], [*theirs.items()])
    if isinstance(theirs, list | tuple):
        if type(ours) is not type(theirs) or len(ours) != len(theirs):
            return "another length or kind of sequence"
        return next(filter(None, map(compared, ours, theirs)), "")
    if hasattr(theirs, "bbox"):  # a region
        return compared(*([r.label, r.bbox, r.area, r.centroid] for r in (ours, theirs)))
    if not isinstance(theirs, np.ndarray | np.generic | float):
        return "" if ours == theirs else "other values"
    ours, theirs = np.asarray(ours), np.asarray(theirs)
    if (ours.shape, ours.dtype) != (theirs.shape, theirs.dtype):
        return f"{ours.dtype} of {ours.ndim} axes, or another shape, in place of {theirs.dtype}"
    if theirs.dtype == object:
        return compared(ours.tolist(), theirs.tolist())
    if theirs.dtype.kind == "f":  # Some sums of float32 are given as float64.
        scale = np.abs(theirs, where=np.isfinite(theirs), out=np.zeros(theirs.shape)).max(initial=0)
        return (
            "" if np.allclose(ours, theirs, 1e-5, 1e-6 * scale, equal_nan=True) else "other values"
        )
    return "" if np.array_equal(ours, theirs) else "other values"
