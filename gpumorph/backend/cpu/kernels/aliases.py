"""Names for the values in kernels whose types only Numba knows. To mypy they are all `Any`."""

from typing import Any, TypeAlias

# A 64-byte vector of keys or pixels, as `lanes.load` returns it.
Vec: TypeAlias = Any
# One element of an array whose dtype comes from `kernel.record`. Its fields are attributes.
Record: TypeAlias = Any

# An intrinsic is a function of its arguments' Numba types. It returns a signature, and a function
# that emits LLVM's intermediate representation (IR) for the call. These names serve that code.
Intrinsic: TypeAlias = Any
TypingContext: TypeAlias = Any
NumbaType: TypeAlias = Any
Context: TypeAlias = Any  # Numba's target context
Signature: TypeAlias = Any
Lowering: TypeAlias = tuple[Signature, Any]  # the signature, and the function that emits the IR
