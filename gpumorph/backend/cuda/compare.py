"""Operations pixel by pixel that compare levels, for the extrema."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpumorph import arrays
from gpumorph.backend.cuda.kernel import (
    KEYS,
    LONG,
    Module,
    Pointer,
    blocks_over,
    longs,
    pack,
    struct,
)
from gpumorph.backend.cuda.program import Buffer, Writer
from gpumorph.backend.keys import Codec, bits_of
from gpumorph.planning.pointwise import Pointwise

OPERATIONS = ("raise", "equal", "erase")

_MARKS = Pointer(1)
KIND = struct(**longs("floats is_mask flip infinity"))
_MODULE = Module("compare.cu")
_RAISE = _MODULE.kernel("levels_raise", KEYS, KEYS, LONG, LONG, KIND)
_EQUAL = _MODULE.kernel("levels_equal", KEYS, KEYS, _MARKS, LONG, KIND)
_ERASE = _MODULE.kernel("levels_erase", KEYS, _MARKS, KEYS, LONG, LONG)


def kind_of(dtype: np.dtype) -> np.ndarray:
    floats = dtype.kind == "f"
    infinity = bits_of(np.inf, dtype) if floats else 0
    flip = Codec.of(dtype).flip
    return pack(KIND, floats=floats, is_mask=dtype.kind == "b", flip=flip, infinity=infinity)


def amount_of(h: float, dtype: np.dtype) -> int:
    """Return the bits of a float, or of an unsigned integer that stops at the dtype's span."""
    if dtype.kind == "f":
        return bits_of(h, dtype)
    return bits_of(min(h, 256**dtype.itemsize - 1), np.dtype(np.uint64))


def apply(writer: Writer, step: Pointwise, images: Sequence[Buffer], out: Buffer) -> None:
    """Apply one of `OPERATIONS`."""
    dtype = images[0].dtype
    launch: tuple[Any, ...] = 8 * dtype.itemsize, blocks_over(out.size), *images, out, out.size
    if step.operation == "raise":
        writer.launch(_RAISE, *launch, amount_of(step.amount, dtype), kind_of(dtype))
    elif step.operation == "equal":
        writer.launch(_EQUAL, *launch, kind_of(dtype))
    else:
        writer.launch(_ERASE, *launch, bits_of(arrays.limits(dtype)[0], dtype))
