"""Numba's options, in one place."""

from collections.abc import Callable
from typing import Any

import numba
from numba.extending import intrinsic

# Kernels allocate nothing, so Numba's reference counting is switched off.
OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def helper(function: Callable[..., Any]) -> Any:
    """Declare a function that Python never calls itself."""
    dispatcher = numba.njit(no_cpython_wrapper=True, **OPTIONS)(function)
    # Left to itself, Numba compiles the function anew for each literal argument.
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, kws: template(
        tuple(map(numba.types.unliteral, args)), kws
    )
    return dispatcher


def _marker(attribute: str) -> Any:
    """Return an intrinsic that gives the calling function an LLVM attribute."""

    @intrinsic
    def mark(_: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
            builder.function.attributes.add(attribute)

        return numba.void(), emit

    return mark


# Loops over explicit vectors gain nothing from unrolling, and it doubles the time to compile them.
compact = _marker("optsize")
# A call would spill every vector register, and a compact caller inlines next to nothing.
inline = _marker("alwaysinline")
