"""The primitives that a backend offers."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from gpumorph.arrays import Array
from gpumorph.planning.plan import (
    Contrast,
    DistancePass,
    Filter,
    Plan,
    Pointwise,
    Reconstruct,
)


class Backend(ABC):
    """Computes on C-contiguous, aligned, non-empty arrays in native byte order.

    Each primitive may be offered an `out` of that form. It is free to return another array.
    """

    @abstractmethod
    def adopt(self, array: Array) -> Array:
        """Return a caller's array in this backend's memory and form, copied only if need be."""

    @abstractmethod
    def can_write(self, out: Array) -> bool:
        """Tell whether a caller's `out` has this backend's memory and form."""

    @abstractmethod
    def filter(self, step: Filter, image: Array, out: Array | None) -> Array:
        """Erode or dilate once. `out` does not overlap the image."""

    @abstractmethod
    def frontier(self, step: Filter, image: Array, limit: Array | None, out: Array | None) -> Array:
        """Apply all repeats of a filter whose method is "frontier"."""

    @abstractmethod
    def reconstruct(
        self, step: Reconstruct, marker: Array, mask: Array, out: Array | None
    ) -> Array:
        """Reconstruct a marker that has yet to be clipped to the mask."""

    @abstractmethod
    def distance_pass(
        self, step: DistancePass, state: list[Array], owned: bool
    ) -> tuple[Array, Array | None]:
        """Take a mask or costs, and codes or None, out of `state`, and return the next pair.

        If `owned`, they may be overwritten.
        """

    @abstractmethod
    def coordinates(self, codes: Array, digits: list[tuple[int, int]]) -> Array:
        """Split the nearest pixels' codes into one index for each pair of place and length."""

    @abstractmethod
    def contrast(self, step: Contrast, marks: Array, image: Array) -> Array:
        """Clear the marks of images with too small a range."""

    @abstractmethod
    def pointwise(self, step: Pointwise, images: Sequence[Array], out: Array | None) -> Array:
        """Compute pixel by pixel. `out` may be one of the images."""

    @abstractmethod
    def equal(self, first: Array, second: Array) -> bool:
        """Tell whether a repeated filter has left the image as it was, NaN included."""

    def run_turned(self, plan: Plan, images: Sequence[Array], out: Array | None) -> Array:
        """Run a plan that has a `Turn` on a caller's images. Only the CPU's plans have one."""
        raise ValueError(f"{type(self).__name__} cannot run a plan made for {plan.backend}")

    def at(self, image: Array) -> AbstractContextManager[Any]:
        """Return the context in which the primitives may be called for this image."""
        return nullcontext()
