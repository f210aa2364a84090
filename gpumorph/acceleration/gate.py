"""The first look at each call of a function that has been taken over: could taking it pay?

This file imports little. The drop-ins and their kernels are loaded only for a call that passes.
"""

import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from gpumorph import loading
from gpumorph.acceleration import visits
from gpumorph.acceleration.catalogue import Listed
from gpumorph.acceleration.visits import Handle, Unseen, Visit
from gpumorph.dropins import declining, versions
from gpumorph.libraries.torch import dynamo
from gpumorph.loading import cached_property

if TYPE_CHECKING:
    from gpumorph.acceleration.calls import Takeover

# Loading a drop-in and its kernels takes about 50 ms. So small images are left to the originals
# until those have used 50 ms in all.
_LOADING_SECONDS = 0.05
_SMALL_PIXELS = 2**14
_LOADER = "gpumorph.backend.cpu.native.store"  # This is imported with the first kernel.

# This stands for the image of a call whose arguments cannot be told apart by name.
UNNAMED = object()

Hook = Callable[[dict[str, Any]], Visit | Unseen]


def uncompiled(hook: Hook) -> Hook:
    """Keep `torch.compile` out of a hook, since it follows a program into SciPy's functions."""
    guarded = dynamo.guarded(lambda args, _: hook(*args))

    def run(arguments: dict[str, Any]) -> Visit | Unseen:
        return guarded(arguments) if dynamo.MODULE in sys.modules else hook(arguments)

    return run


class Gate:
    """Begins each call of one function. `theirs` takes all its arguments by name."""

    def __init__(self, listed: Listed, theirs: Callable[..., Any]) -> None:
        self._listed = listed
        self._name = f"{listed.package}.{listed.name}"
        self._theirs = theirs

    def hook(self) -> Hook:
        return uncompiled(self._visit)

    @cached_property
    def _takeover(self) -> "Takeover":
        calls = loading.imported("gpumorph.acceleration.calls")
        return calls.Takeover(self._listed.drop_in(), self._theirs)

    def _visit(self, arguments: dict[str, Any]) -> Visit | Unseen:
        handles = visits.in_force
        if not handles or declining.thread.is_accelerating:
            return visits.UNSEEN
        handle = handles[-1]
        unknown = versions.unknown(self._listed.package)
        image = next(iter(arguments.values()))
        unnamed = "too many arguments by position, or no image" if image is UNNAMED else ""
        try:
            reason = unknown or unnamed or self._would_not_pay(image, handle)
            takeover = None if reason else self._takeover
        except ImportError:  # While Python exits, nothing more can be imported.
            return visits.UNSEEN
        if reason and handle.ledger is None and len(handles) == 1 and not _is_early():
            return visits.UNSEEN  # Nobody asks for its time.

        visit = Visit(self._name, handles)
        if takeover is None:
            visit.reason = reason
            visit.is_unchecked = bool(unknown)
        else:
            takeover.offer(visit, arguments, handle)
        return visit

    def _would_not_pay(self, image: Any, handle: Handle) -> str:
        """Return the reason why the call is too small to take, or an empty string."""
        if not isinstance(image, np.ndarray):
            return ""
        if image.size < _SMALL_PIXELS and _is_early() and handle.exact and not handle.check:
            return "loading gpumorph's kernels would take longer than so small an image"
        if image.size < self._takeover.least_pixels:
            return "gpumorph is no quicker on so few pixels"
        return ""


def _is_early() -> bool:
    return _LOADER not in sys.modules and visits.seconds_left < _LOADING_SECONDS
