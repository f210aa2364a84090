"""Converting between vectors and 64-bit masks of their lanes, and scans along a vector."""

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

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
from gpumorph.backend.cpu.kernels.lanes import Vector, call

_MASK = ir.IntType(64)
_INDEX = ir.IntType(32)
# With this flag, LLVM's counts of zeros give 64 for a mask of 0.
_ZERO_IS_DEFINED = ir.IntType(1)(0)


def _comparer(relation: str) -> Intrinsic:
    """Return an intrinsic for the mask of the lanes in which a relation, such as ">", holds."""

    @intrinsic
    def compare(_: Typing, first: Vector, second: Vector) -> Lowering:
        def emit(context: Context, builder: Builder, signature: Signature, args: Values) -> Value:
            packed = builder.bitcast(builder.icmp_signed(relation, *args), ir.IntType(first.lanes))
            mask = builder.zext(packed, _MASK)
            # Passing the mask through empty assembly keeps it a number. LLVM would otherwise carry
            # a vector of bits across branches, and without AVX-512 take it apart lane by lane.
            kind = ir.FunctionType(_MASK, [_MASK])
            in_one_register = "=r,0"
            return builder.asm(kind, "", in_one_register, [mask], side_effect=False)

        return types.int64(first, first), emit

    return compare


above = _comparer(">")
unequal = _comparer("!=")


@intrinsic
def funnel(_: Typing, low: types.Integer, high: types.Integer, shift: types.Integer) -> Lowering:
    """Return the 64 bits of two words that start at bit `shift`, modulo 64, of the low word."""

    def emit(context: Context, builder: Builder, signature: Signature, args: Values) -> Value:
        low_word, high_word, start = args
        return call(builder, "llvm.fshr.i64", _MASK, high_word, low_word, start)

    return types.int64(types.int64, types.int64, types.int64), emit


@intrinsic
def blend(_: Typing, mask: types.Integer, chosen: Vector, other: Vector) -> Lowering:
    """Return `chosen` in the lanes whose bit is set in `mask`, and `other` in the rest."""

    def emit(context: Context, builder: Builder, signature: Signature, args: Values) -> Value:
        bits, if_set, if_clear = args
        packed = builder.trunc(bits, ir.IntType(chosen.lanes))
        is_set = builder.bitcast(packed, ir.VectorType(ir.IntType(1), chosen.lanes))
        return builder.select(is_set, if_set, if_clear)

    return chosen(types.int64, chosen, chosen), emit


def _counter(name: str, *flags: Value) -> Intrinsic:
    """Return an intrinsic for one of LLVM's counts of the bits in a mask."""

    @intrinsic
    def count(_: Typing, mask: types.Integer) -> Lowering:
        def emit(context: Context, builder: Builder, signature: Signature, args: Values) -> Value:
            return call(builder, f"llvm.{name}.i64", _MASK, args[0], *flags)

        return types.int64(types.int64), emit

    return count


bits_set = _counter("ctpop")
trailing_zeros = _counter("cttz", _ZERO_IS_DEFINED)
leading_zeros = _counter("ctlz", _ZERO_IS_DEFINED)


def _scan_sources(n_lanes: int, half: int, forward: bool) -> list[int]:
    """Return the lane that each lane takes from, in the round for blocks of 2 * `half` lanes.

    The later half of each block takes from the last lane of the earlier half. The earlier half
    takes from itself, which changes nothing.
    """
    sources = []
    for lane in range(n_lanes):
        in_later_half = lane & half
        sources.append(lane // half * half - 1 if in_later_half else lane)
    if forward:
        return sources
    return [n_lanes - 1 - source for source in reversed(sources)]


def _scanner(forward: bool) -> Intrinsic:
    """Return an intrinsic that lets keys flow toward the last lane, or else toward the first."""

    @intrinsic
    def scan(_: Typing, keys: Vector, floors: Vector) -> Lowering:
        """Let each key flow on along the vector, never falling below the floors that it passes.

        Two such steps compose into one step with the higher floor, so Sklansky's scan does them all
        in log2(lanes) rounds. Most of its shuffles stay within 16 bytes, and are cheap.
        """

        def emit(context: Context, builder: Builder, signature: Signature, args: Values) -> Value:
            value, floor = args
            rounds = keys.lanes.bit_length() - 1
            for number in range(rounds):
                sources = _scan_sources(keys.lanes, 2**number, forward)
                order = ir.VectorType(_INDEX, keys.lanes)(sources)
                coming = builder.shuffle_vector(value, value, order)
                passed = builder.shuffle_vector(floor, floor, order)
                coming = builder.select(builder.icmp_signed(">", coming, floor), coming, floor)
                value = builder.select(builder.icmp_signed("<", coming, value), coming, value)
                floor = builder.select(builder.icmp_signed(">", passed, floor), passed, floor)
            return value

        return keys(keys, keys), emit

    return scan


flow_forward = _scanner(forward=True)
flow_backward = _scanner(forward=False)
