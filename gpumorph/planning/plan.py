"""A plan: the steps that compute one call, as data."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpumorph.loading import cached_property
from gpumorph.planning.step import Extra, Step


class Slabs(NamedTuple):
    """How an image is cut along its first axis, for a plan whose steps are made for one slab.

    Each slab is transposed so that the axes from `split` on come first. A `split` of 0 leaves the
    order as it is.
    """

    split: int
    thickness: int  # of each slab's part of the result
    extent: int  # the thickness with the halo

    def shape(self, whole: tuple[int, ...]) -> tuple[int, ...]:
        """Return the shape of a transposed slab of an image whose shape is `whole`."""
        slab = (self.extent, *whole[1:])
        return (*slab[self.split :], *slab[: self.split])


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """What a call would do. Printing it gives each pass and the reason for it.

    Attributes
    ----------
    backend : str
        Where it would run.
    method : str
        The algorithm of the step that does most of the work, such as a reconstruction rather than
        the erosion that makes its marker. It is "pointwise" if there is no other.
    """

    backend: str
    why: str  # the reason for that backend
    inputs: int  # the number of images
    # Values are numbered: first the inputs, then each step's result. The last is the answer.
    steps: tuple[Step, ...]
    slabs: Slabs | None = None
    # Whether the plan serves all small images, whatever shape its steps were made for.
    any_shape: bool = False

    @classmethod
    def of(cls, step: Step) -> "Plan":
        """Return the plan of one step, whose sources are numbered from 0."""
        return cls(backend="", why="", inputs=len(step.sources), steps=(step,))

    @property
    def main_step(self) -> Step:
        """The step that does most of the work."""
        return max(self.steps, key=lambda step: step.precedence)

    @property
    def method(self) -> str:
        return self.main_step.algorithm

    def extra(self, shape: tuple[int, ...]) -> Extra | None:
        """Describe the second result, if there is one."""
        for step in self.steps:
            extra = step.extra(shape)
            if extra is not None:
                return extra
        return None

    def bytes_in_and_out(self, shape: tuple[int, ...], dtypes: Sequence[np.dtype]) -> int:
        """Return the size of the images, which have these dtypes, together with the results."""
        pixel_bytes = sum(dtype.itemsize for dtype in (*dtypes, self.steps[-1].dtype))
        extra = self.extra(shape)
        extra_bytes = 0 if extra is None else math.prod(extra.shape) * extra.dtype.itemsize
        return math.prod(shape) * pixel_bytes + extra_bytes

    def reach(self, ndim: int) -> tuple[int, ...] | None:
        """Return how far the result sees along each axis, or None if that has no bound."""
        # Each value sees as far as its furthest source does, plus its own step's reach.
        reaches = [(0,) * ndim] * self.inputs
        for step in self.steps:
            own = step.reach(ndim)
            if own is None:
                return None
            by_axis = zip(*(reaches[source] for source in step.sources), strict=True)
            inherited = map(max, by_axis)
            reaches.append(tuple(far + more for far, more in zip(inherited, own, strict=True)))
        return reaches[-1]

    @property
    def wraps(self) -> bool:
        """Whether any step sees round the border."""
        return any(step.wraps for step in self.steps)

    @cached_property
    def is_exact(self) -> bool:
        """Whether all backends give the same bits."""
        return all(step.is_exact for step in self.steps)

    @cached_property
    def keeps_dtype(self) -> bool:
        """Whether the result is of the images' own kind, and so takes their byte order."""
        return all(step.keeps_kind for step in self.steps)

    @cached_property
    def works_in_place(self) -> bool:
        """Whether the result may be written over an image."""
        return len(self.steps) == 1 and self.steps[0].in_place

    @cached_property
    def last_uses(self) -> tuple[frozenset[int], ...]:
        """For each step, those of its sources that no later step reads."""
        last_uses = []
        for position, step in enumerate(self.steps):
            read_later = (later.sources for later in self.steps[position + 1 :])
            last_uses.append(frozenset(step.sources).difference(*read_later))
        return tuple(last_uses)

    @cached_property
    def overwritten(self) -> tuple[int | None, ...]:
        """For each step, the number of an intermediate that it can write over, or None."""
        return tuple(map(self._overwritten_by, self.steps, self.last_uses))

    def _overwritten_by(self, step: Step, last_uses: frozenset[int]) -> int | None:
        if not step.in_place:
            return None
        for number in last_uses:
            is_intermediate = number >= self.inputs
            if is_intermediate and self.steps[number - self.inputs].dtype == step.dtype:
                return number
        return None

    @cached_property
    def writes_result(self) -> tuple[bool, ...]:
        """For each step, whether it may write where the result will be.

        The last step may. So may the step after which all work is pixel by pixel, if it has the
        result's dtype.
        """
        last = self.steps[-1]
        final = next((step for step in reversed(self.steps) if not step.in_place), last)
        return tuple(step in (final, last) and step.dtype == last.dtype for step in self.steps)

    def __repr__(self) -> str:
        if self.inputs == 1:
            names = ["the image"]
        else:
            names = [f"the {nth} image" for nth in ("first", "second", "third")[: self.inputs]]
        names += [f"({number + 1})" for number in range(len(self.steps))]

        lines = [f"backend {self.backend}: {self.why}"]
        if self.slabs is not None and not self.slabs.split:
            lines.append(f"to stay in the cache, all steps run on strips of {self.slabs.thickness}")
        elif self.slabs is not None:
            lines.append(
                f"for longer rows, axes from {self.slabs.split} on are moved to the front, "
                f"in slabs of {self.slabs.thickness}"
            )
        for name, step in zip(names[self.inputs :], self.steps, strict=True):
            operands = [names[source] for source in step.sources]
            lines.append(f"{name} {step.describe(operands)}")
        return "\n".join(lines)
