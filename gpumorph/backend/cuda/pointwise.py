"""Operations pixel by pixel."""

from collections.abc import Sequence
from typing import Any

import cupy
import numpy as np

from gpumorph.backend.cuda import compare
from gpumorph.backend.cuda.image_structs import READING, reading_by
from gpumorph.backend.cuda.kernel import INT, KEYS, LONG, Module, Pointer, blocks_for
from gpumorph.backend.cuda.program import Buffer, Writer
from gpumorph.backend.keys import Codec, bits_of
from gpumorph.integers import ceil_div
from gpumorph.planning.pointwise import Pointwise

_RECODE, _LOWER, _WRAP_ROUND, _AGREE = 0, 1, 5, 6  # as in pointwise.cu
_SUBTRACT = {"f": 2, "i": 3, "u": 4, "b": 4}
_BYTES_PER_THREAD = 16

_MODULE = Module("pointwise.cu")
_POINTWISE = _MODULE.kernel("pointwise", KEYS, KEYS, KEYS, READING, READING, LONG, INT)
_NONZERO = _MODULE.kernel("nonzero", KEYS, Pointer(1), LONG, LONG)
_COMPARE = _MODULE.kernel("compare", KEYS, KEYS, Pointer(4), LONG)
_FILL = _MODULE.kernel("fill", KEYS, LONG, LONG)


def run(writer: Writer, step: Pointwise, operands: list[Buffer], out: Buffer | None) -> Buffer:
    if step.operation == "cast":
        return writer.by_python(lambda _, image: image, step.dtype, operands[0])
    if step.operation == "round":
        return writer.by_python(
            lambda out, image: cupy.minimum(cupy.rint(image), step.amount, out=out),
            step.dtype,
            operands[0],
        )
    if step.operation == "full":
        return fill(writer, Buffer(operands[0].shape, step.dtype), step.amount)
    out = out or Buffer(operands[0].shape, step.dtype)
    if step.operation in compare.OPERATIONS:
        compare.apply(writer, step, operands, out)
    else:
        _apply(writer, step.operation, operands, out)
    return out


def _apply(writer: Writer, operation: str, images: Sequence[Buffer], out: Buffer) -> None:
    dtype = images[0].dtype
    bits = 8 * images[0].itemsize
    if operation == "nonzero":
        significant = Codec.of(dtype).magnitude if dtype.kind == "f" else -1
        writer.launch(_NONZERO, bits, _blocks(out), images[0], out, out.size, significant)
        return
    if operation in ("infimum", "supremum", "fmin"):
        code = _LOWER
        reading = Codec.of(dtype, operation == "supremum", operation == "fmin")
        writing = reading
    else:
        codes = {"difference": _SUBTRACT[dtype.kind], "subtract": _WRAP_ROUND, "agree": _AGREE}
        code = codes.get(operation, _RECODE)
        # The pixels as they are, except that any non-zero byte of a mask is 1.
        writing = reading = Codec(Codec.of(dtype).magnitude if dtype.itemsize == 1 else 0, 0, 0)
        if operation == "negate":
            sign = -(1 << 8 * dtype.itemsize - 1)
            writing = reading._replace(flip={"b": 1, "f": sign}.get(dtype.kind, -1))
    arguments = images[0], images[-1], out, reading_by(reading), reading_by(writing), out.size, code
    writer.launch(_POINTWISE, bits, _blocks(out), *arguments)


def fill(writer: Writer, out: Buffer, value: Any) -> Buffer:
    """Fill a buffer that is aligned as fresh ones are."""
    writer.launch(_FILL, 8 * out.itemsize, _blocks(out), out, out.size, bits_of(value, out.dtype))
    return out


def differ(writer: Writer, first: Buffer, second: Buffer) -> Buffer:
    """Return one integer, which is 0 if two images are the same bit by bit."""
    found = fill(writer, Buffer(1, np.int32), 0)
    writer.launch(_COMPARE, 8 * first.itemsize, _blocks(first), first, second, found, first.size)
    return found


def _blocks(image: Buffer) -> int:
    return blocks_for(ceil_div(image.size * image.itemsize, _BYTES_PER_THREAD))
