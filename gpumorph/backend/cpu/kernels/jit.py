"""Numba's options, and the markers by which a kernel tells LLVM how to compile it."""

from collections.abc import Callable
from typing import Any

import numba
from numba.extending import intrinsic

from gpumorph.backend.cpu.kernels.aliases import (
    Builder,
    Context,
    Intrinsic,
    Lowering,
    Signature,
    Typing,
    Values,
)

# Kernels allocate nothing, so Numba's reference counting is switched off.
OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def helper(function: Callable[..., Any]) -> Any:
    """Declare a function that only kernels call, and that so needs no wrapper for Python."""
    dispatcher = numba.njit(no_cpython_wrapper=True, **OPTIONS)(function)

    # Left to itself, Numba compiles the function anew for each value of a literal argument. So
    # literals are turned into their plain types before Numba looks for a version to call.
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, kws: template(
        tuple(map(numba.types.unliteral, args)), kws
    )
    return dispatcher


def _marker(attribute: str) -> Intrinsic:
    """Return an intrinsic that gives the calling function an LLVM attribute."""

    @intrinsic
    def mark(_: Typing) -> Lowering:
        def emit(context: Context, builder: Builder, signature: Signature, args: Values) -> None:
            builder.function.attributes.add(attribute)

        return numba.void(), emit

    return mark


# `compact()` asks for small code. Loops over explicit vectors gain nothing from unrolling, and
# unrolling doubles the time to compile them.
compact = _marker("optsize")
# `inline()` has a function always inlined. A call would spill every vector register, and a compact
# caller inlines next to nothing of its own accord.
inline = _marker("alwaysinline")
