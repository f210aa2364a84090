"""The first look at each call of a function that has been taken over: could taking it pay?

This file imports little. The drop-ins and their kernels are loaded only for a call that passes.
"""

import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gpumorph import loading
from gpumorph.acceleration import visits
from gpumorph.acceleration.catalogue import Listed
from gpumorph.acceleration.ledger import Totals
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

_TOO_FEW_PIXELS = "gpumorph is no quicker on so few pixels"
_TIMED_TINY_CALLS = 100  # of each function, before the rest are skimmed

Hook = Callable[[dict[str, Any]], Visit | Unseen]


def uncompiled(hook: Hook) -> Hook:
    """Keep `torch.compile` out of a hook, since it follows a program into SciPy's functions."""
    guarded = dynamo.guarded(lambda args, _: hook(*args))

    def run(arguments: dict[str, Any]) -> Visit | Unseen:
        return guarded(arguments) if dynamo.MODULE in sys.modules else hook(arguments)

    return run


class _Skimming(NamedTuple):
    """How tiny calls are counted once they have become many.

    Timing a call and finding its caller would add a third to such a call. So each one is only
    counted, and is taken to last as long as the earlier ones did on average.
    """

    handles: tuple[Handle, ...] = ()  # It holds only while just these are in force.
    below: int = 0  # the pixels below which a call is tiny
    rows: tuple[Totals, ...] = ()  # in which each handle's ledger counts such calls


class Gate:
    """Begins each call of one function. `theirs` takes all its arguments by name."""

    def __init__(self, listed: Listed, theirs: Callable[..., Any]) -> None:
        self._listed = listed
        self._name = f"{listed.package}.{listed.name}"
        self._theirs = theirs
        self._tiny_calls = 0
        self._skimming = _Skimming()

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
        image = next(iter(arguments.values()))
        for_handles, below, rows = self._skimming
        if for_handles is handles and type(image) is np.ndarray and image.size < below:
            for totals in rows:
                totals.seconds += totals.seconds / totals.calls
                totals.calls += 1
            return visits.UNSEEN

        handle = handles[-1]
        unknown = versions.unknown(self._listed.package)
        unnamed = "too many arguments by position, or no image" if image is UNNAMED else ""
        try:
            if handle.gpu is not None:
                handle.gpu.look_once()
            reason = unknown or unnamed or self._would_not_pay(image, handle)
            takeover = None if reason else self._takeover
        except Exception as error:  # Loading the drop-in has failed.
            if sys.is_finalizing():  # While Python exits, nothing more can be imported.
                return visits.UNSEEN
            failed = Visit(self._name, handles)
            failed.error = error
            return failed
        if reason == _TOO_FEW_PIXELS:
            self._note_a_tiny_call(handles)
        if reason and handle.ledger is None and len(handles) == 1 and not _is_early():
            return visits.UNSEEN  # Nobody asks for its time.

        visit = Visit(self._name, handles)
        if takeover is None:
            visit.reason = reason
            visit.is_unchecked = bool(unknown)
        else:
            takeover.offer(visit, arguments, handle)
        return visit

    def _note_a_tiny_call(self, handles: tuple[Handle, ...]) -> None:
        """After many such calls, start skimming them, unless a handle wants each one timed."""
        self._tiny_calls += 1
        if self._tiny_calls % _TIMED_TINY_CALLS or _is_early():
            return
        if any(handle.check or handle.times_the_rest for handle in handles):
            return
        ledgers = [handle.ledger for handle in handles if handle.ledger is not None]
        found = [ledger.busiest(self._name, _TOO_FEW_PIXELS) for ledger in ledgers]
        rows = tuple(totals for totals in found if totals is not None)
        if len(rows) == len(ledgers):
            self._skimming = _Skimming(handles, self._takeover.least_pixels, rows)

    def _would_not_pay(self, image: Any, handle: Handle) -> str:
        """Return the reason why the call is too small to take, or an empty string."""
        if not isinstance(image, np.ndarray):
            return ""
        if image.size < _SMALL_PIXELS and _is_early() and handle.exact and not handle.check:
            return "loading gpumorph's kernels would take longer than so small an image"
        if image.size < self._takeover.least_pixels:
            return _TOO_FEW_PIXELS
        return ""


class TwinGate(Gate):
    """Begins each call of one of CuPy's or cuCIM's functions, which only ``gpu=True`` takes."""

    @cached_property
    def _takeover(self) -> "Takeover":
        device_calls = loading.imported("gpumorph.acceleration.device_calls")
        return device_calls.DeviceTakeover(self._listed.drop_in(), self._theirs)

    def _visit(self, arguments: dict[str, Any]) -> Visit | Unseen:
        handles = visits.in_force
        is_wanted = handles and handles[-1].gpu is not None
        return super()._visit(arguments) if is_wanted else visits.UNSEEN

    def _would_not_pay(self, image: Any, handle: Handle) -> str:
        """The original compiles and launches kernels too, however small the image."""
        return ""


def _is_early() -> bool:
    return _LOADER not in sys.modules and visits.seconds_left < _LOADING_SECONDS
