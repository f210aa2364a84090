"""Telling whether another library is recording a call, without importing that library."""

import functools
import importlib
import sys
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

# Set while PyTorch runs our custom operator, whose tensors are real whatever is going on outside.
in_operator = ContextVar("gpumorph.in_operator", default=False)


def is_a(value: Any, module: str, name: str) -> bool:
    """Test for a class without importing its library."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def torch_is_recording(torch: Any) -> bool:
    """Tell whether anything but Dynamo watches PyTorch's operators: a tracer, a mode, or vmap."""
    # Each of them adds a key to those that this thread's calls are dispatched by.
    keys = torch._C._dispatch_tls_local_include_set()
    return keys != _usual_keys(torch) and keys != _usual_keys(torch, True) and not in_operator.get()


@functools.cache
def _usual_keys(torch: Any, inference: bool = False) -> Any:
    key, keys = torch._C.DispatchKey, torch._C.DispatchKeySet
    return (
        keys(key.BackendSelect) if inference else keys(key.BackendSelect).add(key.ADInplaceOrView)
    )


def is_traced_tensor(value: Any) -> bool:
    """Tell whether reading a tensor's memory would go behind PyTorch's back."""
    if not is_a(value, "torch", "Tensor"):
        return is_a(value, "torch.fx", "Proxy")
    torch = sys.modules["torch"]
    if in_operator.get():
        return False
    overrides = type(value).__torch_dispatch__ is not torch.Tensor.__torch_dispatch__
    return overrides or torch_is_recording(torch)


def needs_gradient(value: Any) -> bool:
    if not is_a(value, "torch", "Tensor"):
        return False
    torch = sys.modules["torch"]
    recorded = value.requires_grad and torch.is_grad_enabled()
    return recorded or torch.autograd.forward_ad.unpack_dual(value).tangent is not None


def is_jax_tracer(value: Any) -> bool:
    return is_a(value, "jax.core", "Tracer")


class Dynamo:
    """`is_waiting()` is true if Dynamo has passed over a caller, and would compile what that calls.

    The first use binds PyTorch's own function here, since every call of an operator asks.
    """

    @staticmethod
    def is_waiting() -> Any:
        frames = importlib.import_module("torch._C._dynamo.eval_frame")
        Dynamo.is_waiting = getattr(frames, "get_eval_frame_callback", bool)  # type: ignore[method-assign]
        return Dynamo.is_waiting()


def not_compiled(function: Function) -> Function:
    """Keep Dynamo out of a function, whose NumPy it would take for PyTorch's."""

    @functools.wraps(function)
    def run(*args: Any, **kwargs: Any) -> Any:
        if "torch._dynamo" in sys.modules:
            compiler = sys.modules["torch"].compiler
            if compiler.is_dynamo_compiling() or Dynamo.is_waiting():
                return compiler.disable(function)(*args, **kwargs)
        return function(*args, **kwargs)

    return run  # type: ignore[return-value]
