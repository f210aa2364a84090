"""Short names for the types in kernels and in intrinsics. mypy sees them all as `Any`."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

from llvmlite import ir
from numba.core import base, typing

# Values in a kernel, whose types only Numba knows.
Vec: TypeAlias = Any  # 64 bytes of keys or pixels, as `lanes.load` returns them
Record: TypeAlias = Any  # an element of an array of a `kernel.record`; its fields are attributes

# An intrinsic is called with a `Typing` and the Numba types of its arguments. It returns a
# `Lowering`: its signature, and a function that emits LLVM's instructions for the call. That
# function gets a `Context`, a `Builder`, the `Signature` and the arguments' `Values`.
Intrinsic: TypeAlias = Any
Typing: TypeAlias = typing.Context
Context: TypeAlias = base.BaseContext
Builder: TypeAlias = ir.IRBuilder
Signature: TypeAlias = typing.Signature
Value: TypeAlias = ir.Value
Values: TypeAlias = Sequence[Value]
Lowering: TypeAlias = tuple[
    Signature, Callable[[Context, Builder, Signature, Values], Value | None]
]
