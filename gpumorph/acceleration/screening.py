"""Ruling out, once for all calls of one form, the tests that cannot apply to them.

A test is a `Condition` or a `Difference`. If a test applies to a call, the original takes the call.
A call's form is the image's dtype and number of axes, and those options that are plain constants.

A drop-in declares a dozen tests, which together take longer than our kernel does on a crop. But
the form answers most tests: an image of bytes has no NaN. So each test is first tried on the form
alone. A test is run on every call only if it applies to the form, or reads what the form lacks.
"""

import functools
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from gpumorph import arrays
from gpumorph.calls.cache import CONSTANTS
from gpumorph.dropins import conditions
from gpumorph.dropins.declining import Declined
from gpumorph.dropins.records import Condition, Difference, Given

_MAX_FORMS = 64  # Each function's screen remembers this many forms.
_HIDDEN = object()  # In a form, this stands for any argument that is not a constant.


class _NotInTheForm(Exception):
    """A test has read something that can differ between calls of one form."""


class _ImageForm:
    """An image without its shape and its pixels."""

    def __init__(self, dtype: np.dtype, ndim: int) -> None:
        self.dtype = dtype
        self.ndim = ndim
        self.itemsize = dtype.itemsize

    def __getattr__(self, name: str) -> Any:
        # NumPy looks for attributes before it converts an object, so a conversion ends here too.
        raise _NotInTheForm


class _Form(Given):
    """A call's arguments as far as its form has them. Reading a hidden argument raises."""

    def __getitem__(self, name: str) -> Any:
        if (value := super().__getitem__(name)) is _HIDDEN:
            raise _NotInTheForm
        return value

    def get(self, name: str, default: Any = None) -> Any:
        # The inherited `get` would bypass `__getitem__`, and return a hidden argument.
        return self[name] if name in self else default  # noqa: SIM401


class Kind(NamedTuple):
    """The arrays on which a library's functions work."""

    library: str
    is_plain: Callable[[Any], bool]
    of_every_call: tuple[Condition, ...]  # the tests that come before any drop-in's own


NUMPY_ARRAYS = Kind("NumPy", conditions.is_plain, conditions.OF_EVERY_CALL)


class Screened(NamedTuple):
    """What holds for all calls of one form."""

    tests: tuple[Condition | Difference, ...]  # the tests that each call must still run
    options: tuple[str, ...]  # the names of the arguments after the image that are not defaults


class Screen:
    """One drop-in's tests. `defaults` has each of the drop-in's parameters, with its default."""

    def __init__(
        self, kind: Kind, tests: Iterable[Condition | Difference], defaults: dict[str, Any]
    ) -> None:
        self._library = kind.library
        self._is_plain = kind.is_plain
        self._tests = (*kind.of_every_call, *tests)
        self._defaults = defaults
        # The cache must tell types apart, since 1 == 1.0 == True.
        self._of_form = functools.lru_cache(_MAX_FORMS, typed=True)(self._screened)

    def of(self, given: Given) -> Screened:
        """Screen a call by its form. Raise `Declined` if the image or a name rules the call out."""
        image, *others = given.values()
        if not self._is_plain(image):
            raise Declined(_what_is_odd(image, self._library))
        values = [value if type(value) in CONSTANTS else _HIDDEN for value in others]
        names = (*given,)
        dtype = image.dtype
        return self._of_form(names, dtype.char, dtype, image.ndim, *values)

    def _screened(
        self, names: tuple[str, ...], _char: str, dtype: np.dtype, ndim: int, *values: Any
    ) -> Screened:
        """Try the tests on a form. `names` starts with the image's name, and `values` after it.

        The dtype's character only serves as a part of the cache's key. NumPy has dtypes that are
        equal but for their characters, and SciPy takes only one of them.
        """
        if lacking := set(names) - self._defaults.keys():
            raise Declined(f"the argument {min(lacking)}, which gpumorph does not have")
        form = _Form(zip(names, (_ImageForm(dtype, ndim), *values), strict=True))
        tests = [record for record in self._tests if _may_apply(record, form)]
        options = [
            name
            for name, value in zip(names[1:], values, strict=True)
            if not _is_same(value, self._defaults[name])
        ]
        return Screened(tuple(tests), tuple(options))


def _is_same(value: Any, default: Any) -> bool:
    return type(value) is type(default) and value == default


def _what_is_odd(image: Any, library: str) -> str:
    """Return the reason why an image is no plain array of a library's."""
    kind = type(image)
    if (kind.__module__.partition(".")[0], kind.__name__) != (library.lower(), "ndarray"):
        return f"the image is a {kind.__name__}, and no plain {library} array"
    if not image.size or not 0 < image.ndim <= arrays.MAX_RANK:
        return f"the image is empty, or has {image.ndim} axes"
    return f"the image has the dtype {image.dtype}"


def _may_apply(record: Condition | Difference, form: _Form) -> bool:
    """Tell whether a test can apply to some call of a form."""
    assert record.applies is not None
    try:
        return bool(record.applies(form))
    except Exception:
        # The usual error is `_NotInTheForm`. Any other error recurs when a call runs the test.
        return True
