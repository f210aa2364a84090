"""Checks of scalar arguments, worded alike wherever they are used."""

import math
import numbers
import operator
import sys
import traceback
from collections.abc import Collection
from typing import Any

import numpy as np

from gpumorph import libraries


def scalar(name: str, value: Any) -> Any:
    """Return any library's array of no axes as its number, and anything else as it is."""
    if isinstance(value, numbers.Number | np.generic) or getattr(value, "ndim", None) != 0:
        return value
    return libraries.to_host(name, value)[()]


def integer(name: str, value: Any, minimum: int | None = None) -> int:
    """Return `value` as an int, refusing floats, bools and values below `minimum`."""
    accepted = "an integer" if minimum is None else f"an integer of at least {minimum}"
    value = scalar(name, value)
    try:
        if isinstance(value, bool | np.bool_):
            raise TypeError
        number = operator.index(value)
    except TypeError:
        raise TypeError(f"{name} must be {accepted}, got {value!r}") from None
    if minimum is not None and number < minimum:
        raise ValueError(f"{name} must be {accepted}, got {value!r}")
    return number


def integers(name: str, values: Any) -> tuple[int, ...]:
    """Return one integer or a sequence of them as a tuple."""
    if isinstance(values, tuple | list | range) or np.ndim(values) == 1:
        return tuple(integer(f"each entry of {name}", value) for value in values)
    return (integer(name, values),)


def finite(
    name: str, value: Any, minimum: float | None = None, called: str = "a finite number"
) -> float:
    """Return `value` as a finite float that is at least `minimum`.

    A caller that also accepts infinity says in `called` what an error should ask for.
    """
    accepted = called if minimum is None else f"{called} of at least {minimum}"
    value = scalar(name, value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be {accepted}, got {value!r}")
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number) or (minimum is not None and number < minimum):
        raise ValueError(f"{name} must be {accepted}, got {value!r}")
    return number


def choice(name: str, value: Any, accepted: Collection[str]) -> str:
    """Return `value` if it is one of the accepted words."""
    if isinstance(value, str) and value in accepted:
        return value
    raise ValueError(f"{name} must be one of {', '.join(map(repr, accepted))}; got {value!r}")


def callers_stacklevel() -> int:
    """Return the `stacklevel` at which a warning names the code that called gpumorph.

    A library's wrapper may stand between our frames, so one foreign frame does not end the search.
    The caller is the first of two foreign frames in a row, or a foreign frame that ends the stack.
    """
    frames = traceback.walk_stack(sys._getframe(1))
    is_ours = [frame.f_globals.get("__name__", "").startswith("gpumorph.") for frame, _ in frames]
    depth = 0
    while any(is_ours[depth : depth + 2]):
        depth += 1
    return depth + 1
