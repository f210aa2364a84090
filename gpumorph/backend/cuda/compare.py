"""Operations pixel by pixel that compare levels, for the extrema."""

from collections.abc import Sequence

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
_RAISE = _MODULE.kernel(
    "levels_raise",
    KEYS,  # source
    KEYS,  # target
    LONG,  # size
    LONG,  # h
    KIND,
)
_EQUAL = _MODULE.kernel(
    "levels_equal",
    KEYS,  # first
    KEYS,  # second
    _MARKS,  # target
    LONG,  # size
    KIND,
)
_ERASE = _MODULE.kernel(
    "levels_erase",
    KEYS,  # source
    _MARKS,
    KEYS,  # target
    LONG,  # size
    LONG,  # lowest
)


def kind_of(dtype: np.dtype) -> np.ndarray:
    """Return the `Kind` struct of compare.cuh for a dtype."""
    floats = dtype.kind == "f"
    infinity = bits_of(np.inf, dtype) if floats else 0
    flip = Codec.of(dtype).flip
    return pack(KIND, floats=floats, is_mask=dtype.kind == "b", flip=flip, infinity=infinity)


def amount_of(h: float, dtype: np.dtype) -> int:
    """Return the bits by which a kernel takes an amount to add to pixels of a dtype.

    For integers the amount is unsigned, and is clipped to the dtype's span.
    """
    if dtype.kind == "f":
        return bits_of(h, dtype)
    span = 256**dtype.itemsize - 1
    return bits_of(min(h, span), np.dtype(np.uint64))


def apply(writer: Writer, step: Pointwise, images: Sequence[Buffer], out: Buffer) -> None:
    """Apply one of `OPERATIONS`."""
    dtype = images[0].dtype
    bits = 8 * dtype.itemsize
    blocks = blocks_over(out.size)
    if step.operation == "raise":
        h = amount_of(step.amount, dtype)
        writer.launch(_RAISE, bits, blocks, *images, out, out.size, h, kind_of(dtype))
    elif step.operation == "equal":
        writer.launch(_EQUAL, bits, blocks, *images, out, out.size, kind_of(dtype))
    else:
        lowest, _ = arrays.limits(dtype)
        writer.launch(_ERASE, bits, blocks, *images, out, out.size, bits_of(lowest, dtype))
