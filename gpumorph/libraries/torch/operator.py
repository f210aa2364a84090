"""Every function as one custom operator of PyTorch's, which tracers record and then run for real.

The operator takes a call's tensors, and a text with the function's name and its other arguments.
That text is a plain literal, so an exported program holds all that it needs. Dynamo follows `call`
and `_text`, which must stay simple.
"""

import ast
import contextlib
import functools
import importlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any

import numpy as np
import torch
from torch.fx.experimental.symbolic_shapes import guard_scalar

from gpumorph.libraries.interface import (
    Arguments,
    PublicFunction,
    Unreadable,
    as_dtype,
    narrowed,
    stand_in,
)
from gpumorph.libraries.torch import tracing

_MODULES = ("gpumorph.operators.", "gpumorph.ndimage.", "gpumorph.skimage.", "gpumorph.calls.")


def call(function: PublicFunction, given: Arguments) -> Any:
    tensors: list[Any] = []
    text = ""
    out = given.get("out")
    for name, value in given.items():
        if name in function.outputs and isinstance(value, torch.Tensor | np.ndarray):
            if not (function.is_native and isinstance(value, torch.Tensor)):
                raise TypeError(
                    f"{name} cannot be written to while a call is traced; use the result"
                )
        else:
            text += f"'{name}': {_text(function, value, tensors)}, "
    found = torch.ops.gpumorph.call(tensors, f"('{function.name}', {{{text}}})")
    if isinstance(found, torch.fx.Proxy):  # FX does not know how many results there are.
        paired = given.get("return_indices") or given.get("return_count")
        found = (
            [found[0], found[1]] if paired and given.get("return_distances", True) else [found[0]]
        )
    if out is not None:
        is_known = isinstance(found[0], torch.Tensor)
        if is_known and (out.dtype != found[0].dtype or out.shape != found[0].shape):
            raise TypeError("out must have the dtype and the shape of the result")
        found = [out.copy_(found[0]), *found[1:]]
    return tuple(found) if len(found) > 1 else found[0]


def _text(function: PublicFunction, value: Any, tensors: list[Any]) -> str:
    """Return an argument as a literal, in which a tuple names a kind and a list is a sequence."""
    if isinstance(value, torch.Tensor | torch.fx.Proxy | np.ndarray):
        tensors.append(torch.asarray(value.copy()) if isinstance(value, np.ndarray) else value)
        return f"('tensor', {len(tensors) - 1})"
    if isinstance(value, function.footprint_class):
        live = None if value._live is None else _text(function, value._live, tensors)
        return f"('footprint', {_footprint_text(value._as_text, value._identity)}, {live})"
    if isinstance(value, tuple | list | range):
        return "[" + "".join([f"{_text(function, item, tensors)}, " for item in value]) + "]"
    # A number that the tracer has made symbolic is pinned to its value.
    if isinstance(value, int | torch.SymInt):
        return f"{guard_scalar(value)}"
    if isinstance(value, float | torch.SymFloat):
        return f"('float', '{guard_scalar(value)}')"
    return _constant_text(value)


@torch.compiler.assume_constant_result
def _constant_text(value: Any) -> str:
    if value is None or isinstance(value, str):
        return repr(value)
    if isinstance(value, np.generic):
        return f"('float', '{value.item()}')" if value.dtype.kind == "f" else repr(value.item())
    return repr(np.dtype(as_dtype(value)).name)


@torch.compiler.assume_constant_result
def _footprint_text(as_text: Callable[[], str], identity: str) -> str:
    """Reading the footprint's `identity` makes Dynamo compile anew for another."""
    return as_text()


@functools.lru_cache(maxsize=256)
def _parsed(text: str) -> tuple[PublicFunction, Arguments]:
    path, given = ast.literal_eval(text)
    module, _, name = path.partition(":")
    if not module.startswith(_MODULES):  # The text may come from a file.
        raise ValueError(f"{path} is no function of gpumorph's")
    return getattr(importlib.import_module(module), name)._function, given


def _arguments(
    function: PublicFunction, given: Arguments, tensor: Callable[[str, int], Any]
) -> Arguments:
    """Return the arguments that literals stand for. `tensor` takes a parameter and a number."""

    def value(name: str, literal: Any) -> Any:
        if isinstance(literal, list):
            return tuple(value(name, item) for item in literal)
        if not isinstance(literal, tuple):
            return literal
        kind, content, *live = literal
        if kind == "footprint":
            found = function.footprint_class._from_text(repr(content))
            return found if live == [None] else found._with_heights(value(name, live[0]))
        return float(content) if kind == "float" else tensor(name, content)

    return {name: value(name, literal) for name, literal in given.items()}


def _run(text: str, tensors: list[torch.Tensor]) -> list[torch.Tensor]:
    function, given = _parsed(text)
    first = max(tensors, key=lambda tensor: tensor.device.type != "cpu")

    def beside(name: str, number: int) -> torch.Tensor:
        return tensors[number].to(first.device) if name in function.images else tensors[number]

    found = function.call((), _arguments(function, given, beside))
    return [
        torch.asarray(part) if isinstance(part, np.ndarray) else part
        for part in (found if isinstance(found, tuple) else (found,))
    ]


@contextlib.contextmanager
def _within(flag: ContextVar[bool]) -> Iterator[None]:
    token = flag.set(True)
    try:
        yield
    finally:
        flag.reset(token)


# Some calls wait for the device, which no graph allows.
_UNSAFE = (torch.Tag.cudagraph_unsafe,)


@torch.library.custom_op("gpumorph::call", mutates_args=(), tags=_UNSAFE)
def _call(tensors: list[torch.Tensor], text: str) -> list[torch.Tensor]:
    with _within(tracing.in_operator):
        return [part.contiguous() for part in _run(text, [tensor.detach() for tensor in tensors])]


def _numpy_dtype(tensor: torch.Tensor) -> np.dtype:
    return np.dtype(
        "float32" if tensor.dtype == torch.bfloat16 else str(tensor.dtype).removeprefix("torch.")
    )


def _trial(
    text: str, tensors: list[torch.Tensor]
) -> tuple[PublicFunction, Arguments, torch.Tensor]:
    """Return the function, arguments of one pixel, and the image."""
    function, given = _parsed(text)
    images = []

    def one_pixel(name: str, number: int) -> np.ndarray:
        tensor = tensors[number]
        images.extend([tensor] * (name in function.images))
        return stand_in(function, name, tensor.shape, _numpy_dtype(tensor))

    return function, _arguments(function, given, one_pixel), max(images, key=torch.Tensor.dim)


@_call.register_fake
def _(tensors: list[torch.Tensor], text: str) -> list[torch.Tensor]:
    function, trial, image = _trial(text, tensors)
    found = [
        image.new_empty(shape, dtype=getattr(torch, dtype.name))
        for shape, dtype in function.results(trial, tuple(image.shape))
    ]
    if image.dtype is torch.bfloat16:
        found[0] = narrowed(function, found[0], torch.float32, torch.Tensor.bfloat16)
    return found


@torch.library.custom_op("gpumorph::gradients", mutates_args=(), tags=_UNSAFE)
def _gradients(
    tensors: list[torch.Tensor], wanted: list[int], text: str, cotangent: torch.Tensor
) -> list[torch.Tensor]:
    """A recorded call keeps only its arguments, so the winners are found now."""

    def result(*some: torch.Tensor) -> torch.Tensor:
        given = dict(zip(wanted, some, strict=True))
        return _run(text, [given.get(number, tensor) for number, tensor in enumerate(tensors)])[0]

    tensors = [tensor.detach() for tensor in tensors]
    found = torch.func.vjp(result, *(tensors[number] for number in wanted))[1](cotangent)
    return [part.clone(memory_format=torch.contiguous_format) for part in found]


@_gradients.register_fake
def _(
    tensors: list[torch.Tensor], wanted: list[int], text: str, cotangent: torch.Tensor
) -> list[torch.Tensor]:
    return [tensors[number].new_empty(tensors[number].shape) for number in wanted]


def _prepare(ctx: Any, inputs: tuple[list[torch.Tensor], str], output: list[torch.Tensor]) -> None:
    tensors, ctx.text = inputs
    ctx.wanted = [number for number, tensor in enumerate(tensors) if tensor.requires_grad]
    ctx.save_for_backward(*tensors)
    if _parsed(ctx.text)[0].gives_distances:
        ctx.mark_non_differentiable(*output)
    elif output[0].is_floating_point():
        function, trial, _ = _trial(ctx.text, tensors)
        if not function.has_gradient(trial):
            raise Unreadable.because("this operator has no gradient", "it requires grad")


def _backward(ctx: Any, cotangents: list[torch.Tensor]) -> tuple[list[Any], None]:
    tensors = list(ctx.saved_tensors)
    is_again = torch.is_grad_enabled()
    if all(type(tensor) in (torch.Tensor, torch.nn.Parameter) for tensor in tensors):
        # A mode that watches real tensors would run `_gradients` where nothing can differentiate.
        with torch.enable_grad(), _within(tracing.in_backward):
            tensors = [tensor.view_as(tensor) for tensor in tensors]
            wanted = [tensors[number] for number in ctx.wanted]
            result = _run(ctx.text, tensors)[0]
            found = torch.autograd.grad(result, wanted, cotangents[0], create_graph=is_again)
    else:
        found = _gradients(tensors, ctx.wanted, ctx.text, cotangents[0])
    known = dict(zip(ctx.wanted, found, strict=True))
    return [known.get(number) for number in range(len(ctx.saved_tensors))], None


_call.register_autograd(_backward, setup_context=_prepare)


@_call.register_vmap
def _(
    info: Any, dims: tuple[list[int | None], None], tensors: list[torch.Tensor], text: str
) -> Any:
    """A batch of images is one call with one more axis. Any other batch is a loop."""
    (function, given) = _parsed(text)
    batched = dims[0]
    leading = [
        x if dim is None else x.movedim(dim, 0) for x, dim in zip(tensors, batched, strict=True)
    ]
    ranks = set()
    is_one_call = function.is_native

    def stacked(name: str, number: int) -> torch.Tensor:
        nonlocal is_one_call
        tensor = leading[number]
        is_batched = batched[number] is not None
        if name not in function.images:
            is_one_call &= not is_batched
            return tensor
        ranks.add(tensor.ndim - is_batched)
        return tensor if is_batched else tensor.expand(info.batch_size, *tensor.shape)

    arguments = _arguments(function, given, stacked)
    is_one_call &= len(ranks) == 1 and 0 < (rank := min(ranks)) < 8
    if is_one_call and (whole := function.batched(arguments, rank)) is not None:
        found = function.call((), whole)
        parts = list(found) if isinstance(found, tuple) else [found]
        return parts, [int(part.ndim > rank + 1) for part in parts]
    each = [
        _run(text, [x if dim is None else x[n] for x, dim in zip(leading, batched, strict=True)])
        for n in range(info.batch_size)
    ]
    return [torch.stack(parts) for parts in zip(*each, strict=True)], [0] * len(each[0])
