"""Operations pixel by pixel, shared among the threads: by NumPy where it is fast, else a kernel."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gpumorph.backend.cpu import halves, jit, threads
from gpumorph.backend.cpu.arithmetic import (
    decode,
    encode,
    lower,
    subtract_floats,
    subtract_signed,
    subtract_unsigned,
)
from gpumorph.backend.cpu.lanes import claim, lanes, load, load_first, store, store_first
from gpumorph.backend.keys import Codec
from gpumorph.planning.plan import Pointwise

_FLOAT, _SIGNED, _UNSIGNED, _LOWER = range(4)
_DIFFERENCES = {"f": _FLOAT, "i": _SIGNED, "u": _UNSIGNED}
_BLOCK = 2**16

# Each takes flat images, and then the flat result.
_UFUNCS: dict[str, Callable[..., Any]] = {
    "infimum": lambda first, second, out: np.minimum(first, second, out=out),
    "supremum": lambda first, second, out: np.maximum(first, second, out=out),
    "equal": np.equal,
    "subtract": np.subtract,
}
_FOR_HALVES = {"negate": halves.negate, "nonzero": halves.nonzero, "equal": halves.equal}


def apply(
    step: Pointwise, images: Sequence[np.ndarray], out: np.ndarray | None
) -> np.ndarray | None:
    """Compute a step into `out`, which may be an image. None leaves it to the reference."""
    operation, dtype = step.operation, images[0].dtype
    in_kernel = (operation == "difference" and dtype.kind != "b") or (
        operation in ("infimum", "supremum") and dtype == np.float16
    )
    function = None if in_kernel else _by_numpy(step, dtype)
    if function is None and not in_kernel:
        return None
    out = np.empty(images[0].shape, step.dtype) if out is None else out
    if function is not None:
        threads.in_parts(function, *(array.reshape(-1) for array in (*images, out)))
        return out
    code = _DIFFERENCES[dtype.kind] if operation == "difference" else _LOWER
    threads.run(
        _combine.compiled(out.itemsize),
        (*map(jit.keys_of, (*images, out)), code, *Codec.of(dtype, operation == "supremum")),
        items=-(-out.size // _BLOCK),
        work=2 * out.nbytes,
        scratch=(0, np.int64),
    )
    return out


def _by_numpy(step: Pointwise, dtype: np.dtype) -> Callable[..., Any] | None:
    if dtype == np.float16:
        if step.operation == "raise":
            return functools.partial(halves.raised, step.amount)
        return _FOR_HALVES.get(step.operation)  # type: ignore[return-value]
    if step.operation == "negate":
        return np.negative if dtype.kind == "f" else np.invert
    return np.greater if step.operation == "difference" else _UFUNCS.get(step.operation)


@jit.kernel("in", "in", "out", int, int, int, int, np.int64, np.int64, int, int)
def _combine(
    first: np.ndarray,
    second: np.ndarray,
    out: np.ndarray,
    code: int,
    magnitude: int,
    flip: int,
    rotate: int,
    scratch: np.ndarray,
    counter: np.ndarray,
    items: int,
    most: int,
) -> None:
    jit.compact()
    n, codec = lanes(out), (magnitude, flip, rotate)
    for _ in range(most):
        item = claim(counter)
        if item >= items:
            return
        for x in range(item * _BLOCK, min((item + 1) * _BLOCK, len(out)), n):
            left = len(out) - x
            a = load(first, x) if left >= n else load_first(first, x, left)
            b = load(second, x) if left >= n else load_first(second, x, left)
            if code == _LOWER:
                a = decode(lower(encode(a, codec), encode(b, codec)), codec)
            elif code == _FLOAT:
                a = subtract_floats(a, b)
            else:
                a = subtract_signed(a, b) if code == _SIGNED else subtract_unsigned(a, b)
            if left >= n:
                store(out, x, a)
            else:
                store_first(out, x, a, left)
