"""Telling whether PyTorch is recording a call.

This file uses two private functions of `torch._C`, and a test fails if one goes.
"""

import functools
import sys
from collections.abc import Sequence
from contextvars import ContextVar
from types import ModuleType
from typing import Any

from gpumorph.libraries.interface import is_a

# Set while PyTorch runs our custom operator, whose tensors are real whatever is going on outside.
in_operator = ContextVar("gpumorph.in_operator", default=False)
# Set where a call must run as plain indexing, which autograd can differentiate, even under a
# tracer: in that operator's backward pass, and where the compiler is to see the gathers.
as_gathers = ContextVar("gpumorph.as_gathers", default=False)


def is_traced(value: Any) -> bool:
    """Tell whether reading a tensor's memory would go behind PyTorch's back."""
    if not is_a(value, "torch", "Tensor"):
        return is_a(value, "torch.fx", "Proxy")
    torch = sys.modules["torch"]
    if in_operator.get():
        return False
    if value.is_meta:
        return True
    if type(value).__torch_dispatch__ is not torch.Tensor.__torch_dispatch__:
        return True  # A subclass, such as a fake tensor, wants to see every operator.
    # A tracer, a mode or vmap adds a key to those by which this thread's operators are
    # dispatched. No public function tells of all of them, or of make_fx at all.
    return torch._C._dispatch_tls_local_include_set() not in _usual_keys(torch)


def check_has_values(name: str, tensor: Any, image: Any) -> None:
    """Refuse an argument on the meta device, unless the image is there too.

    PyTorch would take the call for one on shapes alone, and leave the result's memory unset.
    """
    if tensor.device.type == "meta" and image.device.type != "meta":
        subject = "the footprint or its heights are" if name == "footprint" else f"{name} is"
        raise ValueError(
            f'{subject} on the "meta" device, which holds no values, but the image is on '
            f"{image.device}; load a model's parameters first, or use to_empty() and then set them"
        )


def is_watched(tensor: Any) -> bool:
    """Tell whether a real tensor of no subclass might be traced or differentiated."""
    torch = sys.modules["torch"]
    if tensor.requires_grad or torch._C._dispatch_tls_local_include_set() not in _usual_keys(torch):
        return True
    return torch.autograd.forward_ad.unpack_dual(tensor).tangent is not None


@functools.cache
def _usual_keys(torch: ModuleType) -> tuple[Any, Any]:
    """Return the keys of a thread that nothing watches: as usual, and in inference mode."""
    inference = torch.DispatchKeySet(torch.DispatchKey.BackendSelect)
    usual = inference.add(torch.DispatchKey.ADInplaceOrView)
    return usual, inference


def needs_gradient(value: Any) -> bool:
    """Tell whether a derivative is being taken of a tensor, in reverse or in forward mode."""
    if not is_a(value, "torch", "Tensor"):
        return False
    torch = sys.modules["torch"]
    if value.requires_grad and torch.is_grad_enabled():
        return True
    try:
        return torch.autograd.forward_ad.unpack_dual(value).tangent is not None
    except RuntimeError:  # The tensor is batched. Our rule for `vmap` will ask again.
        return False


def is_differentiating(tensors: Sequence[Any]) -> bool:
    """Tell whether `torch.func`, or autograd within `as_gathers`, differentiates a tensor."""
    # `torch.func` has no public way to say that it is at work.
    is_transformed = sys.modules["torch"]._C._are_functorch_transforms_active()
    return (is_transformed or as_gathers.get()) and any(map(needs_gradient, tensors))


def constant_within_a_derivative(tensor: Any) -> Any:
    """Return the plain tensor that `torch.func` has wrapped.

    Return None outside a transform, and for a tensor that is batched or needs a gradient.
    """
    torch = sys.modules["torch"]
    if not torch._C._are_functorch_transforms_active() or needs_gradient(tensor):
        return None
    bare = torch.func.debug_unwrap(tensor)
    is_plain = type(bare) is torch.Tensor and not bare.requires_grad
    # Unwrapping a batched tensor adds an axis.
    return bare if is_plain and bare.shape == tensor.shape else None
