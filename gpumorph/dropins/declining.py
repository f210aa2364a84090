"""The exception by which a drop-in turns a call down, and forwarding such a call."""

import functools
import threading
import warnings
from collections.abc import Callable
from typing import Any, TypeVar

from gpumorph import handover

Function = TypeVar("Function", bound=Callable[..., Any])


class Declined(Exception):
    """A drop-in does not implement this call. It raises this before it has written anything.

    The message is the reason, in words that a report can show.
    """


class _Thread(threading.local):
    is_accelerating = False  # whether `accelerate` has called the drop-in that is running


thread = _Thread()


def warn(message: str, stacklevel: int) -> None:
    """Warn as the original does. `accelerate` leaves such a call, so that the words are its own."""
    if thread.is_accelerating:
        raise Declined("the original warns of these arguments")
    warnings.warn(message, stacklevel=stacklevel + 1)


def hand_over(
    reason: Declined, package: str, name: str, args: tuple[Any, ...], kwargs: dict[str, Any]
) -> Any:
    """Give a declined call to the original. `accelerate` does so itself, and counts it as left."""
    if thread.is_accelerating:
        raise reason
    try:
        return handover.theirs(package, name)(*args, **kwargs)
    except Exception as error:
        if error.__context__ is reason:  # The traceback need not show our declining.
            error.__suppress_context__ = True
        if isinstance(error, handover.NoOriginal):
            error.add_note(f"The call is left for this reason: {reason}.")
        raise


def or_the_original(package: str) -> Callable[[Function], Function]:
    """Return a decorator for a public function that may decline."""

    def decorate(function: Function) -> Function:
        @functools.wraps(function)
        def public(*args: Any, **kwargs: Any) -> Any:
            try:
                return function(*args, **kwargs)
            except Declined as reason:
                return hand_over(reason, package, function.__name__, args, kwargs)

        return public  # type: ignore[return-value]

    return decorate
