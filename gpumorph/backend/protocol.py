"""What every backend has."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING, Any, ClassVar, Protocol

import numpy as np

from gpumorph.arrays import Array
from gpumorph.backend import modules
from gpumorph.planning.offer import Offer
from gpumorph.planning.plan import Plan

if TYPE_CHECKING:
    from gpumorph.backend.shared.tables import Table
    from gpumorph.planning.measure.step import Measure

# A routine takes the images, and an `out` or None. It returns the result, or a pair of the result
# and a second result.
Routine = Callable[[Sequence[Array], Array | None], Any]


class NoCompiler(ImportError):
    """A kernel has yet to be compiled, and its compiler cannot be imported."""


class HostPrimitive(Protocol):
    """The module that runs one kind of step on the CPU, or in the reference."""

    def run(self, step: Any, operands: list[np.ndarray], out: np.ndarray | None, /) -> Any:
        """Return the step's result, or a pair if the step has a second result.

        `step` is of the module's own subclass of `Step`. The result may be `out`, or a new array.
        """


class Backend(ABC):
    """Computes on plain arrays: C-contiguous, aligned, not empty and in native byte order."""

    offer: ClassVar[Offer]

    @property
    def name(self) -> str:
        """The backend's name, which is also that of its package."""
        return self.offer.name

    def offer_for(self, place: str) -> Offer:
        """Return the offer for images in some memory, which `arrays.device_of` has named."""
        return self.offer

    @abstractmethod
    def adopt(self, array: Array) -> Array:
        """Return a caller's array in this backend's memory and form, copied only if need be."""

    @abstractmethod
    def can_write(self, out: Array) -> bool:
        """Tell whether a caller's `out` has this backend's memory and form."""

    @abstractmethod
    def prepare(self, plan: Plan, adopted: bool = False) -> Routine:
        """Return the routine that computes a plan. What depends on no pixel is done only once.

        The routine adopts its images, unless they are promised to be `adopted` already. Its results
        are in this backend's memory, or beside the images. An `out` must pass `can_write`, and may
        be left unused.
        """

    def table(self, step: "Measure", labels: Array, image: Array | None) -> "Table":
        """Measure a caller's labels, and perhaps an image that has a last axis of channels."""
        module = modules.find(step.module, self.name)
        labels = self.adopt(labels)
        if image is not None:
            image = self.adopt(image)
        return module.table(step, labels, image)

    def expected_seconds(
        self, plan: Plan, shape: tuple[int, ...], dtypes: Sequence[np.dtype]
    ) -> float:
        """Estimate the time of a plan on host images. Raise MemoryError if it cannot fit."""
        return math.inf

    def free_bytes(self) -> float:
        """Return how much of a device's own memory is free just now."""
        return math.inf

    def at(self, image: Array) -> AbstractContextManager[Any]:
        """Return the context in which `adopt` and this backend's steps may be used on an image."""
        return nullcontext()
