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
    """Computes on C-contiguous, aligned, non-empty arrays in native byte order."""

    @abstractmethod
    def adopt(self, array: Array) -> Array:
        """Return a caller's array in this backend's memory and form, copied only if need be."""

    @abstractmethod
    def can_write(self, out: Array) -> bool:
        """Tell whether a caller's `out` has this backend's memory and form."""

    @abstractmethod
    def compute(
        self, plan: Plan, images: Sequence[Array], out: Array | None
    ) -> tuple[Array, Array | None]:
        """Return a plan's result for a caller's images, perhaps in `out`, and any second one."""

    def at(self, image: Array) -> AbstractContextManager[Any]:
        """Return the context in which the other methods may be called for this image."""
        return nullcontext()

    def replay(self, plan: Plan, images: Sequence[Array], out: Array | None) -> Routine | None:
        """Return a shorter way than `execution.run` for contiguous arrays like these, if any."""
        return None
