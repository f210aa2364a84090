"""Lane-by-lane arithmetic on vectors of keys. `gpumorph.backend.keys` explains the keys."""

import functools
from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.lanes import BYTES, Vector, address, broadcast, call


class Codec(NamedTuple):
    magnitude: int
    flip: int
    rotate: int  # Bytes need none, so in a table of eight layers this names the layer.


@jit.helper
def codec_of(job: Any, layer: int) -> Codec:
    jit.inline()
    return Codec(job.magnitude, job.flip, job.rotate + layer)


def _width(value: Any) -> int:
    return getattr(value.type, "element", value.type).width


def _is_layered(kind: Any) -> bool:
    return not getattr(kind, "dtype", kind).signed


def _constant(builder: Any, number: int, like: Any) -> Any:
    return broadcast(builder, ir.IntType(64)(number), like.type)


def _pick(builder: Any, comparison: str, first: Any, second: Any) -> Any:
    return builder.select(builder.icmp_signed(comparison, first, second), first, second)


@intrinsic
def lower(_: Any, first: Any, second: Any) -> Any:
    if _is_layered(first):
        return first(first, first), lambda _, builder, __, args: builder.and_(*args)
    return first(first, first), lambda _, builder, __, args: _pick(builder, "<", *args)


@intrinsic
def higher(_: Any, first: Any, second: Any) -> Any:
    return first(first, first), lambda _, builder, __, args: _pick(builder, ">", *args)


@intrinsic
def add(_: Any, first: Any, second: Any) -> Any:
    return first(first, first), lambda _, builder, __, args: builder.add(*args)


@intrinsic
def both(_: Any, first: Any, second: Any) -> Any:
    """The bits that are set in both."""
    return first(first, first), lambda _, builder, __, args: builder.and_(*args)


@intrinsic
def multiply(_: Any, first: Any, second: Any) -> Any:
    return first(first, first), lambda _, builder, __, args: builder.mul(*args)


@intrinsic
def choose(_: Any, first: Any, second: Any, if_equal: Any, otherwise: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.icmp_signed("==", *args[:2]), *args[2:])

    return first(first, first, first, first), emit


@intrinsic
def ramp(_: Any, array: Any) -> Any:
    """A vector with each lane's own number."""
    vector = Vector(array.dtype)
    return vector(array), lambda context, *_: context.get_value_type(vector)(
        list(range(vector.lanes))
    )


def _codec(builder: Any, codec: Any, like: Any) -> list[Any]:
    return [broadcast(builder, builder.extract_value(codec, i), like.type) for i in range(3)]


def _unfold_sign(builder: Any, bits: Any, magnitude: Any) -> Any:
    negative = builder.ashr(bits, _constant(builder, _width(bits) - 1, bits))
    return builder.xor(bits, builder.and_(negative, magnitude))


@intrinsic
def encode(_: Any, pixels: Any, codec: Any) -> Any:
    """Turn a vector or one element into keys."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = args[0]
        magnitude, flip, rotate = _codec(builder, args[1], bits)
        if _width(bits) == 8:
            capped = builder.select(builder.icmp_unsigned("<", bits, magnitude), bits, magnitude)
            return builder.xor(capped, flip)
        return builder.add(builder.xor(_unfold_sign(builder, bits, magnitude), flip), rotate)

    return pixels(pixels, codec), emit


@intrinsic
def decode(_: Any, keys: Any, codec: Any) -> Any:
    """Turn keys back into pixels; of eight layers, those in the one that the codec names."""

    def emit_layer(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        flip = _codec(builder, args[1], args[0])[1]
        one = _constant(builder, 1, args[0])
        bit = builder.and_(args[0], _layer_bit(builder, args[1], args[0]))
        key = builder.select(builder.icmp_unsigned("<", bit, one), bit, one)
        return builder.xor(key, builder.and_(flip, one))

    if _is_layered(keys):
        return Vector(types.int8)(keys, codec), emit_layer

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        magnitude, flip, rotate = _codec(builder, args[1], args[0])
        if _width(args[0]) == 8:
            return builder.xor(args[0], flip)
        return _unfold_sign(builder, builder.xor(builder.sub(args[0], rotate), flip), magnitude)

    return keys(keys, codec), emit


def _layer_bit(builder: Any, codec: Any, like: Any) -> Any:
    layer = builder.extract_value(codec, 2)
    return broadcast(builder, builder.shl(layer.type(1), layer), like.type)


@intrinsic
def put(_: Any, buffer: Any, index: Any, keys: Any, codec: Any) -> Any:
    """Store a vector of keys; among eight layers, in the one that the codec names."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        value = args[2]
        place = builder.bitcast(
            address(context, builder, buffer, *args[:2]), value.type.as_pointer()
        )
        if _is_layered(buffer):
            # Of a mask's two keys, the one that never wins has 1 in its last bit.
            bit = _layer_bit(builder, args[3], value)
            mine = builder.and_(builder.neg(builder.and_(value, _constant(builder, 1, value))), bit)
            value = builder.or_(builder.and_(builder.load(place, align=1), builder.not_(bit)), mine)
        builder.store(value, place, align=1)

    return types.void(buffer, types.int64, keys, codec), emit


@intrinsic
def none_set(_: Any, vectors: Any, bits: Any) -> Any:
    """Tell whether no lane of a tuple of vectors has any of these bits."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        union = functools.reduce(builder.or_, cgutils.unpack_tuple(builder, args[0]))
        masked = builder.and_(union, broadcast(builder, args[1], union.type))
        whole = ir.IntType(8 * BYTES)
        return builder.icmp_unsigned("==", builder.bitcast(masked, whole), whole(0))

    return types.boolean(vectors, types.int64), emit


def _saturating(builder: Any, name: str, first: Any, second: Any) -> Any:
    kind = first.type
    return call(builder, f"llvm.{name}.sat.v{kind.count}i{kind.element.width}", kind, first, second)


@intrinsic
def subtract_signed(_: Any, first: Any, second: Any) -> Any:
    return first(first, first), lambda _, builder, __, args: _saturating(builder, "ssub", *args)


@intrinsic
def subtract_unsigned(_: Any, first: Any, second: Any) -> Any:
    return first(first, first), lambda _, builder, __, args: _saturating(builder, "usub", *args)


@intrinsic
def moved(_: Any, keys: Any, down: Any, up: Any) -> Any:
    """Move keys by two unsigned amounts, stopping at the ends of their range."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        sign = _constant(builder, -(1 << _width(args[0]) - 1), args[0])
        lowered = _saturating(builder, "usub", builder.xor(args[0], sign), args[1])
        return builder.xor(_saturating(builder, "uadd", lowered, args[2]), sign)

    return keys(keys, keys, keys), emit


def _on_floats(instruction: str) -> Any:
    """Return an intrinsic for lanes that hold the bits of floats of their width."""

    @intrinsic
    def operate(_: Any, first: Any, second: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            kind = args[0].type
            apply = getattr(builder, instruction)
            if kind.element.width == 8:  # No float is this narrow, so this is never run.
                return args[0]
            if kind.element.width == 16:
                # Single precision has enough spare bits for the second rounding to be harmless.
                return _to_half(builder, apply(*(_from_half(builder, a) for a in args)))
            real = ir.FloatType() if kind.element.width == 32 else ir.DoubleType()
            floats = (builder.bitcast(a, ir.VectorType(real, kind.count)) for a in args)
            return builder.bitcast(apply(*floats), kind)

        return first(first, first), emit

    return operate


add_floats, subtract_floats, multiply_floats = map(_on_floats, ("fadd", "fsub", "fmul"))


@intrinsic
def lower_floats(_: Any, first: Any, second: Any) -> Any:
    """The minimum of lanes that hold floats of 32 or 64 bits; `second` where either is NaN."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        real = ir.FloatType() if _width(args[0]) == 32 else ir.DoubleType()
        a, b = (builder.bitcast(each, ir.VectorType(real, first.lanes)) for each in args)
        return builder.bitcast(builder.select(builder.fcmp_ordered("<", a, b), a, b), args[0].type)

    return first(first, first), emit


# LLVM's own half conversions call a runtime library on processors without F16C, and none is
# linked. These two use integer and single-precision operations alone.


def _from_half(builder: Any, half: Any) -> Any:
    words = ir.VectorType(ir.IntType(32), half.type.count)
    floats = ir.VectorType(ir.FloatType(), words.count)
    bits = builder.zext(half, words)
    size = builder.and_(bits, words(0x7FFF))
    rebased = builder.add(builder.shl(size, words(13)), words(112 << 23))
    subnormal = builder.bitcast(builder.fmul(builder.sitofp(size, floats), floats(2.0**-24)), words)
    result = builder.select(builder.icmp_signed("<", size, words(0x400)), subnormal, rebased)
    special = builder.or_(rebased, words(0xFF << 23))
    result = builder.select(builder.icmp_signed(">=", size, words(0x7C00)), special, result)
    sign = builder.shl(builder.xor(bits, size), words(16))
    return builder.bitcast(builder.or_(result, sign), floats)


def _to_half(builder: Any, single: Any) -> Any:
    """Narrow the difference of two halves, which is exact wherever it is subnormal."""
    words = ir.VectorType(ir.IntType(32), single.type.count)
    bits = builder.bitcast(single, words)
    size = builder.and_(bits, words(0x7FFFFFFF))
    odd = builder.and_(builder.lshr(size, words(13)), words(1))
    to_even = builder.add(builder.add(size, words(0xFFF - (112 << 23))), odd)
    normal = _pick(builder, "<", builder.ashr(to_even, words(13)), words(0x7C00))
    scaled = builder.fmul(builder.bitcast(size, single.type), single.type(2.0**24))
    tiny = builder.icmp_signed("<", size, words(113 << 23))
    result = builder.select(tiny, builder.fptosi(scaled, words), normal)
    result = builder.select(
        builder.icmp_signed(">", size, words(0xFF << 23)), words(0x7E00), result
    )
    sign = builder.lshr(builder.xor(bits, size), words(16))
    return builder.trunc(builder.or_(result, sign), ir.VectorType(ir.IntType(16), words.count))
