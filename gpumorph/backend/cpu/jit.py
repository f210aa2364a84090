"""Numba's options and its disk cache, in one place."""

import functools
import hashlib
import os
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import llvmlite.binding
import numba
import numpy as np
from numba.extending import intrinsic

from gpumorph.backend.keys import key_dtype

# Kernels allocate nothing, so Numba's reference counting is switched off.
OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def helper(function: Callable[..., Any]) -> Any:
    """Declare a function that only kernels call."""
    dispatcher = numba.njit(no_cpython_wrapper=True, **OPTIONS)(function)
    # Left to itself, Numba compiles the function anew for each literal argument.
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, kws: template(
        tuple(map(numba.types.unliteral, args)), kws
    )
    return dispatcher


def _marker(attribute: str) -> Any:
    """Return an intrinsic that gives the calling function an LLVM attribute."""

    @intrinsic
    def mark(_: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
            builder.function.attributes.add(attribute)

        return numba.void(), emit

    return mark


# Loops over explicit vectors gain nothing from unrolling, and it doubles the time to compile them.
compact = _marker("optsize")
# A call would spill every vector register, and a compact caller inlines next to nothing.
inline = _marker("alwaysinline")


def record(*fields: str) -> np.dtype:
    """Return the dtype of a kernel's named integer arguments."""
    return np.dtype([(field, np.int64) for field in fields])


def pack(dtype: np.dtype, **values: int) -> np.ndarray:
    """Return a one-element array of a `record`, with every field given."""
    assert dtype.names is not None
    return np.array([tuple(values[name] for name in dtype.names)], dtype)


def keys_of(array: np.ndarray) -> np.ndarray:
    """View a contiguous array as the flat integers that kernels take."""
    return array.ravel().view(key_dtype(array.dtype))


class ReadOnly(NamedTuple):
    """A parameter that takes a read-only array of a fixed dtype."""

    dtype: Any


class Kernel:
    """A function of flat arrays, compiled on first use for each width of key.

    `parameters` has one entry for each argument: "in" or "out" for an array of keys, the dtype
    of any other array, or `int`.
    """

    def __init__(self, function: Callable[..., Any], parameters: tuple[Any, ...]) -> None:
        self._function = function
        self._parameters = parameters
        self.compiled = functools.cache(self._compile)

    def _compile(self, width: int) -> Callable[..., Any]:
        signature = tuple(_numba_type(parameter, width) for parameter in self._parameters)
        # The name decides the cache file. Numba alone would miss an edit to a helper in another
        # file, and processes that add different signatures to one file can mix them up.
        function = types.FunctionType(self._function.__code__, self._function.__globals__)
        digest = hashlib.sha256(f"{_fingerprint()}{self._parameters}".encode()).hexdigest()
        function.__qualname__ = f"{self._function.__name__}_{width}_{digest[:12]}"
        try:
            dispatcher = numba.njit(cache=True, **OPTIONS)(function)
            dispatcher.compile(signature)
        except (RuntimeError, OSError):  # No folder takes the cache.
            dispatcher = numba.njit(**OPTIONS)(function)
            dispatcher.compile(signature)
        dispatcher.disable_compile()
        return dispatcher


def kernel(*parameters: Any) -> Callable[[Callable[..., Any]], Kernel]:
    """Declare a `Kernel` with these parameters."""
    return lambda function: Kernel(function, parameters)


def _numba_type(parameter: Any, width: int) -> Any:
    if parameter is int:
        return numba.int64
    if isinstance(parameter, ReadOnly):
        return _numba_type(parameter.dtype, width).copy(readonly=True)
    if isinstance(parameter, str):
        key = numba.from_dtype(np.dtype(f"i{width}"))
        return numba.types.Array(key, 1, "C", readonly=parameter == "in")
    return numba.types.Array(numba.from_dtype(np.dtype(parameter)), 1, "C")


@functools.cache
def _fingerprint() -> str:
    """Return a digest of the kernels' source and of the processor that they are compiled for."""
    processor = os.environ.get("NUMBA_CPU_NAME") or llvmlite.binding.get_host_cpu_name()
    digest = hashlib.sha256(processor.encode())
    folder = Path(__file__).parent
    for path in [*sorted(folder.glob("*.py")), *folder.parent.glob("keys.py")]:
        digest.update(path.read_bytes())
    return digest.hexdigest()
