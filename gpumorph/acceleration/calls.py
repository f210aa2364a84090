"""Deciding on a call of a function that has been taken over, and making it if we take it.

Whatever is particular to the function comes from its drop-in's declaration.
"""

import copy
import inspect
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from gpumorph import dispatch, settings
from gpumorph.acceleration import comparing, screening
from gpumorph.acceleration.gpu import Gpu
from gpumorph.acceleration.visits import Handle, Visit
from gpumorph.dropins import conditions, declaration, declining
from gpumorph.dropins.declining import Declined
from gpumorph.dropins.records import Given
from gpumorph.loading import cached_property

_OTHER_ARRAYS = frozenset(conditions.READ + conditions.WRITTEN)
_EXACT = {"ties": "original"}
_ON_THE_QUICKER = {"backend": "auto"}
_ON_THE_CPU = {"backend": "cpu"}

Names = tuple[str, ...]


class Takeover:
    """Decides on the calls of one function. `theirs` takes all its arguments by name.

    This class is for NumPy arrays, and `device_calls` has one for CuPy's.
    """

    _kind = screening.NUMPY_ARRAYS

    def __init__(self, ours: Callable[..., Any], theirs: Callable[..., Any]) -> None:
        self._ours = ours
        self._theirs = theirs
        self._declared = declaration.of(ours)
        self.least_pixels = self._declared.least_pixels

    @cached_property
    def _defaults(self) -> dict[str, Any]:
        parameters = inspect.signature(self._ours).parameters
        return {name: parameter.default for name, parameter in parameters.items()}

    @cached_property
    def _screen(self) -> screening.Screen:
        own = [record for record in self._declared.records if record.is_tested()]
        return screening.Screen(self._kind, own, self._defaults)

    @cached_property
    def _arrays(self) -> list[str]:
        """The parameters that may hold images, beginning with the first parameter."""
        first, *others = self._defaults
        return [first, *(name for name in others if name in _OTHER_ARRAYS)]

    @cached_property
    def _deprecated(self) -> list[str]:
        if not inspect.isfunction(self._theirs):
            return []
        parameters = inspect.signature(self._theirs).parameters
        return [name for name, each in parameters.items() if _is_a_placeholder(each.default)]

    def offer(self, visit: Visit, arguments: dict[str, Any], handle: Handle) -> None:
        """Make a call if we take it, and note on the visit what has become of it."""
        if self._declared.allowance and "raise" in np.geterr().values():
            visit.reason = "NumPy is set to raise on the floating-point errors of a measurement"
        else:
            self._try(visit, arguments, handle)

    @np.errstate(all="ignore")
    def _try(self, visit: Visit, arguments: dict[str, Any], handle: Handle) -> None:
        declining.thread.is_accelerating = True
        token = settings.apply(_EXACT) if handle.exact else None
        try:
            if handle.gpu is not None:
                later = settings.apply(self._settings_for(handle.gpu))
                token = token or later  # Restoring the first change undoes both.
            given, options = self._accepted(arguments)
            if handle.check:
                self._take_and_check(visit, arguments, given, options)
            else:
                visit.result = self._computed(arguments, given, options)
            visit.is_taken = True
        except Declined as reason:
            visit.reason = str(reason)
        except MemoryError:
            visit.reason = "gpumorph has run out of memory"
        except Exception as error:  # This is a failure, unless the original raises too.
            visit.error = error
        finally:
            declining.thread.is_accelerating = False
            if token is not None:
                settings.restore(token)

    def _settings_for(self, gpu: Gpu) -> dict[str, str]:
        """Return what ``gpu=True`` sets for a call. A configured backend stays if it is usable."""
        configured = settings.default_backend()
        if configured is None and gpu.is_usable():
            return _ON_THE_QUICKER
        if configured == "cuda" and not gpu.is_usable():
            return _ON_THE_CPU
        return {}

    def _accepted(self, arguments: dict[str, Any]) -> tuple[Given, Names]:
        """Return the arguments as our drop-in takes them, or decline the call.

        Also name those that it must be given. The fewer it gets, the sooner it finds its job.
        """
        given = Given(arguments)
        for name in self._deprecated:
            if _is_a_placeholder(given[name]):
                del given[name]
        if self._declared.adapt is not None:
            self._declared.adapt(given)
        for name in self._arrays:
            value = given.get(name)
            if value is None or type(value) is np.ndarray:
                continue
            is_in_place = type(value) is np.memmap and value is arguments[self._arrays[0]]
            if is_in_place and type(given.image) is np.ndarray:
                given[name] = given.image
            else:
                given[name] = self._as_plain(value, name in conditions.WRITTEN)
        tests, options = self._screen.of(given)
        for record in tests:
            if record.applies(given):  # type: ignore[misc]
                raise Declined(record.case)
        if not dispatch.status_of("cpu"):
            raise Declined("gpumorph's kernels are missing, since Numba cannot be imported")
        if settings.default_backend() == "cuda" and not dispatch.status_of("cuda"):
            raise Declined('the backend "cuda" is configured, but no GPU is usable')
        return given, options

    def _as_plain(self, value: Any, is_written: bool) -> Any:
        """Return a plain view of an array whose class changes nothing, as that of a file does."""
        if type(value) is np.memmap:
            return np.asarray(value)
        if is_written or not (self._declared.forgets_the_class and isinstance(value, np.ndarray)):
            return value
        has_own_ufuncs = type(value).__array_ufunc__ is not np.ndarray.__array_ufunc__
        has_own_meaning = has_own_ufuncs or isinstance(value, np.matrix | np.ma.MaskedArray)
        return value if has_own_meaning else np.asarray(value)

    def _computed(self, arguments: dict[str, Any], given: Given, options: Names) -> Any:
        first = self._arrays[0]
        image = given[first]
        if options:
            result = self._ours(image, **{name: given[name] for name in options})
        else:
            result = self._ours(image)
        # Our operators give C order for C order, as the originals do.
        is_alone = _OTHER_ARRAYS.isdisjoint(options)
        if is_alone and image is arguments[first] and image.flags.c_contiguous:
            return result
        if type(result) is tuple:
            return tuple(self._handed_back(each, arguments, given) for each in result)
        return self._handed_back(result, arguments, given)

    def _handed_back(self, result: Any, arguments: dict[str, Any], given: Given) -> Any:
        """Return a result as the original would: the program's own array, or one in its layout."""
        if type(result) is not np.ndarray:
            return result
        for name in reversed(self._arrays):  # An output may be the image too, and comes later.
            if result is given.get(name):
                if self._declared.reshapes_its_output:
                    return arguments[name].view()
                views = self._declared.returns_a_view_in
                return result if views and views.are_installed() else arguments[name]
        image = arguments[self._arrays[0]]
        layout = self._declared.layout
        if layout is None or result.shape != image.shape:
            return result
        wanted = layout(image, result.dtype)
        if type(wanted) is np.ndarray and wanted.strides == result.strides:
            return result
        wanted[...] = result
        return wanted

    def _take_and_check(
        self, visit: Visit, arguments: dict[str, Any], given: Given, options: Names
    ) -> None:
        """Also run the original, on copies of the arguments, and note how the results differ."""
        start = time.perf_counter()
        spare = self._copied(arguments)
        # Reading a result may change it, and writing one may change the arguments.
        before = Given(self._copied(given)) if self._declared.observe else given
        self._wait()
        visit.checking_seconds = time.perf_counter() - start
        visit.result = self._computed(arguments, given, options)
        self._wait()

        start = time.perf_counter()
        with warnings.catch_warnings(action="ignore"):
            try:
                expected = self._theirs(**spare)
                self._wait()
            except Exception as error:
                visit.difference = f"the original raises {type(error).__name__}"
            else:
                visit.original_seconds = time.perf_counter() - start
                found = visit.result if before is given else self._computed(before, before, options)
                visit.difference = self._difference(given, found, expected)
                visit.difference = visit.difference or comparing.of_arguments(
                    self._on_the_host(arguments), self._on_the_host(spare)
                )
        visit.checking_seconds += time.perf_counter() - start

    def _difference(self, given: Given, found: Any, expected: Any) -> str:
        is_dense = self._is_dense(given)
        arguments, found, expected = self._on_the_host((dict(given), found, expected))
        given = Given(arguments)
        if (observe := self._declared.observe) is not None:
            found = observe(given, found)
            expected = observe(given, expected)
        allowance = self._declared.allowance
        allowed = allowance(given, expected) if allowance else 0
        return comparing.difference(found, expected, allowed, heeds_order=is_dense)

    def _copied(self, arguments: dict[str, Any]) -> dict[str, Any]:
        return copy.deepcopy(arguments)

    def _wait(self) -> None:
        """Wait for work that has only been queued, so that a check can time it."""

    def _on_the_host(self, value: Any) -> Any:
        return value

    def _is_dense(self, given: Given) -> bool:
        """A copy of a strided image is dense, and the original may lay out its result by that."""
        return all(each.flags.forc for each in conditions.images(given))


def _is_a_placeholder(value: Any) -> bool:
    """scikit-image leaves one for a deprecated argument that was not given."""
    return isinstance(value, type) and value.__name__ == "DEPRECATED"
