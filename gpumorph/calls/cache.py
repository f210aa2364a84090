"""The one cache of repeated calls.

On an image of 512x512, checking and planning take as long as the kernel, and on a GPU far longer.
So each call is reduced to a key, and its job is made from that key alone. Since a public function
sees nothing else, an earlier call cannot change what a later one does.
"""

import functools
import itertools
import math
import os
import sys
import traceback
import warnings
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from gpumorph import arrays, dispatch, settings
from gpumorph.arrays import Array
from gpumorph.calls.job import Job
from gpumorph.calls.operands import Operand, check_writable, layout_of
from gpumorph.footprints.footprint import Footprint
from gpumorph.libraries.interface import Arguments, Guest
from gpumorph.planning import small
from gpumorph.planning.planner import NeedsShape

Place = int | str  # of an argument: its position, or its keyword

CONSTANTS = frozenset((int, float, bool, str, type(None), type, range))
OWN_KEYS = CONSTANTS | {Footprint}  # These stand in a key as they are.
_NUMPY_CONSTANTS = np.dtype, np.number, np.bool_
_MAX_JOBS = 512
_MAX_CELLS = 2**22  # A larger mask is not worth the memory that keeping it would take.
_MAX_ITEMS = 2**16


class Translator(Protocol):
    parameters: tuple[str, ...]
    is_written: dict[Place, bool]  # for each place at which an array may stand

    def __hash__(self) -> int: ...
    def translate(self, *args: Any, **kwargs: Any) -> Job: ...
    def needs_borrowing(self, place: Place, value: Any) -> bool: ...
    def warning(self, given: Arguments) -> str | None: ...


class NoKey(Exception):
    """An argument cannot be part of a key: an array has yet to be borrowed, or may change."""


def find(
    function: Translator, args: Sequence[Any], kwargs: Arguments, keep: bool = True
) -> tuple[Job, Sequence[Array]]:
    """Return the job for a call, and the arrays that it takes.

    Unless the job is to be kept, its options need no key.
    """
    given: list[Array] = []
    values = [*args, *kwargs.values()]
    for index, place in enumerate((*range(len(args)), *kwargs)):
        value = values[index]
        if type(value) in OWN_KEYS and not (type(value) is Footprint and value._terms):
            continue
        if place in function.is_written and _is_operand(value):
            if function.is_written[place]:
                check_writable(value)
            shape = _relative(value.shape, given[0].shape) if given else None
            values[index] = Operand, shape, value.dtype, layout_of(value)
            given.append(value)
        elif function.needs_borrowing(place, value):
            raise NoKey
        else:
            values[index] = _frozen(value) if keep else (object, value)
    if kwargs:
        values, kwargs = values[: len(args)], dict(zip(kwargs, values[len(args) :], strict=True))

    backend = settings.default_backend()
    make = kept if keep else _made
    shape = given[0].shape if given else ()
    bound = small.bound(shape, math.prod(shape))
    job = bound and make(function, backend, bound, *values, **kwargs)
    return job or make(function, backend, small.Extent(shape), *values, **kwargs), given


@functools.lru_cache(maxsize=_MAX_JOBS, typed=True)  # Types count, since 1 == 1.0 == True.
def kept(
    function: Translator, backend: str | None, extent: small.Extent, /, *args: Any, **kwargs: Any
) -> Any:
    """These parameters are the whole key: the function, the default backend, and the arguments.

    Among those, an array has become `(Operand, shape, dtype, layout)`, and any other value that
    could change has become its type and its content. `extent` is the first array's. If it stands
    for all small images, and no one job could serve them all, the result is None.
    """
    if not all(_can_keep(v) for v in (*args, *kwargs.values()) if type(v) is Footprint):
        raise NoKey
    return _made(function, backend, extent, *args, **kwargs)


def _made(
    function: Translator, backend: str | None, extent: small.Extent, /, *args: Any, **kwargs: Any
) -> Any:
    (first, most_pixels) = extent
    numbers = itertools.count()
    total = sum(type(v) is tuple and v[0] is Operand for v in (*args, *kwargs.values()))

    def restored(place: Place, value: Any) -> Any:
        if type(value) is not tuple:
            if function.needs_borrowing(place, value):  # A drop-in takes a number as an image.
                raise NoKey
            return value
        if value[0] is not Operand:
            return _thawed(*value)
        _, own, dtype, layout = value
        shape = first if own is None else (*own[:-1], *first) if ... in own else own
        size = most_pixels or math.prod(shape)
        return Operand(next(numbers), total, shape, size, dtype, layout, most_pixels > 0)

    args = tuple(itertools.starmap(restored, enumerate(args)))
    kwargs = {name: restored(name, value) for name, value in kwargs.items()}
    try:
        job = function.translate(*args, **kwargs)
    except (NeedsShape, TypeError, ValueError, RuntimeError):
        if most_pixels:
            return None  # The true shape may fare better, and has the true error if not.
        raise

    if message := function.warning(dict(zip(function.parameters, args, strict=False)) | kwargs):
        job = job.after(lambda: warnings.warn(message, stacklevel=_outside()))
    if (kwargs.get("backend") or backend) == "auto" and dispatch.may_change():
        job = job.after(clear)  # The next call must ask again whether the GPU is free.
    return job


clear = kept.cache_clear
if hasattr(os, "register_at_fork"):  # A child cannot use its parent's GPU.
    os.register_at_fork(after_in_child=clear)


def _is_operand(value: Any) -> bool:
    """An array of no axes is none: it stands for a number, or a drop-in borrows it."""
    if type(value) is np.ndarray or arrays.on_device(value):
        return value.ndim > 0
    return isinstance(value, Guest)


def _relative(shape: tuple[int, ...], first: tuple[int, ...]) -> tuple[Any, ...] | None:
    """Return a shape in terms of the first array's, so that the key suits other sizes too.

    That is None if they are equal, and ``(2, ...)`` for an array of indices.
    """
    if shape == first:
        return None
    return (shape[0], ...) if shape[1:] == first else shape


def _can_keep(footprint: Footprint) -> bool:
    """Heights that are being trained must be read at each call."""
    return footprint._live is None and footprint._cells <= _MAX_CELLS


def _frozen(value: Any) -> tuple[type, Any]:
    """Return an option as its type, and a content that cannot change."""
    kind = type(value)
    if kind in CONSTANTS or isinstance(value, _NUMPY_CONSTANTS):
        return kind, value
    if kind in (tuple, list) and len(value) <= _MAX_ITEMS:
        return kind, tuple(map(_frozen, value))
    if kind is Footprint and _can_keep(value):
        return kind, (value, value._terms)  # A sum equals its mask, but allows more methods.
    is_array = kind is np.ndarray or arrays.on_device(value)
    if is_array and value.dtype.kind in "biuf" and value.size <= _MAX_CELLS:
        return np.ndarray, (value.shape, value.dtype, arrays.to_numpy(value).tobytes())
    raise NoKey


def _thawed(kind: type, content: Any) -> Any:
    if kind in (tuple, list):
        return kind(_thawed(*item) for item in content)
    if kind is np.ndarray:
        shape, dtype, data = content
        return np.frombuffer(data, dtype).reshape(shape)
    return content[0] if kind is Footprint else content


def _outside() -> int:
    """Return the stack level of the caller. A library's wrapper may stand between our frames."""
    frames = traceback.walk_stack(sys._getframe(1))
    ours = [frame.f_globals.get("__name__", "").startswith("gpumorph.") for frame, _ in frames]
    return next(n for n in range(len(ours) + 1) if not any(ours[n : n + 2])) + 1
