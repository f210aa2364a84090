"""Other libraries' arrays: shared through DLPack where they can be, and handed back in kind."""

import contextlib
import math
import sys
import threading
import types
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpumorph import tracing

# DLPack's device types
_HOST, _CUDA = (1, 3), (2, 13)

_CURE = (
    "give it as a concrete float32 array with no gradient, on the CPU or a CUDA device "
    "(.detach().float() in PyTorch, and jax.lax.stop_gradient in JAX)"
)


class Unreadable(TypeError):
    """An array's values are needed, and its library will not show them."""

    @classmethod
    def because(cls, need: str, obstacle: str | None) -> "Unreadable":
        return cls(f"{need}, but {obstacle}; {_CURE}")


@dataclass(frozen=True, eq=False)
class Guest:
    """An array that is neither NumPy's nor CuPy's."""

    source: Any
    shape: tuple[int, ...]
    dtype: np.dtype  # float32 stands for a float type that NumPy lacks
    place: str
    view: Any = None  # a NumPy or CuPy array on the same memory
    obstacle: str | None = None  # why there is no view
    is_chunked: bool = False

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def hand_back(self, result: Any) -> Any:
        """Return a NumPy or CuPy array as one of the guest's kind, on its device."""
        import array_api_compat

        if (namespace := self._namespace()) is None:  # It can take the result as it gave its own.
            return result
        with _on(self.place):
            converted = namespace.from_dlpack(result)  # The stream that it names waits for ours.
            if self.place != "the host":
                # CuPy's pool reuses a dropped block at once on our stream, whoever still has work
                # queued on it. So the guest gets a copy of its own, which our stream waits for.
                converted = namespace.asarray(converted, copy=True)
                sys.modules["cupy"].from_dlpack(converted)
        home = array_api_compat.device(self.source)
        if array_api_compat.device(converted) == home:
            return converted
        return array_api_compat.to_device(converted, home)

    def release(self, written: bool = False) -> None:
        """End a call that has used the view, although its kernels may not have run yet."""
        if self.place != "the host":
            with _on(self.place):  # What the guest does next on its stream comes after them.
                if (namespace := self._namespace()) is not None:
                    namespace.from_dlpack(self.view)
                elif named := _interface(self.source).get("stream"):
                    cuda = sys.modules["cupy"].cuda
                    theirs = types.SimpleNamespace(__cuda_stream__=lambda: (0, named))
                    cuda.Stream.from_external(theirs).wait_event(cuda.get_current_stream().record())
            if not is_tensor(self.source):  # JAX names a side stream, and others may name none.
                _keep_until_done(self)
        if written and is_tensor(self.source):  # Autograd must not use values that it had saved.
            sys.modules["torch"].autograd.graph.increment_version(self.source)

    @property
    def is_read_only(self) -> bool:
        import array_api_compat

        if array_api_compat.is_jax_array(self.source):
            return True
        return not hasattr(self.source, "__dlpack__") and _interface(self.source)["data"][1]

    def _namespace(self) -> Any:
        import array_api_compat

        try:
            return array_api_compat.array_namespace(self.source)
        except TypeError:
            return None


def _interface(value: Any) -> dict[str, Any]:
    return getattr(value, "__cuda_array_interface__", {})


_in_use: list[tuple[Any, Any]] = []
_in_use_lock = threading.Lock()


def _keep_until_done(guest: Guest) -> None:
    """Keep a guest's memory from being reused under our kernels, without waiting for them."""
    with _on(guest.place), _in_use_lock:
        _in_use[:] = [pair for pair in _in_use if not pair[0].done]
        _in_use.append((sys.modules["cupy"].cuda.get_current_stream().record(), guest.view))


def is_labelled(value: Any) -> bool:
    return tracing.is_a(value, "xarray", "DataArray") or tracing.is_a(value, "xarray", "Variable")


def is_guest(value: Any) -> bool:
    marks = ("__array_namespace__", "__dlpack__", "__dask_graph__", "__cuda_array_interface__")
    return not isinstance(value, np.ndarray | np.generic) and any(hasattr(value, m) for m in marks)


def receive(name: str, value: Any) -> Guest:
    """Describe another library's array, and share its memory if that loses nothing."""
    if hasattr(value, "__dask_graph__"):
        return _chunked(name, value)
    obstacle = _obstacle(value)
    if obstacle is None:
        try:
            return _shared(value)
        except Exception as error:  # Each library has its own ways to decline.
            reason = " ".join(str(error).split())[:100]
            obstacle = f"it cannot be shared ({reason})"

    import array_api_compat

    try:
        namespace = array_api_compat.array_namespace(value)
    except TypeError:
        raise TypeError(f"{name} is unusable: {obstacle}; convert it to a NumPy array") from None
    place = str(array_api_compat.device(value))
    return Guest(
        value, tuple(value.shape), _dtype(name, namespace, value.dtype), place, None, obstacle
    )


def share(value: Any) -> Guest | None:
    """Return another library's array with a view of its memory, or None if it cannot have one."""
    if hasattr(value, "__dask_graph__") or _obstacle(value) is not None:
        return None
    try:
        return _shared(value)
    except Exception:  # `receive` says why.
        return None


def is_tensor(value: Any) -> bool:
    return tracing.is_a(value, "torch", "Tensor")


def _obstacle(value: Any) -> str | None:
    if tracing.needs_gradient(value):
        return "it requires grad"
    if tracing.is_traced_tensor(value):
        return "PyTorch is tracing it"
    if tracing.is_jax_tracer(value):
        return "JAX is tracing it"
    if "bfloat16" in str(getattr(value, "dtype", "")):
        return "no kernel takes bfloat16"
    return None


def _on(place: str) -> AbstractContextManager[Any]:
    """Make a device current. Both sides of a DLPack exchange use their stream on that one."""
    if not place.startswith("cuda:"):
        return contextlib.nullcontext()
    return sys.modules["cupy"].cuda.Device(int(place.removeprefix("cuda:")))


def _shared(value: Any) -> Guest:
    if not hasattr(value, "__dlpack__") and (facts := _interface(value)):
        import cupy

        pointer = facts["data"][0]  # CuPy would copy an array of another device than the current.
        number = (
            cupy.cuda.UnownedMemory(pointer, 0, value).device_id
            if pointer
            else cupy.cuda.Device().id
        )
        with _on(place := f"cuda:{number}"):
            view = cupy.asarray(value)
        return Guest(value, view.shape, view.dtype, place, view)
    exported = value.detach().resolve_neg() if is_tensor(value) else value
    kind, number = exported.__dlpack_device__()
    if kind in _HOST:
        place, view = "the host", np.from_dlpack(exported)
    elif kind in _CUDA:
        import cupy

        place = f"cuda:{number}"
        with _on(place):  # This passes CuPy's current stream, which the guest makes wait.
            view = cupy.from_dlpack(exported)
    else:
        raise BufferError(f"no backend reaches device type {int(kind)}")
    return Guest(value, view.shape, view.dtype, place, view)


def _dtype(name: str, namespace: Any, dtype: Any) -> np.dtype:
    integers = (f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))
    for known in ("bool", *integers, "float16", "float32", "float64"):
        if hasattr(namespace, known) and dtype == getattr(namespace, known):
            return np.dtype(known)
    if namespace.isdtype(dtype, "real floating"):
        return np.dtype(np.float32)
    raise TypeError(f"{name} has dtype {dtype}; accepted are bool, integers and real floats")


def _chunked(name: str, value: Any) -> Guest:
    if not tracing.is_a(value, "dask.array", "Array"):
        raise TypeError(
            f"{name} must be an array, got a {type(value).__name__}; pass one of its arrays"
        )
    if any(math.isnan(size) for size in value.shape):
        raise ValueError(f"{name} has unknown chunk sizes; call its compute_chunk_sizes() first")
    if isinstance(value._meta, np.ma.MaskedArray):
        raise TypeError(f'{name} has masked chunks; fill them with NaN and use nan_policy="omit"')
    place = "the host" if isinstance(value._meta, np.ndarray) else "CUDA chunks"
    return Guest(value, value.shape, value.dtype, place, is_chunked=True)
