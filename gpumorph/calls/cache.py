"""The one cache of repeated calls.

On an image of 512x512, checking and planning take as long as the kernel, and on a GPU far longer.
So each call is reduced to a key, and its job is made from that key alone. Since a public function
sees nothing else, an earlier call cannot change what a later one does.

`gpumorph.caches` bounds the bytes that the keys and the jobs keep alive.
"""

import itertools
import math
import os
import warnings
from collections.abc import Sequence
from types import EllipsisType
from typing import Any, Protocol

import numpy as np

from gpumorph import arrays, caches, dispatch, settings, validation
from gpumorph.arrays import Array
from gpumorph.calls.job import Job
from gpumorph.calls.operands import Operand, check_writable, layout_of
from gpumorph.footprints.footprint import Footprint
from gpumorph.libraries.interface import Arguments, Guest
from gpumorph.planning import small
from gpumorph.planning.planner import NeedsShape

# Where an argument stands in a call: its position, or its keyword.
Place = int | str
# An array's shape in a key, in terms of the first array's. See `_relative_shape`.
_RelativeShape = tuple[int | EllipsisType, ...] | None

# Values of these types cannot change, and hold no array.
CONSTANTS = frozenset((int, float, bool, str, type(None), type, range))
# Values of these types stand in a key as they are.
OWN_KEYS = CONSTANTS | {Footprint}
_NUMPY_CONSTANTS = (np.dtype, np.number, np.bool_)

_MAX_JOBS = 512
_MAX_CELLS = 2**22  # A larger mask is not worth the memory that keeping it would take.
_MAX_ITEMS = 2**16  # the longest list or tuple that becomes part of a key


class Translator(Protocol):
    """What the cache needs of a public function. `calls.function.Function` implements it."""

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
    """Return the job for a call, and the arrays that the job takes.

    With `keep=False` the job is made anew and is not cached, so its options need not be hashable.
    """
    # This runs on every call, so the parts of the key are plain tuples. `kept` describes them.
    given: list[Array] = []
    values = [*args, *kwargs.values()]
    for index, place in enumerate((*range(len(args)), *kwargs)):
        value = values[index]
        # A sum of footprints equals its mask, so `_frozen` must add its terms to the key.
        if type(value) in OWN_KEYS and not (type(value) is Footprint and value._terms):
            continue
        # Heights are an operand only once they have been borrowed. Plain ones are an option.
        if _is_operand(value) if place in function.is_written else isinstance(value, Guest):
            if function.is_written.get(place):
                check_writable(value)
            relative = _relative_shape(value.shape, given[0].shape) if given else None
            values[index] = (Operand, relative, value.dtype, layout_of(value))
            given.append(value)
        elif function.needs_borrowing(place, value):
            raise NoKey
        else:
            values[index] = _frozen(value) if keep else (object, value)

    if kwargs:
        kwargs = dict(zip(kwargs, values[len(args) :], strict=True))
        values = values[: len(args)]

    backend = settings.default_backend()
    make = kept if keep else _make_job
    shape = given[0].shape if given else ()

    # A small image first tries the job that serves all small images.
    bound = small.bound(shape, math.prod(shape))
    if bound is not None:
        job = make(function, backend, bound, *values, **kwargs)
        if job is not None:
            return job, given
    return make(function, backend, small.Extent(shape), *values, **kwargs), given


@caches.bounded(maxsize=_MAX_JOBS, typed=True)  # Types count, since 1 == 1.0 == True.
def kept(
    function: Translator, backend: str | None, extent: small.Extent, /, *args: Any, **kwargs: Any
) -> Any:
    """Return the job for a key, from the cache if it is there.

    The parameters are the whole key: the function, the default backend, the first array's extent,
    and the arguments. Among the arguments, an array has become `(Operand, shape, dtype, layout)`,
    and any other value that could change has become `(type, content)`.

    The result is None if `extent` stands for all small images and no one job could serve them all.
    """
    footprints = [value for value in (*args, *kwargs.values()) if type(value) is Footprint]
    if not all(map(_can_keep, footprints)):
        raise NoKey
    return _make_job(function, backend, extent, *args, **kwargs)


def _make_job(
    function: Translator, backend: str | None, extent: small.Extent, /, *args: Any, **kwargs: Any
) -> Any:
    """Turn a key back into arguments, and translate the call. See `kept` for the parameters."""
    first_shape, size_class = extent
    array_numbers = itertools.count()
    array_count = sum(map(_stands_for_array, (*args, *kwargs.values())))

    def restored(place: Place, value: Any) -> Any:
        if _stands_for_array(value):
            _, relative, dtype, layout = value
            shape = _absolute_shape(relative, first_shape)
            size = math.prod(shape) if size_class is None else size_class.most_pixels
            return Operand(next(array_numbers), array_count, shape, size, dtype, layout, size_class)
        if type(value) is tuple:
            return _thawed(*value)
        if function.needs_borrowing(place, value):  # A drop-in takes a number as an image.
            raise NoKey
        return value

    args = tuple(restored(position, value) for position, value in enumerate(args))
    kwargs = {name: restored(name, value) for name, value in kwargs.items()}
    try:
        job = function.translate(*args, **kwargs)
    except (NeedsShape, TypeError, ValueError, RuntimeError):
        if size_class is not None:
            return None  # The true shape may succeed, and gives the true error if it does not.
        caches.make_room()  # The attempt with the small shape has left its key behind.
        raise

    # Room is made only once in a call, or else its two keys could evict each other forever.
    # Even a job that is not kept needs room, since the backends' caches keep its steps.
    caches.make_room()

    by_name = dict(zip(function.parameters, args, strict=False)) | kwargs
    message = function.warning(by_name)
    if message:
        job = job.after(lambda: warnings.warn(message, stacklevel=validation.callers_stacklevel()))
    if (kwargs.get("backend") or backend) == "auto" and dispatch.may_change():
        job = job.after(clear)  # The next call must ask again whether the GPU is free.
    return job


clear = kept.cache_clear
if hasattr(os, "register_at_fork"):  # A child cannot use its parent's GPU.
    os.register_at_fork(after_in_child=clear)


def _is_operand(value: Any) -> bool:
    """Tell whether a value is an array that a job can take as it is.

    An array of no axes is no operand: it stands for a number, or a drop-in borrows it first.
    """
    if type(value) is np.ndarray or arrays.on_device(value):
        return value.ndim > 0
    return isinstance(value, Guest)


def _stands_for_array(key_part: object) -> bool:
    return type(key_part) is tuple and key_part[0] is Operand


def _relative_shape(shape: tuple[int, ...], first: tuple[int, ...]) -> _RelativeShape:
    """Return a shape in terms of the first array's, so that the key suits other sizes too.

    The result is None if the shapes are equal, and ``(n, ...)`` for a stack of n arrays of the
    first shape, such as an array of indices. Any other shape stays as it is.
    """
    if shape == first:
        return None
    if shape[1:] == first:
        return (shape[0], ...)
    return shape


def _absolute_shape(relative: _RelativeShape, first: tuple[int, ...]) -> tuple[int, ...]:
    """Undo `_relative_shape`."""
    if relative is None:
        return first
    lengths = tuple(length for length in relative if not isinstance(length, EllipsisType))
    if ... in relative:
        return (*lengths, *first)
    return lengths


def _can_keep(footprint: Footprint) -> bool:
    """Tell whether a footprint may be cached. Trained heights must be read at each call."""
    return footprint._live is None and footprint._cells <= _MAX_CELLS


def _frozen(value: Any) -> tuple[type, Any]:
    """Return an option as its type and a content that cannot change, or raise `NoKey`."""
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
    """Undo `_frozen`. An array comes back as a read-only NumPy array."""
    if kind in (tuple, list):
        return kind(_thawed(*item) for item in content)
    if kind is np.ndarray:
        shape, dtype, data = content
        return np.frombuffer(data, dtype).reshape(shape)
    if kind is Footprint:
        footprint, _terms = content
        return footprint
    return content
