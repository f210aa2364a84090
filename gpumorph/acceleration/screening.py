"""Ruling out, once for all calls of one form, the tests that cannot apply to them.

A drop-in declares a dozen tests, which together take longer than our kernel does on a crop. But
most are answered by the options and the dtype: an image of bytes has no NaN. So each test is tried
on the form alone, and is run on every call only if it applies, or asks for more than the form has.
"""

import functools
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from gpumorph import arrays
from gpumorph.calls.cache import CONSTANTS
from gpumorph.dropins import conditions
from gpumorph.dropins.declining import Declined
from gpumorph.dropins.records import Condition, Difference, Given

_MAX_FORMS = 64  # of each function
_HIDDEN = object()  # stands in a form for any argument that is no constant


class _NotInTheForm(Exception):
    pass


class _ImageForm:
    """An image without its shape and its pixels."""

    def __init__(self, dtype: np.dtype, ndim: int) -> None:
        self.dtype = dtype
        self.ndim = ndim
        self.itemsize = dtype.itemsize

    def __getattr__(self, name: str) -> Any:
        raise _NotInTheForm  # NumPy asks for attributes too, before it converts an object.


class _Form(Given):
    def __getitem__(self, name: str) -> Any:
        if (value := super().__getitem__(name)) is _HIDDEN:
            raise _NotInTheForm
        return value

    def get(self, name: str, default: Any = None) -> Any:
        return self[name] if name in self else default  # noqa: SIM401


class Screened(NamedTuple):
    tests: tuple[Condition | Difference, ...]  # that are left to run
    options: tuple[str, ...]  # the arguments after the image, without those that are defaults


class Screen:
    def __init__(self, tests: Iterable[Condition | Difference], defaults: dict[str, Any]) -> None:
        self._tests = tuple(tests)
        self._defaults = defaults
        # Types count, since 1 == 1.0 == True.
        self._of_form = functools.lru_cache(_MAX_FORMS, typed=True)(self._screened)

    def of(self, given: Given) -> Screened:
        image, *others = given.values()
        if not conditions.is_plain(image):
            raise Declined(_what_is_odd(image))
        values = [value if type(value) in CONSTANTS else _HIDDEN for value in others]
        # The character counts too, since NumPy has equal dtypes of which SciPy takes only one.
        dtype = image.dtype
        return self._of_form((*given,), dtype.char, dtype, image.ndim, *values)

    def _screened(
        self, names: tuple[str, ...], _: str, dtype: np.dtype, ndim: int, *values: Any
    ) -> Screened:
        if lacking := set(names) - self._defaults.keys():
            raise Declined(f"the argument {min(lacking)}, which gpumorph does not have")
        form = _Form(zip(names, (_ImageForm(dtype, ndim), *values), strict=True))
        tests = [record for record in self._tests if _may_apply(record, form)]
        options = [
            name
            for name, value in zip(names[1:], values, strict=True)
            if not (type(value) is type(self._defaults[name]) and value == self._defaults[name])
        ]
        return Screened(tuple(tests), tuple(options))


def _what_is_odd(image: Any) -> str:
    if type(image) is not np.ndarray:
        return f"the image is a {type(image).__name__}, and no plain NumPy array"
    if not image.size or not 0 < image.ndim <= arrays.MAX_RANK:
        return f"the image is empty, or has {image.ndim} axes"
    return f"the image has the dtype {image.dtype}"


def _may_apply(record: Condition | Difference, form: _Form) -> bool:
    assert record.applies is not None
    try:
        return bool(record.applies(form))
    except Exception:  # If that is not for want of the pixels, the call itself will show it.
        return True
