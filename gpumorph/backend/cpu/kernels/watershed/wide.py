"""Vectors with a lane for each bit of a word, however wide the lanes are.

LLVM splits one into several registers, which then share all the scalar work around them. The
arithmetic and the comparisons of ordinary vectors take these too.
"""

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.datamodel import DataModelManager
from numba.extending import intrinsic, models, register_model

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.aliases import (
    Builder,
    Context,
    Intrinsic,
    Lowering,
    Signature,
    Typing,
    Value,
    Values,
    Vec,
)
from gpumorph.backend.cpu.kernels.lanes import Vector, address, broadcast
from gpumorph.backend.cpu.kernels.watershed.constants import WORD

_INDEX = types.int64


class Wide(Vector):
    """The Numba type of `WORD` integers."""

    def __init__(self, dtype: types.Integer) -> None:
        super().__init__(dtype)
        self.lanes = WORD
        self.name = f"Wide({dtype})"


@register_model(Wide)
class _WideModel(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, wide: Wide) -> None:
        super().__init__(manager, wide, ir.VectorType(ir.IntType(wide.dtype.bitwidth), WORD))


@intrinsic
def splat_wide(_: Typing, array: types.Array, number: types.Integer) -> Lowering:
    """Return a wide vector of the array's dtype with `number` in each lane."""
    wide = Wide(array.dtype)

    def emit(context: Context, builder: Builder, signature: Signature, args: Values) -> Value:
        return broadcast(builder, args[1], context.get_value_type(wide))

    return wide(array, _INDEX), emit


@intrinsic
def _load_whole(_: Typing, array: types.Array, index: types.Integer) -> Lowering:
    wide = Wide(array.dtype)

    def emit(context: Context, builder: Builder, signature: Signature, args: Values) -> Value:
        place = address(context, builder, array, *args)
        return builder.load(
            builder.bitcast(place, context.get_value_type(wide).as_pointer()), align=1
        )

    return wide(array, _INDEX), emit


@intrinsic
def _load_part(
    _: Typing, array: types.Array, index: types.Integer, lane: types.Integer, count: types.Integer
) -> Lowering:
    """Load `count` elements into the lanes from `lane` on. The other lanes are 0."""
    wide = Wide(array.dtype)

    def emit(context: Context, builder: Builder, signature: Signature, args: Values) -> Value:
        source, at, first_lane, elements = args
        kind = context.get_value_type(wide)
        slot = cgutils.alloca_once(builder, kind, zfill=True)
        to = builder.gep(builder.bitcast(slot, kind.element.as_pointer()), [first_lane])
        place = address(context, builder, array, source, at)
        cgutils.raw_memcpy(builder, to, place, elements, array.dtype.bitwidth // 8)
        return builder.load(slot)

    return wide(array, _INDEX, _INDEX, _INDEX), emit


@jit.helper
def load_wide(image: np.ndarray, at: int, careful: bool) -> Vec:
    """Load a wide vector. If `careful`, it may lie beyond the image, where its lanes are 0."""
    jit.inline()
    if not careful:
        return _load_whole(image, at)
    first = min(max(at, 0), len(image))
    end = max(min(at + WORD, len(image)), first)
    return _load_part(image, first, min(max(first - at, 0), WORD), end - first)


@jit.helper
def store_wide(image: np.ndarray, at: int, wide: Vec, careful: bool) -> None:
    """Store a wide vector that starts within an image. If `careful`, it may pass the end."""
    jit.inline()
    if careful:
        _store_part(image, at, wide, min(len(image) - at, WORD))
    else:
        _store_whole(image, at, wide)


@intrinsic
def _store_whole(_: Typing, array: types.Array, index: types.Integer, wide: Wide) -> Lowering:
    def emit(context: Context, builder: Builder, signature: Signature, args: Values) -> None:
        target, at, value = args
        place = address(context, builder, array, target, at)
        builder.store(value, builder.bitcast(place, value.type.as_pointer()), align=1)

    return types.void(array, _INDEX, wide), emit


@intrinsic
def _store_part(
    _: Typing, array: types.Array, index: types.Integer, wide: Wide, count: types.Integer
) -> Lowering:
    def emit(context: Context, builder: Builder, signature: Signature, args: Values) -> None:
        target, at, value, elements = args
        slot = cgutils.alloca_once_value(builder, value)
        place = address(context, builder, array, target, at)
        cgutils.raw_memcpy(builder, place, slot, elements, array.dtype.bitwidth // 8)

    return types.void(array, _INDEX, wide, _INDEX), emit


def _carrier(rightward: bool) -> Intrinsic:
    """Return an intrinsic that carries keys toward the last lane, or else toward the first."""

    @intrinsic
    def carry(_: Typing, keys: Wide, links: types.Integer, rise: types.Integer) -> Lowering:
        """Lower each lane that has a bit in `links` to the lane behind it plus `rise`, in turn.

        Each round doubles the length of the links, until none is left. The lane that has no other
        behind it must have no link.
        """

        def emit(context: Context, builder: Builder, signature: Signature, args: Values) -> Value:
            value, bits, step = args
            step = broadcast(builder, step, value.type)
            shift = builder.shl if rightward else builder.lshr
            result = cgutils.alloca_once(builder, value.type)
            done = builder.append_basic_block()
            for distance in (2**power for power in range(WORD.bit_length() - 1)):
                moved = -distance if rightward else distance
                behind = [(lane + moved) % WORD for lane in range(WORD)]
                order = ir.VectorType(ir.IntType(32), WORD)(behind)
                coming = builder.add(builder.shuffle_vector(value, value, order), step)
                lowest = builder.select(builder.icmp_signed("<", coming, value), coming, value)
                is_linked = builder.bitcast(bits, ir.VectorType(ir.IntType(1), WORD))
                value = builder.select(is_linked, lowest, value)
                builder.store(value, result)

                bits = builder.and_(bits, shift(bits, bits.type(distance)))
                step = builder.add(step, step)
                next_round = builder.append_basic_block()
                builder.cbranch(builder.icmp_signed("==", bits, bits.type(0)), done, next_round)
                builder.position_at_end(next_round)
            builder.branch(done)
            builder.position_at_end(done)
            return builder.load(result)

        return keys(keys, _INDEX, _INDEX), emit

    return carry


carry_right = _carrier(rightward=True)
carry_left = _carrier(rightward=False)
