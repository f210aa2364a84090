"""Operations pixel by pixel, shared among threads: by NumPy where it is fast, else by a kernel."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gpumorph import arrays, caches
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

# The kernel's code for a difference, by the kind of dtype.
_DIFFERENCES = {"f": SUBTRACT_FLOATS, "i": SUBTRACT_SIGNED, "u": SUBTRACT_UNSIGNED}

# Each function takes the images and then `out`. Large arrays are flattened for the call.
_UFUNCS: dict[str, Callable[..., Any]] = {
    "infimum": lambda first, second, out: np.minimum(first, second, out=out),
    "supremum": lambda first, second, out: np.maximum(first, second, out=out),
    "nonzero": lambda image, out: np.not_equal(image, 0, out=out),
    "equal": np.equal,
    "subtract": np.subtract,
}
_FOR_HALVES: dict[str, Callable[..., Any]] = {
    "negate": float16.negate,
    "nonzero": float16.nonzero,
    "equal": float16.equal,
}

_COMBINE = Kernel(
    "pointwise.combine",
    "in",  # first: an image
    "in",  # second: another
    "out",  # out: the result
    int,  # code: the operation
    int,  # magnitude: with the next two, the `Codec` for `LOWER`
    int,  # flip
    int,  # rotate
    np.int64,  # scratch: not used
    np.int64,  # counter: the next item
    int,  # items: the number of blocks
    int,  # most: the items that one call may claim
)
_ERASE = Kernel(
    "pointwise.erase",
    "in",  # image
    ReadOnly(np.int8),  # marks: a mask of the pixels to erase
    "out",  # out: the result
    int,  # bottom: the bits of the dtype's lowest value
    np.int64,  # scratch: not used
    np.int64,  # counter: the next item
    int,  # items: the number of blocks
    int,  # most: the items that one call may claim
)


def for_any_shape(step: Pointwise) -> Routine:
    """Return the step as a routine for images of any small shape.

    Unlike the default routine, this one does not copy the list of images, which `run` only reads.
    """
    return lambda images, out: into(out, run(step, images, out))


def run(step: Pointwise, images: Sequence[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    """Return the step's result, which need not be in `out`."""
    function, numbers = _prepared(step, images[0].dtype)
    if function is None and not numbers:
        return pointwise.run(step, [*images], out)

    if out is None:
        out = np.empty(images[0].shape, step.dtype)
    if function is None:
        kernel = _ERASE if step.operation == "erase" else _COMBINE
        threads.run(
            kernel.compiled(out.itemsize),
            (*images, out, *numbers),
            items=ceil_div(out.size, BLOCK),
            work=2 * out.nbytes,
            scratch=(0, np.int64),
        )
    elif out.size <= BLOCK:
        function(*images, out)
    else:
        threads.in_parts(function, *(array.reshape(-1) for array in (*images, out)))
    return out


@caches.bounded(maxsize=256)
def _prepared(
    step: Pointwise, dtype: np.dtype
) -> tuple[Callable[..., Any] | None, tuple[int, ...]]:
    """Choose how to run a step on images of a dtype.

    Return a function that works by NumPy, or else the integer arguments of the kernel. If there is
    neither, the step is left to the reference.
    """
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
    """Return a function of the images and `out` that runs the step by NumPy, if there is one."""
    operation = step.operation
    if dtype == np.float16:
        if operation == "raise":
            return functools.partial(float16.raised, step.amount)
        return _FOR_HALVES.get(operation)
    if operation == "raise":
        return lambda image, out: np.copyto(out, pointwise.raised(image, step.amount))
    if operation == "negate":
        return np.negative if dtype.kind == "f" else np.invert
    if operation in ("difference", "erase"):
        return np.greater  # Only masks get here, and on masks both mean `first & ~second`.
    return _UFUNCS.get(operation)
