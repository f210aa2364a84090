"""Looking up the entries of many runs at once, with no branch."""

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from gpumorph.backend.cpu.kernels.aliases import (
    Builder,
    Context,
    Lowering,
    Signature,
    Typing,
    Value,
    Values,
)
from gpumorph.backend.cpu.kernels.lanes import Vector, address

GROUP = 8  # pixels that are painted at once; AVX2 permutes no more lanes than these

_LONG = ir.IntType(64)
_LANE = ir.IntType(32)
_BYTES = ir.VectorType(ir.IntType(8), GROUP)

# For each byte, its bits as bytes of 0 or 1
_BITS = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1, bitorder="little")
# For each byte of starts, how many runs start after the first pixel and up to each pixel
_LATER_STARTS = np.cumsum(_BITS, axis=1) - _BITS[:, :1]


@intrinsic
def copy_parents_numbers(_: Typing, runs: types.Array, first: types.Integer) -> Lowering:
    """Replace each entry in a vector's worth of runs by the entry that it points to."""

    def emit(context: Context, builder: Builder, signature: Signature, args: Values) -> None:
        table, start = args
        for lane in range(Vector(runs.dtype).lanes):
            entry = address(context, builder, runs, table, builder.add(start, _LONG(lane)))
            parent = builder.zext(builder.load(entry), _LONG)
            builder.store(builder.load(address(context, builder, runs, table, parent)), entry)

    return types.void(runs, types.int64), emit


def _row(builder: Builder, name: str, table: np.ndarray, number: Value) -> Value:
    """Emit one row of a constant table of bytes."""
    constant = builder.module.globals.get(name)
    if constant is None:
        data = cgutils.make_bytearray(table.astype(np.int8).tobytes())
        constant = cgutils.global_constant(builder.module, name, data)
    return builder.load(
        builder.gep(builder.bitcast(constant, _BYTES.as_pointer()), [number]), align=1
    )


@intrinsic
def paint_group(
    _: Typing,
    out: types.Array,
    at: types.Integer,
    runs: types.Array,
    run: types.Integer,
    starts: types.Integer,
    inside: types.Integer,
) -> Lowering:
    """Write the numbers of `GROUP` pixels from `at` on, of which the first lies in or after `run`.

    `starts` and `inside` are bytes with a bit for each pixel. `GROUP` runs are read from `run` on.
    """
    entries = ir.VectorType(ir.IntType(runs.dtype.bitwidth), GROUP)
    pixels = ir.VectorType(ir.IntType(out.dtype.bitwidth), GROUP)

    def emit(context: Context, builder: Builder, signature: Signature, args: Values) -> None:
        target, first_pixel, table, first_run, start_bits, inside_bits = args
        place = address(context, builder, runs, table, first_run)
        numbers = builder.load(builder.bitcast(place, entries.as_pointer()), align=1)

        # LLVM recognises these moves as one permutation.
        choices = _row(builder, "later_starts", _LATER_STARTS, start_bits)
        choices = builder.zext(choices, ir.VectorType(_LANE, GROUP))
        chosen = entries(ir.Undefined)
        for lane in map(_LANE, range(GROUP)):
            number = builder.extract_element(numbers, builder.extract_element(choices, lane))
            chosen = builder.insert_element(chosen, number, lane)

        mask = builder.sext(_row(builder, "inside", -_BITS.astype(int), inside_bits), entries)
        chosen = builder.and_(chosen, mask)
        if out.dtype.bitwidth != runs.dtype.bitwidth:
            resize = builder.trunc if out.dtype.bitwidth < runs.dtype.bitwidth else builder.zext
            chosen = resize(chosen, pixels)
        place = address(context, builder, out, target, first_pixel)
        builder.store(chosen, builder.bitcast(place, pixels.as_pointer()), align=1)

    index = types.int64
    return types.void(out, index, runs, index, index, index), emit
