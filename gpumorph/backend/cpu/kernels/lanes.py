"""Explicit SIMD for Numba: a 64-byte vector of keys, and moving it to and from memory.

LLVM splits the vector into whatever registers the processor has, so no loop depends on the
auto-vectoriser. Nothing here checks bounds. `aliases` explains the form of an intrinsic.

Keys are signed. An array of unsigned bytes holds eight layers of a mask, one in each bit.
"""

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.datamodel import DataModelManager
from numba.extending import intrinsic, models, register_model

from gpumorph.backend.cpu.kernels.aliases import (
    Builder,
    Context,
    Intrinsic,
    Lowering,
    Signature,
    Typing,
    Value,
    Values,
)
from gpumorph.backend.cpu.kernels.constants import BYTES

_INT32 = ir.IntType(32)
_INT64 = ir.IntType(64)
_INDEX = types.int64

# The last three arguments of llvm.prefetch: for reading, into all levels of the cache, of data.
_PREFETCH_HINTS = (_INT32(0), _INT32(3), _INT32(1))


class Vector(types.Type):
    """The Numba type of `BYTES` bytes of integers, in `lanes` lanes."""

    def __init__(self, dtype: types.Integer) -> None:
        self.dtype = dtype
        self.lanes = 8 * BYTES // dtype.bitwidth
        super().__init__(f"Vector({dtype})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    """Tells Numba that a `Vector` is one value of LLVM's vector type."""

    def __init__(self, manager: DataModelManager, vector: Vector) -> None:
        element = ir.IntType(vector.dtype.bitwidth)
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def broadcast(builder: Builder, number: Value, like: ir.Type) -> Value:
    """Emit a value of the type `like`, a vector or a scalar, with `number` in each lane.

    `number` is an int64, and is truncated to the width of a lane.
    """
    if not isinstance(like, ir.VectorType):
        return builder.trunc(number, like)
    in_first_lane = builder.insert_element(
        like(None), builder.trunc(number, like.element), _INT32(0)
    )
    all_from_first = ir.VectorType(_INT32, like.count)(None)
    return builder.shuffle_vector(in_first_lane, in_first_lane, all_from_first)


def call(builder: Builder, name: str, result: ir.Type, *operands: Value) -> Value:
    """Emit a call to the LLVM intrinsic or C function `name`."""
    kind = ir.FunctionType(result, [operand.type for operand in operands])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), operands)


def address(
    context: Context, builder: Builder, array_type: types.Array, array: Value, index: Value
) -> Value:
    """Emit the address of an element of a flat array."""
    return builder.gep(context.make_array(array_type)(context, builder, array).data, [index])


@intrinsic
def lanes(_: Typing, array: types.Array) -> Lowering:
    """Return how many of the array's elements fill a vector."""

    def emit(context: Context, builder: Builder, signature: Signature, args: Values) -> Value:
        return context.get_constant(_INDEX, Vector(array.dtype).lanes)

    return _INDEX(array), emit


@intrinsic
def layers(_: Typing, array: types.Array) -> Lowering:
    """Return how many pixels each of the array's elements holds: 8 if it is unsigned, else 1."""

    def emit(context: Context, builder: Builder, signature: Signature, args: Values) -> Value:
        return context.get_constant(_INDEX, 1 if array.dtype.signed else 8)

    return _INDEX(array), emit


@intrinsic
def lowest_key(_: Typing, array: types.Array) -> Lowering:
    """Return the key that always wins. Its complement is the key that never does."""

    def emit(context: Context, builder: Builder, signature: Signature, args: Values) -> Value:
        return context.get_constant(_INDEX, array.dtype.minval)

    return _INDEX(array), emit


@intrinsic
def neutral(_: Typing, array: types.Array) -> Lowering:
    """Return a vector of the key that never wins."""
    vector = Vector(array.dtype)

    def emit(context: Context, builder: Builder, signature: Signature, args: Values) -> Value:
        return context.get_value_type(vector)(array.dtype.maxval)

    return vector(array), emit


@intrinsic
def splat(_: Typing, array: types.Array, number: types.Integer) -> Lowering:
    """Return a vector of the array's dtype with `number` in each lane."""
    vector = Vector(array.dtype)

    def emit(context: Context, builder: Builder, signature: Signature, args: Values) -> Value:
        return broadcast(builder, args[1], context.get_value_type(vector))

    return vector(array, _INDEX), emit


@intrinsic
def load(_: Typing, array: types.Array, index: types.Integer) -> Lowering:
    """Load the vector that starts at ``array[index]``. It need not be aligned."""
    vector = Vector(array.dtype)

    def emit(context: Context, builder: Builder, signature: Signature, args: Values) -> Value:
        place = address(context, builder, array, *args)
        pointer = context.get_value_type(vector).as_pointer()
        return builder.load(builder.bitcast(place, pointer), align=1)

    return vector(array, _INDEX), emit


@intrinsic
def element(_: Typing, array: types.Array, index: types.Integer, like: types.Integer) -> Lowering:
    """Read an array as if it had the type of the integer `like`, and widen the element to int64."""

    def emit(context: Context, builder: Builder, signature: Signature, args: Values) -> Value:
        source, at, example = args
        start = address(context, builder, array, source, _INT64(0))
        place = builder.gep(builder.bitcast(start, example.type.as_pointer()), [at])
        return builder.sext(builder.load(place), _INT64)

    return _INDEX(array, _INDEX, like), emit


@intrinsic
def load_truth(_: Typing, mask: types.Array, index: types.Integer, like: types.Array) -> Lowering:
    """Load one byte of `mask` into each lane of a vector of the dtype of `like`, as 0 or 1."""
    vector = Vector(like.dtype)

    def emit(context: Context, builder: Builder, signature: Signature, args: Values) -> Value:
        source, at, _ = args
        narrow = ir.VectorType(ir.IntType(8), vector.lanes)
        place = builder.bitcast(address(context, builder, mask, source, at), narrow.as_pointer())
        is_true = builder.icmp_unsigned("!=", builder.load(place, align=1), narrow(None))
        return builder.zext(is_true, context.get_value_type(vector))

    return vector(mask, _INDEX, like), emit


@intrinsic
def store(_: Typing, array: types.Array, index: types.Integer, vector: Vector) -> Lowering:
    """Store a vector from ``array[index]`` on. It need not be aligned."""

    def emit(context: Context, builder: Builder, signature: Signature, args: Values) -> None:
        target, at, value = args
        place = address(context, builder, array, target, at)
        builder.store(value, builder.bitcast(place, value.type.as_pointer()), align=1)

    return types.void(array, _INDEX, Vector(array.dtype)), emit


@intrinsic
def load_first(
    _: Typing, array: types.Array, index: types.Integer, count: types.Integer
) -> Lowering:
    """Load `count` lanes and touch no memory behind them. The other lanes are 0."""
    vector = Vector(array.dtype)

    def emit(context: Context, builder: Builder, signature: Signature, args: Values) -> Value:
        source, at, lane_count = args
        slot = cgutils.alloca_once(builder, context.get_value_type(vector), zfill=True)
        place = address(context, builder, array, source, at)
        cgutils.raw_memcpy(builder, slot, place, lane_count, BYTES // vector.lanes)
        return builder.load(slot)

    return vector(array, _INDEX, _INDEX), emit


@intrinsic
def load_within(_: Typing, array: types.Array, index: types.Integer) -> Lowering:
    """Load a vector that may overhang either end of the array. The lanes outside are 0."""
    vector = Vector(array.dtype)

    def emit(context: Context, builder: Builder, signature: Signature, args: Values) -> Value:
        source, at = args
        kind = context.get_value_type(vector)

        # Clip the vector's elements to those of the array.
        size = context.make_array(array)(context, builder, source).nitems
        first = call(builder, "llvm.smax.i64", _INT64, at, _INT64(0))
        end = call(builder, "llvm.smin.i64", _INT64, builder.add(at, _INT64(vector.lanes)), size)

        # Copy what is left into its lanes of a vector of zeros.
        slot = cgutils.alloca_once(builder, kind, zfill=True)
        first_lane = builder.bitcast(slot, kind.element.as_pointer())
        to = builder.gep(first_lane, [builder.sub(first, at)])
        place = address(context, builder, array, source, first)
        cgutils.raw_memcpy(builder, to, place, builder.sub(end, first), BYTES // vector.lanes)
        return builder.load(slot)

    return vector(array, _INDEX), emit


@intrinsic
def store_first(
    _: Typing, array: types.Array, index: types.Integer, vector: Vector, count: types.Integer
) -> Lowering:
    """Store the first `count` lanes and touch no memory behind them."""

    def emit(context: Context, builder: Builder, signature: Signature, args: Values) -> None:
        target, at, value, lane_count = args
        slot = cgutils.alloca_once(builder, value.type)
        builder.store(value, slot)
        place = address(context, builder, array, target, at)
        cgutils.raw_memcpy(builder, place, slot, lane_count, BYTES // vector.lanes)

    return types.void(array, _INDEX, Vector(array.dtype), _INDEX), emit


def _shifter(forward: bool) -> Intrinsic:
    """Return an intrinsic that takes one vector's worth of lanes from two consecutive vectors."""

    @intrinsic
    def shift(_: Typing, first: Vector, second: Vector) -> Lowering:
        start = 1 if forward else first.lanes - 1
        order = ir.VectorType(_INT32, first.lanes)(list(range(start, start + first.lanes)))

        def emit(context: Context, builder: Builder, signature: Signature, args: Values) -> Value:
            return builder.shuffle_vector(*args, order)

        return first(first, first), emit

    return shift


# Of two consecutive vectors, `after_first` gives each lane of the first its right neighbour, and
# `before_second` gives each lane of the second its left neighbour.
after_first = _shifter(forward=True)
before_second = _shifter(forward=False)


def picker(numbers: list[int]) -> Intrinsic:
    """Return an intrinsic that rearranges a vector, such that lane i gets lane ``numbers[i]``."""
    order = ir.VectorType(_INT32, len(numbers))(numbers)

    @intrinsic
    def pick(_: Typing, vector: Vector) -> Lowering:
        def emit(context: Context, builder: Builder, signature: Signature, args: Values) -> Value:
            (value,) = args
            return builder.shuffle_vector(value, value, order)

        return vector(vector), emit

    return pick


@intrinsic
def prefetch(_: Typing, array: types.Array, index: types.Integer) -> Lowering:
    """Start fetching an element into the cache. The index may be out of bounds."""

    def emit(context: Context, builder: Builder, signature: Signature, args: Values) -> None:
        place = builder.bitcast(address(context, builder, array, *args), cgutils.voidptr_t)
        call(builder, "llvm.prefetch.p0", ir.VoidType(), place, *_PREFETCH_HINTS)

    return types.void(array, _INDEX), emit


@intrinsic
def first_aligned(_: Typing, array: types.Array) -> Lowering:
    """Return the index of the array's first element that starts a cache line."""

    def emit(context: Context, builder: Builder, signature: Signature, args: Values) -> Value:
        start = builder.ptrtoint(address(context, builder, array, args[0], _INT64(0)), _INT64)
        gap = builder.and_(builder.neg(start), _INT64(BYTES - 1))
        return builder.udiv(gap, _INT64(array.dtype.bitwidth // 8))

    return _INDEX(array), emit


@intrinsic
def claim(_: Typing, counter: types.Array) -> Lowering:
    """Add 1 to ``counter[0]`` atomically, and return the value that it had."""

    def emit(context: Context, builder: Builder, signature: Signature, args: Values) -> Value:
        place = address(context, builder, counter, args[0], _INT64(0))
        return builder.atomic_rmw("add", place, _INT64(1), "monotonic")

    return _INDEX(counter), emit
