"""Between vectors and 64-bit masks with one bit for each lane, and scans along a vector."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from gpumorph.backend.cpu.kernels.lanes import Vector, call

_MASK = ir.IntType(64)
_INDEX = ir.IntType(32)


def _comparer(relation: str) -> Any:
    @intrinsic
    def compare(_: Any, first: Any, second: Any) -> Any:
        """The mask of the lanes in which `first` stands in that relation to `second`."""

        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            packed = builder.bitcast(builder.icmp_signed(relation, *args), ir.IntType(first.lanes))
            # Empty assembly keeps it a number. LLVM would otherwise carry a vector of bits across
            # branches, and without AVX-512 take that apart lane by lane.
            opaque = ir.FunctionType(_MASK, [_MASK]), "", "=r,0"
            return builder.asm(*opaque, [builder.zext(packed, _MASK)], side_effect=False)

        return types.int64(first, first), emit

    return compare


above = _comparer(">")
unequal = _comparer("!=")


@intrinsic
def funnel(_: Any, low: Any, high: Any, shift: Any) -> Any:
    """The 64 bits of two words that start at bit `shift`, modulo 64, of the low one."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return call(builder, "llvm.fshr.i64", _MASK, args[1], args[0], args[2])

    return types.int64(types.int64, types.int64, types.int64), emit


@intrinsic
def blend(_: Any, mask: Any, chosen: Any, other: Any) -> Any:
    """The lanes of `chosen` whose bit is set, and of `other` the rest."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        packed = builder.trunc(args[0], ir.IntType(chosen.lanes))
        lanes = builder.bitcast(packed, ir.VectorType(ir.IntType(1), chosen.lanes))
        return builder.select(lanes, args[1], args[2])

    return chosen(types.int64, chosen, chosen), emit


def _counter(name: str, *flags: Any) -> Any:
    @intrinsic
    def count(_: Any, mask: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return call(builder, f"llvm.{name}.i64", _MASK, args[0], *flags)

        return types.int64(types.int64), emit

    return count


bits_set = _counter("ctpop")
trailing_zeros = _counter("cttz", ir.IntType(1)(0))
leading_zeros = _counter("ctlz", ir.IntType(1)(0))


def _scanner(direction: int) -> Any:
    @intrinsic
    def scan(_: Any, keys: Vector, floors: Any) -> Any:
        """Let each key flow on along the vector, never falling below the floors that it passes.

        Two such steps compose into one with the higher floor. In Sklansky's scan, the later half
        of each block takes from the last lane of the earlier half, and the earlier half from
        itself, which changes nothing. Most of these shuffles stay within 16 bytes, and are cheap.
        """

        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            (value, floor) = args
            n = keys.lanes
            mirror = 0 if direction > 0 else n - 1
            for half in (1 << power for power in range(n.bit_length() - 1)):
                places = [lane ^ mirror for lane in range(n)]
                sources = [((i & -half) - 1 if i & half else i) ^ mirror for i in places]
                order = ir.VectorType(_INDEX, n)(sources)
                coming, passed = (builder.shuffle_vector(v, v, order) for v in (value, floor))
                coming = builder.select(builder.icmp_signed(">", coming, floor), coming, floor)
                value = builder.select(builder.icmp_signed("<", coming, value), coming, value)
                floor = builder.select(builder.icmp_signed(">", passed, floor), passed, floor)
            return value

        return keys(keys, keys), emit

    return scan


flow_forward = _scanner(1)
flow_backward = _scanner(-1)
