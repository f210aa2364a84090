"""Recognising a call that has been checked and planned before, and going straight to its work.

On an image of 512x512, checking and planning take as long as the kernel, and on a GPU far longer.
Both depend only on the arguments' values and on a description of the images. So the first call
keeps a script of what it did to its images, and later ones replay that. On small images,
it mostly serves other shapes too.

A function may be made of other repeatable ones. Whatever else it does to an image must go through
`perform`, and it must call `forget` if it looks at an image's values or has any other effect.
"""

import functools
import inspect
import os
import sys
import weakref
from collections.abc import Callable, Collection, Hashable, Sequence
from contextvars import ContextVar
from typing import Any, TypeVar

import numpy as np

from gpumorph import arrays, loans, settings, tracing
from gpumorph.arrays import Array
from gpumorph.backend.protocol import Routine
from gpumorph.calls import adapters
from gpumorph.footprints.footprint import Footprint
from gpumorph.planning.small import size_class

Function = TypeVar("Function", bound=Callable[..., Any])

_IMMUTABLE = frozenset((int, float, bool, str, type(None), type, range))
_HASHED = _IMMUTABLE | {Footprint}
_MAX_CELLS, _MAX_CALLS = 2**16, 64


class Script:
    """Actions on numbered arrays: first a call's own, then each action's results."""

    def __init__(self, operands: Sequence[Array]) -> None:
        self._numbers = {id(a): (weakref.ref(a), n) for n, a in enumerate(operands)}
        self._count = len(operands)
        self._actions: list[tuple[Routine, list[int], int | None, list[int]]] = []
        self._makers: dict[int, Any] = {}  # the actions that made arrays, and would take an `out`
        self._result: Any = None
        self._maker: Any = None
        self.only: Routine | None = None  # the one action, if calling that is all there is to do
        self.is_sound = True
        self.any_shape = True  # whether it serves all images of the same `small.size_class`
        # The shape and dtype of the result, if it can be made in any given `out`.
        self.makes: tuple[tuple[int, ...], np.dtype] | None = None

    def _number(self, array: Array) -> int:
        known, number = self._numbers.get(id(array), (lambda: None, 0))
        self.is_sound &= known() is array
        return number

    def add(
        self, action: Routine, images: Sequence[Array], out: Array, result: Any, fits: bool
    ) -> None:
        """Note what has been done. The action `fits` if it would have taken an `out`."""
        into = None if out is None else self._number(out)
        self._actions.append((action, [self._number(image) for image in images], into, []))
        for array in result if isinstance(result, tuple) else (result,):
            if self._numbers.get(id(array), (lambda: None,))[0]() is not array:
                self._numbers[id(array)] = weakref.ref(array), self._count
                if fits and array is result:
                    self._makers[self._count] = self._actions[-1]
            self._count += 1

    def finish(self, result: Any) -> None:
        parts = () if result is None else result if isinstance(result, tuple) else (result,)
        kept, own = [self._number(part) for part in parts], list(range(self._count - 1))
        self.is_sound &= bool(self._actions)
        self._result = kept if isinstance(result, tuple) else kept[0] if kept else None
        if kept and not isinstance(result, tuple) and kept[0] in self._makers:
            self._maker, self.makes = self._makers[kept[0]], (result.shape, result.dtype)
        for _, sources, into, spent in reversed(self._actions):
            spent += {*sources, into} - {*kept, None}  # type: ignore[arg-type]
            kept = [*kept, *spent]
        if self.makes and [entry[1:3] for entry in self._actions] == [(own, None)]:
            self.only = self._actions[0][0]
        del self._numbers, self._makers

    def join(self, outer: "Script", operands: Sequence[Array], result: Any) -> None:
        """Add this script, which has just run, to another. A single action goes in as itself."""
        (action, sources, into, _), *more = self._actions
        fits = self.makes is not None
        outer.any_shape &= self.any_shape
        if more:
            outer.add(self, operands, None, result, fits)
        else:
            out = None if into is None else operands[into]
            outer.add(action, [operands[source] for source in sources], out, result, fits)

    def __call__(self, operands: Sequence[Array], out: Array | None = None) -> Any:
        values, maker = [*operands], self._maker if out is not None else None
        for entry in self._actions:
            action, sources, into, spent = entry
            images: list[Array] = []
            for source in sources:
                images += (values[source],)
            result = action(
                images, out if entry is maker else None if into is None else values[into]
            )
            # An array that is known already keeps its first number.
            values += result if type(result) is tuple else (result if into is None else None,)
            for number in spent:
                values[number] = None
            del result, images
        wanted = self._result
        if type(wanted) is list:
            return tuple(values[number] for number in wanted)
        return None if wanted is None else values[wanted]


_script: ContextVar[Script | None] = ContextVar("gpumorph.script", default=None)


def note(
    action: Routine,
    images: Sequence[Array],
    out: Array | None,
    result: Any,
    fits: bool = True,
    any_shape: bool = True,
) -> None:
    """Add what has just been done to the script that is being written, if one is."""
    if (script := _script.get()) is not None:
        script.add(action, images, out, result, fits)
        script.any_shape &= any_shape


def perform(function: Callable[..., Array], *images: Array) -> Array:
    """Call a function of arrays that returns one, and suits any shape, as a part of the script."""
    token = _script.set(None)
    try:
        result = function(*images)
    finally:
        _script.reset(token)
    note(lambda given, _: function(*given), images, None, result, fits=False)
    return result


def forget() -> None:
    """Keep the call that is under way from being repeated by its script."""
    if (script := _script.get()) is not None:
        script.is_sound = False


def repeatable(
    function: Function,
    images: Collection[str],
    outputs: Collection[str],
    keeps_order: bool = True,
    is_native: bool = False,
) -> Function:
    """Give a function scripts. It reads the parameters named `images`, and writes `outputs`.

    If it `keeps_order`, its result lies in memory as a transposed image does.
    """
    writes: dict[int | str, bool] = {}
    for place, (name, parameter) in enumerate(inspect.signature(function).parameters.items()):
        if name in images or name in outputs:
            positional = parameter.kind is not parameter.KEYWORD_ONLY
            writes |= dict.fromkeys((name, place) if positional else (name,), name in outputs)
    parameters = tuple(inspect.signature(function).parameters)
    name = f"{function.__module__}:{function.__name__}"
    public = adapters.Public(name, parameters, tuple(images), tuple(outputs), is_native)
    scripts: dict[Hashable, Script] = {}
    if hasattr(os, "register_at_fork"):  # A child cannot use its parent's GPU.
        os.register_at_fork(after_in_child=scripts.clear)

    # The commonest call, of one small NumPy array and plain options, is recognised more quickly.
    shortcuts: dict[Hashable, Routine] = {}

    @functools.wraps(function)
    def run(*args: Any, **kwargs: Any) -> Any:
        if "torch._dynamo" in sys.modules:
            if sys.modules["torch"].compiler.is_dynamo_compiling():
                from gpumorph.calls.adapters import torch_operator

                return torch_operator.compiled(public, run, args, kwargs)
            if tracing.Dynamo.is_waiting():
                return sys.modules["torch"].compiler.disable(run)(*args, **kwargs)
        brief = None
        if args and type(image := args[0]) is np.ndarray and _script.get() is None:
            options = (*args[1:], *kwargs.values())
            kinds = (*map(type, options),)
            if _HASHED.issuperset(kinds):
                layout = size_class(image.shape, image.size), image.ndim, image.flags.num
                brief = settings.default_backend(), layout, image.dtype, options, kinds, *kwargs
                if (shortcut := shortcuts.get(brief)) is not None:
                    return shortcut((image,), None)

        key, shape, places, operands, loan = _described(writes, keeps_order, args, kwargs)
        if key is None:
            forget()
            return adapters.call(public, args, kwargs)
        script = scripts.get(key)
        if script is None and shape:
            script = scripts.get((key, shape))
        try:
            if script is not None:
                into = None if loan is None or script.makes is None else loan.make(*script.makes)
                result = (script.only or script)(operands, into)
                if brief and shape and script.any_shape:
                    if len(shortcuts) >= _MAX_CALLS:
                        shortcuts.clear()
                    if operands[0] is image:
                        shortcuts[brief] = script.only or script
                    elif not keeps_order:
                        shortcuts[brief] = functools.partial(_on_a_copy, script.only or script)
            else:
                given: dict[Any, Any] = {
                    **dict(enumerate(args)),
                    **kwargs,
                    **dict(zip(places, operands, strict=True)),
                }
                token = _script.set(script := Script(operands))
                try:
                    positional = [given.pop(place) for place in range(len(args))]
                    result = function(*positional, **given)
                finally:
                    _script.reset(token)
                script.finish(result)
                if script.is_sound:
                    if len(scripts) >= _MAX_CALLS:
                        scripts.clear()
                    scripts[key if script.any_shape or not shape else (key, shape)] = script
            if (outer := _script.get()) is not None:
                outer.is_sound &= script.is_sound and result is not None
                if outer.is_sound:
                    script.join(outer, operands, result)
            return result if loan is None else loan.hand_back(result)
        finally:
            if loan is not None:
                loan.end()

    vars(run).update(_public=public)
    adapters.REGISTRY[name] = public, run, function
    return run  # type: ignore[return-value]


def _on_a_copy(replay: Routine, images: Sequence[np.ndarray], out: None) -> Any:
    return replay((images[0].copy(),), out)


def _described(
    writes: dict[int | str, bool], keeps_order: bool, args: tuple[Any, ...], kwargs: dict[str, Any]
) -> tuple[Hashable | None, tuple[int, ...], list[int | str], list[Array], loans.Loan | None]:
    """Return all that decides what a call does, or None unless the call is a plain one.

    The shape of small NumPy arrays is left out of that key, and comes next. Then come the arrays'
    places, views of them, and the loan of any other library's. Types are part of the key, since
    1 == 1.0 == True.
    """
    parts: list[Any] = [settings.default_backend()]
    places: list[int | str] = []
    operands: list[Array] = []
    foreign = False
    for place, value in (*enumerate(args), *kwargs.items()) if kwargs else enumerate(args):
        kind = type(value)
        if kind in _IMMUTABLE or (kind is Footprint and value._is_small and value._live is None):
            parts += place, kind, value
        elif place in writes and not (writes[place] and isinstance(value, np.dtype)):
            places += (place,)
            operands += (value,)
            foreign = foreign or kind not in arrays.PLAIN
        elif (content := _content(value)) is not None:
            parts += place, kind, content
        else:
            return None, (), places, operands, None
    if not operands:
        return None, (), places, operands, None

    loan = None
    if foreign:
        loan = loans.borrow(operands, [*map(writes.__getitem__, places)])
        if loan is None:
            return None, (), places, operands, None
        operands = loan.views
    first, number = operands[0], 0
    shape = first.shape
    small = type(first) is np.ndarray and not foreign and size_class(shape, first.size)
    for array in operands:
        place, flags, host = places[number], array.flags, type(array) is np.ndarray
        if not (flags.c_contiguous and array.size and array.ndim):
            # Copying a small view is far quicker than planning for it.
            if not (small and host and array.shape == shape) or (
                any(map(writes.__getitem__, places)) or (keeps_order and arrays.memory_order(array))
            ):
                if loan is not None:
                    loan.end()
                return None, (), places, operands, None
            array = operands[number] = array.copy()
            flags = array.flags
        parts += place, array.dtype, (flags.writeable, flags.aligned) if host else array.device.id
        if number:
            parts += (array.shape == shape or (shape, array.shape),)
            for other, before in zip(places, operands[:number], strict=False):
                meet = (writes[place] or writes[other]) and arrays.may_overlap(array, before)
                parts += (2 if array is before else meet,)
        number += 1  # noqa: SIM113
    return (*parts, first.ndim, small or shape), shape if small else (), places, operands, loan


def _content(value: Any) -> Any:
    """Return a key for an option that could be changed, or is made of parts."""
    if isinstance(value, np.dtype | np.generic):
        return value if isinstance(value, np.dtype) else value.tobytes()
    if type(value) in (tuple, list):
        inner = [
            (type(v), v if type(v) in _IMMUTABLE else _content(v)) for v in value[: _MAX_CELLS + 1]
        ]
        known = all(kind in _IMMUTABLE or content is not None for kind, content in inner)
        return tuple(inner) if known and len(value) <= _MAX_CELLS else None
    if arrays.is_plain_kind(value) and value.size <= _MAX_CELLS and value.dtype.kind in "biuf":
        return (
            value.shape,
            value.dtype,
            (value if type(value) is np.ndarray else arrays.to_numpy(value)).tobytes(),
        )
    return None
