"""Deciding on a call of a function that has been taken over, and making it if we take it.

All that is known of the function comes from its drop-in's declaration.
"""

import copy
import functools
import inspect
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from gpumorph import dispatch, settings
from gpumorph.acceleration import comparing, visits
from gpumorph.acceleration.visits import Handle, Unseen, Visit
from gpumorph.dropins import conditions, declaration, declining, versions
from gpumorph.dropins.declining import Declined
from gpumorph.dropins.records import Condition, Difference, Given
from gpumorph.libraries.torch import dynamo

# Loading our kernels takes about 50 ms. So small images are left to the originals until those have
# used 50 ms in all.
_LOADING_SECONDS = 0.05
_SMALL_PIXELS = 2**14

_ARRAYS = (*conditions.READ, *conditions.WRITTEN)

Hook = Callable[[dict[str, Any]], Visit | Unseen]


def uncompiled(hook: Hook) -> Hook:
    """Keep `torch.compile` out of a hook, since it follows a program into SciPy's functions."""
    return dynamo.guarded(lambda args, _: hook(*args))


class Call:
    """The calls of one function. `theirs` takes all its arguments by name."""

    def __init__(self, name: str, ours: Callable[..., Any], theirs: Callable[..., Any]) -> None:
        self._name = name
        self._ours = ours
        self._theirs = theirs
        self._declared = declaration.of(ours)

    def hook(self) -> Hook:
        return uncompiled(self._visit)

    @functools.cached_property
    def _defaults(self) -> dict[str, Any]:
        parameters = inspect.signature(self._ours).parameters
        return {name: parameter.default for name, parameter in parameters.items()}

    @functools.cached_property
    def _tests(self) -> list[Condition | Difference]:
        own = [record for record in self._declared.records if record.is_tested()]
        return [*conditions.OF_EVERY_CALL, *own]

    def _visit(self, arguments: dict[str, Any]) -> Visit | Unseen:
        handles = visits.in_force
        if declining.thread.is_accelerating or not handles:
            return visits.UNSEEN
        visit = Visit(self._name, handles)
        image = next(iter(arguments.values()))
        if reason := versions.unknown(self._declared.package):
            visit.reason = reason
            visit.is_unchecked = True
        elif reason := self._would_not_pay(image, handles[-1]):
            visit.reason = reason
        else:
            self._try(visit, arguments, handles[-1])
        return visit

    def _would_not_pay(self, image: Any, handle: Handle) -> str | None:
        if not isinstance(image, np.ndarray):
            return None
        if image.size < self._declared.least_pixels:
            return "gpumorph is no quicker on so few pixels"
        is_early = visits.seconds_left < _LOADING_SECONDS and "llvmlite.binding" not in sys.modules
        if is_early and image.size < _SMALL_PIXELS and handle.exact and not handle.check:
            return "loading gpumorph's kernels would take longer than so small an image"
        return None

    def _try(self, visit: Visit, arguments: dict[str, Any], handle: Handle) -> None:
        declining.thread.is_accelerating = True
        try:
            with np.errstate(all="ignore"):
                given = self._accepted(arguments)
                if handle.check:
                    self._take_and_check(visit, arguments, given, handle.exact)
                else:
                    visit.result = self._computed(arguments, given, handle.exact)
            visit.is_taken = True
        except Declined as reason:
            visit.reason = str(reason)
        except MemoryError:
            visit.reason = "gpumorph has run out of memory"
        except Exception as error:  # This is a failure, unless the original raises too.
            visit.error = error
        finally:
            declining.thread.is_accelerating = False

    def _accepted(self, arguments: dict[str, Any]) -> Given:
        """Return the arguments as our drop-in takes them, or decline the call."""
        given = Given(pair for pair in arguments.items() if not _is_a_placeholder(pair[1]))
        for name in (next(iter(given)), *_ARRAYS):
            if name in given and type(given[name]) is not np.ndarray:
                given[name] = self._as_plain(given[name], name in conditions.WRITTEN)
        if self._declared.adapt is not None:
            self._declared.adapt(given)
        if not given.keys() <= self._defaults.keys():
            lacking = min(given.keys() - self._defaults.keys())
            raise Declined(f"the argument {lacking}, which gpumorph does not have")
        for record in self._tests:
            if record.applies(given):  # type: ignore[misc]
                raise Declined(record.case)
        if not dispatch.status_of("cpu"):
            raise Declined("gpumorph's kernels are missing, since Numba cannot be imported")
        return given

    def _as_plain(self, value: Any, is_written: bool) -> Any:
        """Return a plain view of an array whose class changes nothing, as that of a file does."""
        if type(value) is np.memmap:
            return np.asarray(value)
        if is_written or not (self._declared.forgets_the_class and isinstance(value, np.ndarray)):
            return value
        has_own_ufuncs = type(value).__array_ufunc__ is not np.ndarray.__array_ufunc__
        has_own_meaning = has_own_ufuncs or isinstance(value, np.matrix | np.ma.MaskedArray)
        return value if has_own_meaning else np.asarray(value)

    def _computed(self, arguments: dict[str, Any], given: Given, exact: bool) -> Any:
        _, *names = given
        # The fewer arguments a drop-in gets, the sooner it finds its job.
        options = {n: given[n] for n in names if not _is_the_default(given[n], self._defaults[n])}
        with settings.config(ties="original" if exact else None):
            result = self._ours(given.image, **options)
        if type(result) is tuple:
            return tuple(self._handed_back(each, arguments, given) for each in result)
        return self._handed_back(result, arguments, given)

    def _handed_back(self, result: Any, arguments: dict[str, Any], given: Given) -> Any:
        """Return a result as the original would: the program's own array, or one in its layout."""
        if type(result) is not np.ndarray:
            return result
        for name, value in given.items():
            if result is value:
                views = self._declared.returns_a_view_in
                return value if views and views.are_installed() else arguments[name]
        image = next(iter(arguments.values()))
        layout = self._declared.layout
        if layout is None or result.shape != image.shape:
            return result
        if type(image) is np.ndarray and image.flags.c_contiguous and result.flags.c_contiguous:
            return result
        wanted = layout(image, result.dtype)
        if type(wanted) is np.ndarray and wanted.strides == result.strides:
            return result
        wanted[...] = result
        return wanted

    def _take_and_check(
        self, visit: Visit, arguments: dict[str, Any], given: Given, exact: bool
    ) -> None:
        """Also run the original, on copies of the arguments, and note how the results differ."""
        start = time.perf_counter()
        spare = copy.deepcopy(arguments)
        # Reading a result may change it, and writing one may change the arguments.
        before = copy.deepcopy(given) if self._declared.observe else given
        visit.checking_seconds = time.perf_counter() - start
        visit.result = self._computed(arguments, given, exact)

        start = time.perf_counter()
        with warnings.catch_warnings(action="ignore"):
            try:
                expected = self._theirs(**spare)
            except Exception as error:
                visit.difference = f"the original raises {type(error).__name__}"
            else:
                visit.original_seconds = time.perf_counter() - start
                found = (
                    self._computed(before, before, exact) if before is not given else visit.result
                )
                visit.difference = self._difference(given, found, expected)
                visit.difference = visit.difference or comparing.of_arguments(arguments, spare)
        visit.checking_seconds += time.perf_counter() - start

    def _difference(self, given: Given, found: Any, expected: Any) -> str:
        if (observe := self._declared.observe) is not None:
            found, expected = observe(given, found), observe(given, expected)
        allowance = self._declared.allowance
        # A copy of a strided image is dense, and the original may lay out its result by that.
        is_dense = all(each.flags.forc for each in conditions.images(given))
        allowed = allowance(given, expected) if allowance else 0
        return comparing.difference(found, expected, allowed, heeds_order=is_dense)


def _is_a_placeholder(value: Any) -> bool:
    """scikit-image leaves one for a deprecated argument that was not given."""
    return isinstance(value, type) and value.__name__ == "DEPRECATED"


def _is_the_default(value: Any, default: Any) -> bool:
    return value is default or (type(value) is type(default) and value == default)
