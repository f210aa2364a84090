"""Explicit SIMD for Numba: a 64-byte vector of keys, and moving it to and from memory.

LLVM splits the vector into whatever the processor has, so no loop depends on the
auto-vectoriser. Nothing here checks bounds.

Keys are signed. An array of unsigned bytes holds eight layers of a mask, one in each bit.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from gpumorph.backend.cpu.kernels.constants import BYTES

_INT32 = ir.IntType(32)
_INDEX = types.int64


class Vector(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        self.lanes = 8 * BYTES // dtype.bitwidth
        super().__init__(f"Vector({dtype})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = ir.IntType(vector.dtype.bitwidth)
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def broadcast(builder: Any, number: Any, like: Any) -> Any:
    """Emit an int64 cut to the width of the LLVM type `like`, in each of its lanes."""
    if not isinstance(like, ir.VectorType):
        return builder.trunc(number, like)
    single = builder.insert_element(like(None), builder.trunc(number, like.element), _INT32(0))
    return builder.shuffle_vector(single, single, ir.VectorType(_INT32, like.count)(None))


def call(builder: Any, name: str, result: Any, *operands: Any) -> Any:
    """Emit a call to the LLVM intrinsic or C function `name`."""
    kind = ir.FunctionType(result, [operand.type for operand in operands])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), operands)


def address(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    """Emit the address of an element of a flat array."""
    return builder.gep(context.make_array(array_type)(context, builder, array).data, [index])


@intrinsic
def lanes(_: Any, array: Any) -> Any:
    """The number of the array's elements in a vector."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.get_constant(_INDEX, Vector(array.dtype).lanes)

    return _INDEX(array), emit


@intrinsic
def layers(_: Any, array: Any) -> Any:
    """The number of pixels in each of the array's elements."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.get_constant(_INDEX, 1 if array.dtype.signed else 8)

    return _INDEX(array), emit


@intrinsic
def lowest_key(_: Any, array: Any) -> Any:
    """The key that always wins. Its complement is the one that never does."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.get_constant(_INDEX, array.dtype.minval)

    return _INDEX(array), emit


@intrinsic
def neutral(_: Any, array: Any) -> Any:
    """A vector of the key that never wins."""
    vector = Vector(array.dtype)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.get_value_type(vector)(array.dtype.maxval)

    return vector(array), emit


@intrinsic
def splat(_: Any, array: Any, number: Any) -> Any:
    """A vector of the array's dtype with `number` in each lane."""
    vector = Vector(array.dtype)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return broadcast(builder, args[1], context.get_value_type(vector))

    return vector(array, _INDEX), emit


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    vector = Vector(array.dtype)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        place = address(context, builder, array, *args)
        pointer = context.get_value_type(vector).as_pointer()
        return builder.load(builder.bitcast(place, pointer), align=1)

    return vector(array, _INDEX), emit


@intrinsic
def element(_: Any, array: Any, index: Any, like: Any) -> Any:
    """Read an array as if it had the type of the integer `like`, and widen the element."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        start = address(context, builder, array, args[0], args[1].type(0))
        place = builder.gep(builder.bitcast(start, args[2].type.as_pointer()), [args[1]])
        return builder.sext(builder.load(place), args[1].type)

    return _INDEX(array, _INDEX, like), emit


@intrinsic
def load_truth(_: Any, mask: Any, index: Any, like: Any) -> Any:
    """Load as many bytes as a vector of `like` has lanes, each as 0 or 1."""
    vector = Vector(like.dtype)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        narrow = ir.VectorType(ir.IntType(8), vector.lanes)
        place = builder.bitcast(address(context, builder, mask, *args[:2]), narrow.as_pointer())
        true = builder.icmp_unsigned("!=", builder.load(place, align=1), narrow(None))
        return builder.zext(true, context.get_value_type(vector))

    return vector(mask, _INDEX, like), emit


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        place = address(context, builder, array, *args[:2])
        builder.store(args[2], builder.bitcast(place, args[2].type.as_pointer()), align=1)

    return types.void(array, _INDEX, Vector(array.dtype)), emit


@intrinsic
def load_first(_: Any, array: Any, index: Any, count: Any) -> Any:
    """Load `count` lanes and touch no memory behind them. The other lanes are 0."""
    vector = Vector(array.dtype)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        slot = cgutils.alloca_once(builder, context.get_value_type(vector), zfill=True)
        place = address(context, builder, array, *args[:2])
        cgutils.raw_memcpy(builder, slot, place, args[2], BYTES // vector.lanes)
        return builder.load(slot)

    return vector(array, _INDEX, _INDEX), emit


@intrinsic
def load_within(_: Any, array: Any, index: Any) -> Any:
    """Load a vector that may overhang either end of the array. The lanes outside are 0."""
    vector = Vector(array.dtype)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        word = ir.IntType(64)
        kind = context.get_value_type(vector)
        size = context.make_array(array)(context, builder, args[0]).nitems
        first = call(builder, "llvm.smax.i64", word, args[1], word(0))
        end = call(builder, "llvm.smin.i64", word, builder.add(args[1], word(vector.lanes)), size)
        slot = cgutils.alloca_once(builder, kind, zfill=True)
        lane = builder.bitcast(slot, kind.element.as_pointer())
        to = builder.gep(lane, [builder.sub(first, args[1])])
        place = address(context, builder, array, args[0], first)
        cgutils.raw_memcpy(builder, to, place, builder.sub(end, first), BYTES // vector.lanes)
        return builder.load(slot)

    return vector(array, _INDEX), emit


@intrinsic
def store_first(_: Any, array: Any, index: Any, vector: Any, count: Any) -> Any:
    """Store the first `count` lanes and touch no memory behind them."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        slot = cgutils.alloca_once(builder, args[2].type)
        builder.store(args[2], slot)
        place = address(context, builder, array, *args[:2])
        cgutils.raw_memcpy(builder, place, slot, args[3], BYTES // vector.lanes)

    return types.void(array, _INDEX, Vector(array.dtype), _INDEX), emit


def _shifter(forward: bool) -> Any:
    @intrinsic
    def shift(_: Any, first: Any, second: Any) -> Any:
        """Of two vectors that follow each other, the lanes one step on from either's own."""
        start = 1 if forward else first.lanes - 1
        order = ir.VectorType(_INT32, first.lanes)(list(range(start, start + first.lanes)))
        return first(first, first), lambda _, builder, __, args: builder.shuffle_vector(
            *args, order
        )

    return shift


after_first = _shifter(True)
before_second = _shifter(False)


def picker(numbers: list[int]) -> Any:
    """Return an intrinsic that makes a vector of another's lanes with these numbers."""
    order = ir.VectorType(_INT32, len(numbers))(numbers)

    @intrinsic
    def pick(_: Any, vector: Any) -> Any:
        return vector(vector), lambda _, builder, __, args: builder.shuffle_vector(*args * 2, order)

    return pick


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start fetching an element into the cache. The index may be out of bounds."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        place = builder.bitcast(address(context, builder, array, *args), cgutils.voidptr_t)
        call(builder, "llvm.prefetch.p0", ir.VoidType(), place, _INT32(0), _INT32(3), _INT32(1))

    return types.void(array, _INDEX), emit


@intrinsic
def first_aligned(_: Any, array: Any) -> Any:
    """The index of the first element that starts a cache line."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        word = ir.IntType(64)
        start = builder.ptrtoint(address(context, builder, array, args[0], word(0)), word)
        gap = builder.and_(builder.neg(start), word(BYTES - 1))
        return builder.udiv(gap, word(array.dtype.bitwidth // 8))

    return _INDEX(array), emit


@intrinsic
def claim(_: Any, counter: Any) -> Any:
    """Add 1 to ``counter[0]`` atomically, and return the value that it had."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        place = address(context, builder, counter, args[0], ir.IntType(64)(0))
        return builder.atomic_rmw("add", place, ir.IntType(64)(1), "monotonic")

    return _INDEX(counter), emit
