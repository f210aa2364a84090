"""What a backend offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from gpumorph.arrays import Array
from gpumorph.planning.plan import Plan

# Takes images and an `out` or None, and returns the result, or a pair of it and a second result.
Routine = Callable[[Sequence[Array], Array | None], Any]


class NoCompiler(ImportError):
    """A kernel has yet to be compiled, and its compiler cannot be imported."""


class Backend(ABC):
    """Computes on plain arrays: C-contiguous, aligned, not empty and in native byte order."""

    @abstractmethod
    def adopt(self, array: Array) -> Array:
        """Return a caller's array in this backend's memory and form, copied only if need be."""

    @abstractmethod
    def can_write(self, out: Array) -> bool:
        """Tell whether a caller's `out` has this backend's memory and form."""

    @abstractmethod
    def prepare(self, plan: Plan, adopted: bool = False) -> Routine:
        """Return the function that computes a plan, with all that no pixel decides done once.

        It adopts its images, unless they are promised to be `adopted` already. Its results are in
        this backend's memory. An `out` must pass `can_write`, and may be left unused.
        """

    def at(self, image: Array) -> AbstractContextManager[Any]:
        """Return the context in which `adopt` and this backend's steps may be used on an image."""
        return nullcontext()
