"""Operations pixel by pixel."""

from collections.abc import Sequence

import cupy
import numpy as np

from gpumorph.arrays import Array
from gpumorph.backend.cuda import launcher
from gpumorph.backend.cuda.launcher import INT, KEYS, LONG, Kernel, Pointer
from gpumorph.backend.cuda.reading import READING, reading_by
from gpumorph.backend.keys import Codec

_RECODE, _LOWER = 0, 1  # as in pointwise.cu
_SUBTRACT = {"f": 2, "i": 3, "u": 4, "b": 4}
_BYTES_PER_THREAD = 16

_POINTWISE = Kernel("pointwise.cu", "pointwise", KEYS, KEYS, KEYS, READING, READING, LONG, INT)
_NONZERO = Kernel("pointwise.cu", "nonzero", KEYS, Pointer(1), LONG, LONG)
_COMPARE = Kernel("pointwise.cu", "compare", KEYS, KEYS, Pointer(4), LONG)


def apply(operation: str, images: Sequence[Array], out: Array) -> None:
    """Apply a `Pointwise` operation into `out`, which may be one of the images."""
    dtype = images[0].dtype
    if operation == "nonzero":
        significant = Codec.of(dtype).magnitude if dtype.kind == "f" else -1
        _NONZERO.launch(8 * dtype.itemsize, _blocks(out), images[0], out, out.size, significant)
        return
    if operation in ("infimum", "supremum"):
        code, reading = _LOWER, Codec.of(dtype, dilate=operation == "supremum")
        writing = reading
    else:
        code = _SUBTRACT[dtype.kind] if operation == "difference" else _RECODE
        # The pixels as they are, except that any non-zero byte of a mask is 1.
        writing = reading = Codec(Codec.of(dtype).magnitude if dtype.itemsize == 1 else 0, 0, 0)
        if operation == "negate":
            sign = -(1 << 8 * dtype.itemsize - 1)
            writing = reading._replace(flip={"b": 1, "f": sign}.get(dtype.kind, -1))
    arguments = images[0], images[-1], out, reading_by(reading), reading_by(writing), out.size, code
    _POINTWISE.launch(8 * dtype.itemsize, _blocks(out), *arguments)


def equal(first: Array, second: Array) -> bool:
    """Compare two images bit by bit. This waits for the device."""
    differ = cupy.zeros(1, np.int32)
    _COMPARE.launch(8 * first.itemsize, _blocks(first), first, second, differ, first.size)
    return not differ.get()[0]


def _blocks(image: Array) -> int:
    return launcher.blocks_for(-(-image.nbytes // _BYTES_PER_THREAD))
