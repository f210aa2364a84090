"""Calls whose arguments are more than memory: labelled arrays, and those that are being traced."""

import inspect
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

from gpumorph import foreign, tracing
from gpumorph.footprints.footprint import Footprint


class Public(NamedTuple):
    """A function as its callers know it."""

    name: str  # its module and its own, with a colon between
    parameters: tuple[str, ...]
    images: Collection[str]
    outputs: Collection[str]
    is_native: bool

    def named(self, args: tuple[Any, ...], kwargs: dict[str, Any]) -> dict[str, Any]:
        return {**dict(zip(self.parameters, args, strict=False)), **kwargs}


# By name, each function as its callers have it, and without its scripts and adapters.
REGISTRY: dict[str, tuple[Public, Callable[..., Any], Callable[..., Any]]] = {}


def parts_of(value: Any) -> list[Any]:
    """Return an argument, or the arrays that it may hold."""
    if isinstance(value, Footprint):
        return [value._live]
    if isinstance(value, tuple | list) and len(value) <= 64:
        return [part for item in value for part in parts_of(item)]
    return [value]


def call(public: Public, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    """Call a function in the way that its arguments need."""
    _, outer, plain = REGISTRY[public.name]
    parts = [part for value in (*args, *kwargs.values()) for part in parts_of(value)]
    if public.is_native and any(map(foreign.is_labelled, parts)):
        from gpumorph.calls.adapters import labelled

        return labelled.call(public, outer, _bound(plain, args, kwargs))
    if any(map(tracing.is_jax_tracer, parts)):
        from gpumorph.calls.adapters import jax_callback

        return jax_callback.call(public, plain, _bound(plain, args, kwargs))
    if any(map(tracing.is_traced_tensor, parts)):
        from gpumorph.calls.adapters import torch_operator

        if not torch_operator.is_differentiating(parts):
            return torch_operator.call(public, _bound(plain, args, kwargs))
    return plain(*args, **kwargs)


def _bound(function: Callable[..., Any], args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    return inspect.signature(function).bind(*args, **kwargs).arguments
