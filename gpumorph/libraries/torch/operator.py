"""Every function as one custom operator of PyTorch's, which tracers record and then run for real.

The operator takes a call's tensors, and a text with the function's name and its other arguments.
That text is a plain literal, so an exported program holds all that it needs. Its form is
``('module:function', {'parameter': literal, ...})``, where a literal is one of these:

- None, a bool, an int or a string, which stands for itself. A dtype is written as its name.
- A list of literals, for any sequence.
- ``('float', '1.5')``. The number is a string, since inf and nan are no literals.
- ``('tensor', index)``, with an index into the operator's tensors.
- ``('footprint', parts, heights)``. `heights` is None, or the literal of a tensor of live heights.

Stored programs hold such texts, so their form must not change. Dynamo traces `call`,
`_compiles_as_gathers` and `_text`, which must stay simple.
"""

import ast
import contextlib
import importlib
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np
import torch
from torch.fx.experimental.symbolic_shapes import GuardOnDataDependentSymNode, guard_scalar

from gpumorph import arrays, caches
from gpumorph.libraries.interface import (
    Arguments,
    PublicFunction,
    Unreadable,
    as_dtype,
    narrowed,
    stand_in,
)
from gpumorph.libraries.torch import tracing

# A text may name a function only within these packages.
_MODULES = ("gpumorph.operators.", "gpumorph.ndimage.", "gpumorph.skimage.", "gpumorph.calls.")


def call(function: PublicFunction, given: Arguments) -> Any:
    """Record a call as the custom operator, and return its results."""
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

    text = f"('{function.name}', {{{text}}})"
    if _compiles_as_gathers(function, given):
        found = _as_gathers(tensors, text)
    else:
        found = torch.ops.gpumorph.call(tensors, text)
    if isinstance(found, torch.fx.Proxy):  # FX does not know how many results there are.
        wants_extra = given.get("return_indices") or given.get("return_count")
        is_pair = wants_extra and given.get("return_distances", True)
        found = [found[0], found[1]] if is_pair else [found[0]]

    if out is not None:
        is_known = isinstance(found[0], torch.Tensor)
        if is_known and (out.dtype != found[0].dtype or out.shape != found[0].shape):
            raise TypeError("out must have the dtype and the shape of the result")
        found = [out.copy_(found[0]), *found[1:]]
    return tuple(found) if len(found) > 1 else found[0]


def _compiles_as_gathers(function: PublicFunction, given: Arguments) -> bool:
    """Tell whether `torch.compile` should see a call's gathers, if it needs a gradient.

    It can then fuse them with their neighbours, and the winners are found once and not twice. This
    suits the flat operators, unless iterations would make the graph long. An exported program keeps
    the whole call, which later releases are free to compute in other ways.
    """
    if not torch.compiler.is_dynamo_compiling() or torch.compiler.is_exporting():
        return False
    if "heights" not in function.parameters or not torch.is_grad_enabled():
        return False
    # A method that is asked for is checked by planning it, which needs the image's true shape.
    return given.get("iterations", 1) == 1 and given.get("method", "auto") == "auto"


@torch.compiler.allow_in_graph
def _as_gathers(tensors: list[torch.Tensor], text: str) -> list[torch.Tensor]:
    """Make a call as autograd sees it in eager mode. Only the search for winners is opaque."""
    if len({tensor.device for tensor in tensors}) == 1:
        # A mask cannot be read until the graph runs, and a symbolic length may fail a check of
        # shapes or depend on values. The whole call serves those, and raises any true error.
        obstacles = (Unreadable, ValueError, GuardOnDataDependentSymNode)
        with contextlib.suppress(*obstacles), _within(tracing.as_gathers):
            return _run(text, tensors)
    return torch.ops.gpumorph.call(tensors, text)


def _text(function: PublicFunction, value: Any, tensors: list[Any]) -> str:
    """Return an argument as a literal, and append the arrays within it to `tensors`."""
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
    """Return the literal for None, a string, a NumPy scalar or a dtype."""
    if value is None or isinstance(value, str):
        return repr(value)
    if isinstance(value, np.generic):
        return f"('float', '{value.item()}')" if value.dtype.kind == "f" else repr(value.item())
    return repr(np.dtype(as_dtype(value)).name)


@torch.compiler.assume_constant_result
def _footprint_text(as_text: Callable[[], str], identity: str) -> str:
    """Return a footprint's literal.

    `identity` is unused. Reading it makes Dynamo compile anew for a different footprint.
    """
    return as_text()


@caches.bounded(maxsize=256)
def _parsed(text: str) -> tuple[PublicFunction, Arguments]:
    """Return the function that a text names, and the literal of each argument."""
    path, literals = ast.literal_eval(text)
    module, _, name = path.partition(":")
    if not module.startswith(_MODULES):  # The text may come from a file.
        raise ValueError(f"{path} is no function of gpumorph's")
    return getattr(importlib.import_module(module), name)._function, literals


def _arguments(
    function: PublicFunction, literals: Arguments, get_tensor: Callable[[str, int], Any]
) -> Arguments:
    """Return the arguments that literals stand for.

    `get_tensor` takes a parameter's name and a tensor's index, and returns the value to pass.
    """

    def value(name: str, literal: Any) -> Any:
        if isinstance(literal, list):
            return tuple(value(name, item) for item in literal)
        if not isinstance(literal, tuple):
            return literal

        kind, content, *rest = literal
        if kind == "footprint":
            footprint = function.footprint_class._from_text(repr(content))
            heights = rest[0]
            return footprint if heights is None else footprint._with_heights(value(name, heights))
        if kind == "float":
            return float(content)
        return get_tensor(name, content)

    return {name: value(name, literal) for name, literal in literals.items()}


def _run(text: str, tensors: list[torch.Tensor]) -> list[torch.Tensor]:
    """Make the call that a text describes."""
    function, literals = _parsed(text)
    # The images go to the device of the first tensor that is not on the CPU, if there is one.
    leader = max(tensors, key=lambda tensor: tensor.device.type != "cpu")

    def beside_leader(name: str, index: int) -> torch.Tensor:
        return tensors[index].to(leader.device) if name in function.images else tensors[index]

    found = function.call((), _arguments(function, literals, beside_leader))
    parts = found if isinstance(found, tuple) else (found,)
    return [torch.asarray(part) if isinstance(part, np.ndarray) else part for part in parts]


@contextlib.contextmanager
def _within(flag: ContextVar[bool]) -> Iterator[None]:
    """Set a flag for the length of a ``with`` block."""
    token = flag.set(True)
    try:
        yield
    finally:
        flag.reset(token)


# Some calls wait for the device, which no CUDA graph allows.
_UNSAFE = (torch.Tag.cudagraph_unsafe,)


@torch.library.custom_op("gpumorph::call", mutates_args=(), tags=_UNSAFE)
def _call(tensors: list[torch.Tensor], text: str) -> list[torch.Tensor]:
    with _within(tracing.in_operator):
        detached = [tensor.detach() for tensor in tensors]
        return [part.contiguous() for part in _run(text, detached)]


def _numpy_dtype(tensor: torch.Tensor) -> np.dtype:
    """Return a tensor's dtype as NumPy's. bfloat16 is computed in float32."""
    if tensor.dtype == torch.bfloat16:
        return np.dtype(np.float32)
    return np.dtype(str(tensor.dtype).removeprefix("torch."))


class _Trial(NamedTuple):
    """A call on images of one pixel, from which a tracer learns of the real call's results."""

    function: PublicFunction
    arguments: Arguments
    image: torch.Tensor  # the first of the real images that have the most axes


def _trial(text: str, tensors: list[torch.Tensor]) -> _Trial:
    function, literals = _parsed(text)
    images = []
    named = []

    def one_pixel(name: str, index: int) -> np.ndarray:
        tensor = tensors[index]
        if name in function.images:
            images.append(tensor)
        named.append((name, tensor))
        return stand_in(function, name, tensor.shape, _numpy_dtype(tensor))

    arguments = _arguments(function, literals, one_pixel)
    image = max(images, key=torch.Tensor.dim)
    for name, tensor in named:
        tracing.check_has_values(name, tensor, image)
    return _Trial(function, arguments, image)


@_call.register_fake
def _fake_call(tensors: list[torch.Tensor], text: str) -> list[torch.Tensor]:
    """Return tensors with the results' shapes and dtypes, and no values."""
    function, trial, image = _trial(text, tensors)
    found = [
        image.new_empty(shape, dtype=getattr(torch, dtype.name))
        for shape, dtype in function.results(trial, tuple(image.shape))
    ]
    if image.dtype is torch.bfloat16:
        found[0] = narrowed(function, found[0], torch.float32, torch.Tensor.bfloat16)
    return found


def _pulled_back(
    text: str,
    tensors: list[torch.Tensor],
    wanted: list[int],
    cotangent: torch.Tensor,
    create_graph: bool,
) -> Sequence[torch.Tensor]:
    """Make a call under autograd, and return the gradients of the tensors that are `wanted`."""
    inputs = [tensors[index] for index in wanted]
    result = _run(text, tensors)[0]
    if not result.requires_grad:  # With no iterations, for one, the heights play no part.
        return [torch.zeros_like(tensor) for tensor in inputs]
    return torch.autograd.grad(
        result, inputs, cotangent, create_graph=create_graph, materialize_grads=True
    )


@torch.library.custom_op("gpumorph::gradients", mutates_args=(), tags=_UNSAFE)
def _gradients(
    tensors: list[torch.Tensor], wanted: list[int], text: str, cotangent: torch.Tensor
) -> list[torch.Tensor]:
    """Return the gradients of the tensors whose indices are `wanted`.

    A recorded call keeps only its arguments, so the winners are found now.
    """
    # PyTorch turns autograd off within an operator, and leaving inference mode turns it on again.
    # `torch.func.vjp` would serve too, but takes longer than a small image's whole gradient.
    with torch.inference_mode(False), _within(tracing.in_operator):
        varied = [
            tensor.detach().requires_grad_(index in wanted) for index, tensor in enumerate(tensors)
        ]
        found = _pulled_back(text, varied, wanted, cotangent, create_graph=False)
    return [part.clone(memory_format=torch.contiguous_format) for part in found]


@_gradients.register_fake
def _fake_gradients(
    tensors: list[torch.Tensor], wanted: list[int], text: str, cotangent: torch.Tensor
) -> list[torch.Tensor]:
    return [tensors[index].new_empty(tensors[index].shape) for index in wanted]


def _setup_context(
    ctx: Any, inputs: tuple[list[torch.Tensor], str], output: list[torch.Tensor]
) -> None:
    """Keep what `_backward` needs, and refuse a result of floats that has no gradient."""
    tensors, ctx.text = inputs
    ctx.wanted = [index for index, tensor in enumerate(tensors) if tensor.requires_grad]
    ctx.save_for_backward(*tensors)

    function, _ = _parsed(ctx.text)
    if function.gives_distances:
        ctx.mark_non_differentiable(*output)
    elif output[0].is_floating_point():
        trial = _trial(ctx.text, tensors)
        if not function.has_gradient(trial.arguments):
            raise Unreadable.because("this operator has no gradient", "it requires grad")


def _backward(ctx: Any, cotangents: list[torch.Tensor]) -> tuple[list[Any], None]:
    """Return a gradient or None for each tensor, and None for the text."""
    tensors = list(ctx.saved_tensors)
    wants_higher_order = torch.is_grad_enabled()
    if all(type(tensor) in (torch.Tensor, torch.nn.Parameter) for tensor in tensors):
        # Real tensors are differentiated here. A dispatch mode that watches them would run
        # `_gradients` at a level where nothing can differentiate.
        with torch.enable_grad(), _within(tracing.as_gathers):
            tensors = [tensor.view_as(tensor) for tensor in tensors]
            found = _pulled_back(ctx.text, tensors, ctx.wanted, cotangents[0], wants_higher_order)
    else:
        found = _gradients(tensors, ctx.wanted, ctx.text, cotangents[0])

    by_index = dict(zip(ctx.wanted, found, strict=True))
    return [by_index.get(index) for index in range(len(ctx.saved_tensors))], None


_call.register_autograd(_backward, setup_context=_setup_context)


@_call.register_vmap
def _batched_call(
    info: Any, dims: tuple[list[int | None], None], tensors: list[torch.Tensor], text: str
) -> tuple[list[torch.Tensor], list[int]]:
    """The rule for `vmap`. Return the results, and the axis of the batch in each.

    A batch of images is one call with one more axis. Any other batch is a loop.
    """
    function, literals = _parsed(text)
    batch_axes, _ = dims
    is_batched = [axis is not None for axis in batch_axes]
    batch_first = [
        tensor if axis is None else tensor.movedim(axis, 0)
        for tensor, axis in zip(tensors, batch_axes, strict=True)
    ]

    image_ranks = set()  # without the batch's axis
    has_batched_option = False

    def stacked(name: str, index: int) -> torch.Tensor:
        nonlocal has_batched_option
        tensor = batch_first[index]
        if name not in function.images:
            if is_batched[index]:
                has_batched_option = True
            return tensor
        if is_batched[index]:
            image_ranks.add(tensor.ndim - 1)
            return tensor
        image_ranks.add(tensor.ndim)
        return tensor.expand(info.batch_size, *tensor.shape)

    arguments = _arguments(function, literals, stacked)
    if function.is_native and not has_batched_option and len(image_ranks) == 1:
        (rank,) = image_ranks
        whole = function.batched(arguments, rank) if 0 < rank < arrays.MAX_RANK else None
        if whole is not None:
            found = function.call((), whole)
            parts = list(found) if isinstance(found, tuple) else [found]
            # An array of indices has an axis of its own in front of the batch's.
            return parts, [1 if part.ndim > rank + 1 else 0 for part in parts]

    results = []
    for item in range(info.batch_size):
        slices = [
            tensor[item] if is_batched[index] else tensor
            for index, tensor in enumerate(batch_first)
        ]
        results.append(_run(text, slices))
    parts = [torch.stack(column) for column in zip(*results, strict=True)]
    return parts, [0] * len(results[0])
