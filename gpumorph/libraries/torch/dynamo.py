"""Keeping `torch.compile` out of gpumorph's Python, whose NumPy it would take for PyTorch's."""

import functools
import sys
from collections.abc import Callable
from typing import Any, TypeVar

from gpumorph.libraries.interface import Arguments, PublicFunction

Decorated = TypeVar("Decorated", bound=Callable[..., Any])
Call = Callable[[tuple[Any, ...], Arguments], Any]

MODULE = "torch._dynamo"  # Until this has been imported, nothing can be compiled.


def guarded(call: Call, function: PublicFunction | None = None) -> Callable[..., Any]:
    """Return an ordinary function that passes its arguments to `call`, which is never compiled.

    A `function` whose images are tensors enters the compiled graph as our custom operator.
    """

    @functools.cache
    def disabled() -> Call:
        return sys.modules["torch"].compiler.disable(call)

    def run(*args: Any, **kwargs: Any) -> Any:
        if MODULE not in sys.modules:
            return call(args, kwargs)

        torch = sys.modules["torch"]
        if not torch.compiler.is_dynamo_compiling():
            # The compiler may have skipped this frame, and would still compile the frames it calls.
            return disabled()(args, kwargs)

        # From here on, Dynamo is tracing this code.
        if function is not None:
            given = {**dict(zip(function.parameters, args, strict=False)), **kwargs}
            for name in function.images:
                if isinstance(given.get(name), torch.Tensor):
                    from gpumorph.libraries.torch import operator

                    return operator.call(function, given)
        return torch.compiler.disable(call)(args, kwargs)

    return run


def not_compiled(function: Decorated) -> Decorated:
    """Decorate a function that `torch.compile` must call as it is, and never trace."""
    run = guarded(lambda args, kwargs: function(*args, **kwargs))
    return functools.wraps(function)(run)  # type: ignore[return-value]
