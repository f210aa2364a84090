"""Operations pixel by pixel."""

import enum
from collections.abc import Sequence

import cupy
import numpy as np

from gpumorph.arrays import Array
from gpumorph.backend.cuda import compare
from gpumorph.backend.cuda.image_structs import READING, reading_by
from gpumorph.backend.cuda.kernel import INT, KEYS, LONG, WIDTHS, Module, Pointer, blocks_for
from gpumorph.backend.cuda.program import Buffer, Writer
from gpumorph.backend.keys import Codec, bits_of
from gpumorph.integers import ceil_div
from gpumorph.planning.pointwise import Pointwise


class _Operation(enum.IntEnum):
    """What the kernel `pointwise` can do; pointwise.cu describes each."""

    RECODE = 0
    LOWER = 1
    SUBTRACT_FLOATS = 2
    SUBTRACT_SIGNED = 3
    SUBTRACT_UNSIGNED = 4
    WRAP_ROUND = 5
    AGREE = 6


_DIFFERENCE_BY_KIND = {
    "f": _Operation.SUBTRACT_FLOATS,
    "i": _Operation.SUBTRACT_SIGNED,
    "u": _Operation.SUBTRACT_UNSIGNED,
    "b": _Operation.SUBTRACT_UNSIGNED,
}
_BYTES_PER_THREAD = 16  # The kernel `fill` stores exactly this many with each thread.

_MODULE = Module(
    "pointwise.cu",
    WIDTHS,
    BYTES_PER_THREAD=_BYTES_PER_THREAD,
    **{each.name: each.value for each in _Operation},
)
_POINTWISE = _MODULE.kernel(
    "pointwise",
    KEYS,  # first
    KEYS,  # second
    KEYS,  # target
    READING,  # reading
    READING,  # writing
    LONG,  # size
    INT,  # operation
)
_NONZERO = _MODULE.kernel(
    "nonzero",
    KEYS,  # source
    Pointer(1),  # target
    LONG,  # size
    LONG,  # significant
)
_COMPARE = _MODULE.kernel(
    "compare",
    KEYS,  # first
    KEYS,  # second
    Pointer(4),  # differ
    LONG,  # size
)
_FILL = _MODULE.kernel(
    "fill",
    KEYS,  # target
    LONG,  # size
    LONG,  # value
)


def run(writer: Writer, step: Pointwise, operands: list[Buffer], out: Buffer | None) -> Buffer:
    """Apply any of the operations that `Pointwise` lists."""
    image = operands[0]
    if step.operation == "cast":
        # `by_python` assigns the array to a result of the step's dtype, and that casts it.
        return writer.by_python(lambda _, array: array, step.dtype, image)
    if step.operation == "round":

        def rounded(result: Array, array: Array) -> Array:
            return cupy.minimum(cupy.rint(array), step.amount, out=result)

        return writer.by_python(rounded, step.dtype, image)
    if step.operation == "full":
        return fill(writer, Buffer(image.shape, step.dtype), step.amount)

    out = out or Buffer(image.shape, step.dtype)
    if step.operation in compare.OPERATIONS:
        compare.apply(writer, step, operands, out)
    elif step.operation == "nonzero":
        _nonzero(writer, image, out)
    else:
        _apply(writer, step.operation, operands, out)
    return out


def _nonzero(writer: Writer, image: Buffer, out: Buffer) -> None:
    # Every bit counts, except a float's sign.
    significant = Codec.of(image.dtype).magnitude if image.dtype.kind == "f" else -1
    writer.launch(_NONZERO, 8 * image.itemsize, _blocks(out), image, out, out.size, significant)


def _apply(writer: Writer, name: str, images: Sequence[Buffer], out: Buffer) -> None:
    """Launch the kernel `pointwise` on one image or two."""
    dtype = images[0].dtype
    operation = _operation_for(name, dtype)
    if operation == _Operation.LOWER:
        reading = Codec.of(dtype, dilate=name == "supremum", omit_nan=name == "fmin")
    else:
        # The pixels stay as they are, except that any non-zero byte of a mask becomes 1.
        magnitude = Codec.of(dtype).magnitude if dtype.itemsize == 1 else 0
        reading = Codec(magnitude, flip=0, rotate=0)
    writing = reading._replace(flip=_negating_bits(dtype)) if name == "negate" else reading

    codecs = reading_by(reading), reading_by(writing)
    arguments = images[0], images[-1], out, *codecs, out.size, operation.value
    writer.launch(_POINTWISE, 8 * dtype.itemsize, _blocks(out), *arguments)


def _operation_for(name: str, dtype: np.dtype) -> _Operation:
    if name in ("infimum", "supremum", "fmin"):
        return _Operation.LOWER
    if name == "difference":
        return _DIFFERENCE_BY_KIND[dtype.kind]
    if name == "subtract":
        return _Operation.WRAP_ROUND
    if name == "agree":
        return _Operation.AGREE
    return _Operation.RECODE  # "copy" and "negate"


def _negating_bits(dtype: np.dtype) -> int:
    """Return the bits to flip for a negation: a mask's lowest, a float's sign, an integer's all."""
    if dtype.kind == "b":
        return 1
    if dtype.kind == "f":
        return -(1 << (8 * dtype.itemsize - 1))
    return -1


def fill(writer: Writer, out: Buffer, value: float) -> Buffer:
    """Fill a buffer with a value, and return it. It must be aligned as fresh buffers are."""
    writer.launch(_FILL, 8 * out.itemsize, _blocks(out), out, out.size, bits_of(value, out.dtype))
    return out


def differ(writer: Writer, first: Buffer, second: Buffer) -> Buffer:
    """Return one integer, which is 0 if two images are the same bit by bit."""
    found = fill(writer, Buffer(1, np.int32), 0)
    writer.launch(_COMPARE, 8 * first.itemsize, _blocks(first), first, second, found, first.size)
    return found


def _blocks(image: Buffer) -> int:
    return blocks_for(ceil_div(image.size * image.itemsize, _BYTES_PER_THREAD))
