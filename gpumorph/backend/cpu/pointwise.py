"""Operations pixel by pixel, shared among the threads: by NumPy where it is fast, else a kernel."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gpumorph import arrays
from gpumorph.backend.cpu import float16, threads
from gpumorph.backend.cpu.kernel import Kernel
from gpumorph.backend.cpu.kernels.constants import (
    AGREE,
    BLOCK,
    LOWER,
    SUBTRACT_FLOATS,
    SUBTRACT_SIGNED,
    SUBTRACT_UNSIGNED,
)
from gpumorph.backend.cpu.native.declaration import ReadOnly
from gpumorph.backend.cpu.small import into
from gpumorph.backend.keys import Codec, bits_of
from gpumorph.backend.protocol import Routine
from gpumorph.backend.reference import pointwise
from gpumorph.integers import ceil_div
from gpumorph.planning.pointwise import Pointwise

_DIFFERENCES = {"f": SUBTRACT_FLOATS, "i": SUBTRACT_SIGNED, "u": SUBTRACT_UNSIGNED}

# Each takes images, and then the result. Large ones are flat.
_UFUNCS: dict[str, Callable[..., Any]] = {
    "infimum": lambda first, second, out: np.minimum(first, second, out=out),
    "supremum": lambda first, second, out: np.maximum(first, second, out=out),
    "nonzero": lambda image, out: np.not_equal(image, 0, out=out),
    "equal": np.equal,
    "subtract": np.subtract,
}
_FOR_HALVES = {"negate": float16.negate, "nonzero": float16.nonzero, "equal": float16.equal}

_COMBINE = Kernel(
    "pointwise.combine", "in", "in", "out", int, int, int, int, np.int64, np.int64, int, int
)
_ERASE = Kernel(
    "pointwise.erase", "in", ReadOnly(np.int8), "out", int, np.int64, np.int64, int, int
)


def for_any_shape(step: Pointwise) -> Routine:
    return lambda images, out: into(out, run(step, images, out))


def run(step: Pointwise, images: Sequence[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    function, numbers = _prepared(step, images[0].dtype)
    if function is None and not numbers:
        return pointwise.run(step, [*images], out)
    out = np.empty(images[0].shape, step.dtype) if out is None else out
    if function is None:
        kernel = (_ERASE if step.operation == "erase" else _COMBINE).compiled(out.itemsize)
        items = ceil_div(out.size, BLOCK)
        arguments = *images, out, *numbers
        threads.run(kernel, arguments, items=items, work=2 * out.nbytes, scratch=(0, np.int64))
    elif out.size <= BLOCK:
        function(*images, out)
    else:
        threads.in_parts(function, *(array.reshape(-1) for array in (*images, out)))
    return out


@functools.lru_cache(maxsize=256)
def _prepared(
    step: Pointwise, dtype: np.dtype
) -> tuple[Callable[..., Any] | None, tuple[int, ...]]:
    """Return a function of NumPy's, or else the kernel's numbers, or neither."""
    operation = step.operation
    if operation == "difference" and dtype.kind != "b":
        return None, (_DIFFERENCES[dtype.kind], *Codec.of(dtype))
    if operation in ("infimum", "supremum") and dtype == np.float16:
        return None, (LOWER, *Codec.of(dtype, operation == "supremum"))
    if operation == "erase" and dtype.kind != "b":
        return None, (bits_of(arrays.limits(dtype)[0], dtype),)
    if operation == "agree":
        return None, (AGREE, 0, 0, 0)
    return _by_numpy(step, dtype), ()


def _by_numpy(step: Pointwise, dtype: np.dtype) -> Callable[..., Any] | None:
    if dtype == np.float16:
        if step.operation == "raise":
            return functools.partial(float16.raised, step.amount)
        return _FOR_HALVES.get(step.operation)  # type: ignore[return-value]
    if step.operation == "raise":
        return lambda image, out: np.copyto(out, pointwise.raised(image, step.amount))
    if step.operation == "negate":
        return np.negative if dtype.kind == "f" else np.invert
    return np.greater if step.operation in ("difference", "erase") else _UFUNCS.get(step.operation)
