"""Lane-by-lane arithmetic on vectors of keys. `gpumorph.backend.keys` explains the keys."""

import functools
from collections.abc import Callable
from typing import NamedTuple

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.aliases import (
    Builder,
    Context,
    Intrinsic,
    Lowering,
    Record,
    Signature,
    Typing,
    Value,
    Values,
)
from gpumorph.backend.cpu.kernels.lanes import BYTES, Vector, address, broadcast, call

# The bits of a float16 (a half) and of a float32 (a single).
_EXTRA_MANTISSA_BITS = 13  # that a single has beyond a half's
_EXTRA_BIAS = 112 << 23  # what a single's exponent is biased by beyond a half's, in its place
_HALF_MAGNITUDE = 0x7FFF
_HALF_LEAST_NORMAL = 0x400
_HALF_INFINITY = 0x7C00
_HALF_NAN = 0x7E00
_HALF_LEAST_SUBNORMAL = 2.0**-24  # its value, and not its bits
_SINGLE_MAGNITUDE = 0x7FFFFFFF
_SINGLE_OF_LEAST_NORMAL_HALF = 113 << 23
_SINGLE_INFINITY = 0xFF << 23


class Codec(NamedTuple):
    """The three numbers that turn pixels into keys, as `gpumorph.backend.keys` explains."""

    magnitude: int
    flip: int
    rotate: int  # Bytes need no rotation, so in a table of eight layers this names the layer.


@jit.helper
def codec_of(job: Record, layer: int) -> Codec:
    """Return a job's codec. `layer` is 0, except in a table of eight layers."""
    jit.inline()
    return Codec(job.magnitude, job.flip, job.rotate + layer)


def _width(value: Value) -> int:
    """Return the bits in a scalar, or in a lane of a vector."""
    return getattr(value.type, "element", value.type).width


def _is_layered(kind: types.Type) -> bool:
    """Tell whether an array, a vector or a scalar holds eight layers of a mask."""
    return not getattr(kind, "dtype", kind).signed


def _constant(builder: Builder, number: int, like: Value) -> Value:
    """Emit a value of the same type as `like`, with `number` in each lane."""
    return broadcast(builder, ir.IntType(64)(number), like.type)


def _signed_minimum(builder: Builder, first: Value, second: Value) -> Value:
    return builder.select(builder.icmp_signed("<", first, second), first, second)


def _signed_maximum(builder: Builder, first: Value, second: Value) -> Value:
    return builder.select(builder.icmp_signed(">", first, second), first, second)


def _unsigned_minimum(builder: Builder, first: Value, second: Value) -> Value:
    return builder.select(builder.icmp_unsigned("<", first, second), first, second)


def _lanewise(kind: Vector, operation: Callable[[Builder, Value, Value], Value]) -> Lowering:
    """Return the lowering of an operation whose two operands and result have one type."""

    def emit(context: Context, builder: Builder, signature: Signature, args: Values) -> Value:
        first, second = args
        return operation(builder, first, second)

    return kind(kind, kind), emit


@intrinsic
def lower(_: Typing, first: Vector, second: Vector) -> Lowering:
    """Return the lower key in each lane. For eight layers, that is the lower of each bit."""
    return _lanewise(first, Builder.and_ if _is_layered(first) else _signed_minimum)


@intrinsic
def higher(_: Typing, first: Vector, second: Vector) -> Lowering:
    """Return the higher key in each lane."""
    return _lanewise(first, _signed_maximum)


@intrinsic
def add(_: Typing, first: Vector, second: Vector) -> Lowering:
    """Return the sum in each lane, which wraps around."""
    return _lanewise(first, Builder.add)


@intrinsic
def subtract(_: Typing, first: Vector, second: Vector) -> Lowering:
    """Return the difference in each lane, which wraps around."""
    return _lanewise(first, Builder.sub)


@intrinsic
def both(_: Typing, first: Vector, second: Vector) -> Lowering:
    """Return the bits that are set in both vectors."""
    return _lanewise(first, Builder.and_)


@intrinsic
def multiply(_: Typing, first: Vector, second: Vector) -> Lowering:
    """Return the product in each lane, which wraps around."""
    return _lanewise(first, Builder.mul)


@intrinsic
def choose(
    _: Typing, first: Vector, second: Vector, if_equal: Vector, otherwise: Vector
) -> Lowering:
    """Return `if_equal` in the lanes where `first` equals `second`, and `otherwise` in the rest."""

    def emit(context: Context, builder: Builder, signature: Signature, args: Values) -> Value:
        left, right, chosen, other = args
        return builder.select(builder.icmp_signed("==", left, right), chosen, other)

    return first(first, first, first, first), emit


@intrinsic
def ramp(_: Typing, array: types.Array) -> Lowering:
    """Return a vector of the array's dtype, with each lane's own number in it."""
    vector = Vector(array.dtype)

    def emit(context: Context, builder: Builder, signature: Signature, args: Values) -> Value:
        return context.get_value_type(vector)(list(range(vector.lanes)))

    return vector(array), emit


def _broadcast_codec(builder: Builder, codec: Value, like: Value) -> list[Value]:
    """Emit the fields of a `Codec`, each as a value of the same type as `like`."""
    fields = range(len(Codec._fields))
    return [broadcast(builder, builder.extract_value(codec, i), like.type) for i in fields]


def _layer_bit(builder: Builder, codec: Value, like: Value) -> Value:
    """Emit a value of the same type as `like`, with the bit of the codec's layer in each lane."""
    layer = builder.extract_value(codec, Codec._fields.index("rotate"))
    return broadcast(builder, builder.shl(layer.type(1), layer), like.type)


def _unfold_sign(builder: Builder, bits: Value, magnitude: Value) -> Value:
    """Flip the `magnitude` bits of the negative lanes. That orders floats, and undoes itself."""
    is_negative = builder.ashr(bits, _constant(builder, _width(bits) - 1, bits))
    return builder.xor(bits, builder.and_(is_negative, magnitude))


@intrinsic
def encode(_: Typing, pixels: Vector | types.Integer, codec: types.BaseTuple) -> Lowering:
    """Turn a vector of pixels, or one pixel, into keys."""

    def emit(context: Context, builder: Builder, signature: Signature, args: Values) -> Value:
        bits, fields = args
        magnitude, flip, rotate = _broadcast_codec(builder, fields, bits)
        if _width(bits) == 8:
            return builder.xor(_unsigned_minimum(builder, bits, magnitude), flip)
        ordered = _unfold_sign(builder, bits, magnitude)
        return builder.add(builder.xor(ordered, flip), rotate)

    return pixels(pixels, codec), emit


@intrinsic
def decode(_: Typing, keys: Vector | types.Integer, codec: types.BaseTuple) -> Lowering:
    """Turn keys back into pixels. Of eight layers, take the one that the codec names."""

    def emit_layer(context: Context, builder: Builder, signature: Signature, args: Values) -> Value:
        layers, fields = args
        _, flip, _ = _broadcast_codec(builder, fields, layers)
        one = _constant(builder, 1, layers)
        bit = builder.and_(layers, _layer_bit(builder, fields, layers))
        zero_or_one = _unsigned_minimum(builder, bit, one)
        return builder.xor(zero_or_one, builder.and_(flip, one))

    def emit(context: Context, builder: Builder, signature: Signature, args: Values) -> Value:
        bits, fields = args
        magnitude, flip, rotate = _broadcast_codec(builder, fields, bits)
        if _width(bits) == 8:
            return builder.xor(bits, flip)
        ordered = builder.xor(builder.sub(bits, rotate), flip)
        return _unfold_sign(builder, ordered, magnitude)

    if _is_layered(keys):
        return Vector(types.int8)(keys, codec), emit_layer
    return keys(keys, codec), emit


@intrinsic
def put(
    _: Typing, buffer: types.Array, index: types.Integer, keys: Vector, codec: types.BaseTuple
) -> Lowering:
    """Store a vector of keys. Of eight layers, change only the one that the codec names."""

    def emit(context: Context, builder: Builder, signature: Signature, args: Values) -> None:
        target, at, value, fields = args
        place = address(context, builder, buffer, target, at)
        place = builder.bitcast(place, value.type.as_pointer())
        if _is_layered(buffer):
            # Of a mask's two keys, the one that never wins has 1 in its last bit. Negating that
            # bit copies it to all eight, of which the layer keeps its own.
            layer_bit = _layer_bit(builder, fields, value)
            last_bit = builder.and_(value, _constant(builder, 1, value))
            this_layer = builder.and_(builder.neg(last_bit), layer_bit)
            other_layers = builder.and_(builder.load(place, align=1), builder.not_(layer_bit))
            value = builder.or_(other_layers, this_layer)
        builder.store(value, place, align=1)

    return types.void(buffer, types.int64, keys, codec), emit


@intrinsic
def none_set(_: Typing, vectors: types.BaseTuple, bits: types.Integer) -> Lowering:
    """Tell whether no lane of a tuple of vectors has any of these bits."""

    def emit(context: Context, builder: Builder, signature: Signature, args: Values) -> Value:
        values, wanted = args
        union = functools.reduce(builder.or_, cgutils.unpack_tuple(builder, values))
        masked = builder.and_(union, broadcast(builder, wanted, union.type))
        one_integer = ir.IntType(8 * BYTES)
        return builder.icmp_unsigned("==", builder.bitcast(masked, one_integer), one_integer(0))

    return types.boolean(vectors, types.int64), emit


def _saturating(name: str, builder: Builder, first: Value, second: Value) -> Value:
    """Emit one of LLVM's saturating operations, such as "ssub", on two vectors."""
    kind = first.type
    return call(builder, f"llvm.{name}.sat.v{kind.count}i{kind.element.width}", kind, first, second)


@intrinsic
def subtract_signed(_: Typing, first: Vector, second: Vector) -> Lowering:
    """Return the saturating difference of lanes that hold signed integers."""
    return _lanewise(first, functools.partial(_saturating, "ssub"))


@intrinsic
def subtract_unsigned(_: Typing, first: Vector, second: Vector) -> Lowering:
    """Return the saturating difference of lanes that hold unsigned integers."""
    return _lanewise(first, functools.partial(_saturating, "usub"))


@intrinsic
def moved(_: Typing, keys: Vector, down: Vector, up: Vector) -> Lowering:
    """Move keys down and then up by unsigned amounts, stopping at the ends of their range."""

    def emit(context: Context, builder: Builder, signature: Signature, args: Values) -> Value:
        signed, fall, rise = args
        # Flipping the sign bit turns signed keys into unsigned ones of the same order, and back.
        sign_bit = _constant(builder, -(1 << (_width(signed) - 1)), signed)
        lowered = _saturating("usub", builder, builder.xor(signed, sign_bit), fall)
        raised = _saturating("uadd", builder, lowered, rise)
        return builder.xor(raised, sign_bit)

    return keys(keys, keys, keys), emit


def _as_floats(builder: Builder, bits: Value) -> Value:
    """Emit a view of 32-bit or 64-bit lanes as floats."""
    real = ir.FloatType() if _width(bits) == 32 else ir.DoubleType()
    return builder.bitcast(bits, ir.VectorType(real, bits.type.count))


def _on_floats(instruction: Callable[[Builder, Value, Value], Value]) -> Intrinsic:
    """Return an intrinsic for lanes that hold the bits of floats of their width."""

    def on_bits(builder: Builder, first: Value, second: Value) -> Value:
        if _width(first) == 8:  # No float is this narrow, so this is compiled but never run.
            return first
        if _width(first) == 16:
            # Single precision has enough spare bits for the second rounding to be harmless.
            single = instruction(builder, _from_half(builder, first), _from_half(builder, second))
            return _to_half(builder, single)
        result = instruction(builder, _as_floats(builder, first), _as_floats(builder, second))
        return builder.bitcast(result, first.type)

    @intrinsic
    def operate(_: Typing, first: Vector, second: Vector) -> Lowering:
        return _lanewise(first, on_bits)

    return operate


add_floats = _on_floats(Builder.fadd)
subtract_floats = _on_floats(Builder.fsub)
multiply_floats = _on_floats(Builder.fmul)


@intrinsic
def lower_floats(_: Typing, first: Vector, second: Vector) -> Lowering:
    """Return the minimum of lanes that hold 32-bit or 64-bit floats; `second` if either is NaN."""

    def minimum(builder: Builder, first_bits: Value, second_bits: Value) -> Value:
        a = _as_floats(builder, first_bits)
        b = _as_floats(builder, second_bits)
        lowest = builder.select(builder.fcmp_ordered("<", a, b), a, b)
        return builder.bitcast(lowest, first_bits.type)

    return _lanewise(first, minimum)


# LLVM's own half conversions call a runtime library on processors without F16C, and none is
# linked. The two functions below use integer and single-precision operations alone.


def _from_half(builder: Builder, half: Value) -> Value:
    """Widen the bits of halves to singles."""
    words = ir.VectorType(ir.IntType(32), half.type.count)
    floats = ir.VectorType(ir.FloatType(), words.count)
    bits = builder.zext(half, words)
    magnitude = builder.and_(bits, words(_HALF_MAGNITUDE))

    # A normal half needs only its fields moved, and its exponent biased anew.
    normal = builder.add(builder.shl(magnitude, words(_EXTRA_MANTISSA_BITS)), words(_EXTRA_BIAS))

    # A subnormal half is a whole multiple of the least one.
    scaled = builder.fmul(builder.sitofp(magnitude, floats), floats(_HALF_LEAST_SUBNORMAL))
    subnormal = builder.bitcast(scaled, words)
    is_subnormal = builder.icmp_signed("<", magnitude, words(_HALF_LEAST_NORMAL))
    result = builder.select(is_subnormal, subnormal, normal)

    # An infinity or a NaN keeps its mantissa, under an exponent of all ones.
    special = builder.or_(normal, words(_SINGLE_INFINITY))
    is_special = builder.icmp_signed(">=", magnitude, words(_HALF_INFINITY))
    result = builder.select(is_special, special, result)

    sign = builder.shl(builder.xor(bits, magnitude), words(16))
    return builder.bitcast(builder.or_(result, sign), floats)


def _to_half(builder: Builder, single: Value) -> Value:
    """Narrow singles to the bits of halves.

    A subnormal result is truncated and not rounded. That suits the difference of two halves, which
    is exact wherever it is subnormal.
    """
    words = ir.VectorType(ir.IntType(32), single.type.count)
    bits = builder.bitcast(single, words)
    magnitude = builder.and_(bits, words(_SINGLE_MAGNITUDE))

    # Round to the nearest, with ties to even: add just under half a unit, and 1 more if odd.
    shift = words(_EXTRA_MANTISSA_BITS)
    is_odd = builder.and_(builder.lshr(magnitude, shift), words(1))
    under_half = (1 << (_EXTRA_MANTISSA_BITS - 1)) - 1
    rounded = builder.add(builder.add(magnitude, words(under_half - _EXTRA_BIAS)), is_odd)
    normal = _signed_minimum(builder, builder.ashr(rounded, shift), words(_HALF_INFINITY))

    # A subnormal half is a whole multiple of the least one.
    scale = single.type(1 / _HALF_LEAST_SUBNORMAL)
    scaled = builder.fmul(builder.bitcast(magnitude, single.type), scale)
    is_subnormal = builder.icmp_signed("<", magnitude, words(_SINGLE_OF_LEAST_NORMAL_HALF))
    result = builder.select(is_subnormal, builder.fptosi(scaled, words), normal)

    is_nan = builder.icmp_signed(">", magnitude, words(_SINGLE_INFINITY))
    result = builder.select(is_nan, words(_HALF_NAN), result)

    sign = builder.lshr(builder.xor(bits, magnitude), words(16))
    return builder.trunc(builder.or_(result, sign), ir.VectorType(ir.IntType(16), words.count))
