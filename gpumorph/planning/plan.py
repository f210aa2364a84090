"""A plan: the steps that compute one call, as data."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from gpumorph.planning.step import Extra, Step


class Slabs(NamedTuple):
    """The steps are for slabs along the first axis, with the axes from `split` on put in front.

    A `split` of 0 leaves the order as it is.
    """

    split: int
    thickness: int  # of each slab's part of the result
    extent: int  # with the halo

    def shape(self, whole: tuple[int, ...]) -> tuple[int, ...]:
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
    why: str
    inputs: int
    # Values are numbered: first the inputs, then each step's result. The last is the answer.
    steps: tuple[Step, ...]
    slabs: Slabs | None = None
    any_shape: bool = False  # If so, it serves all small images, whatever its steps' shape.

    @classmethod
    def of(cls, step: Step) -> "Plan":
        """Return the plan of one step, whose sources are numbered from 0."""
        return cls("", "", len(step.sources), (step,))

    @property
    def main_step(self) -> Step:
        return max(self.steps, key=lambda step: step.precedence)

    @property
    def method(self) -> str:
        return self.main_step.algorithm

    def extra(self, shape: tuple[int, ...]) -> Extra | None:
        """Describe the second result, if there is one."""
        return next(filter(None, (step.extra(shape) for step in self.steps)), None)

    def reach(self, ndim: int) -> tuple[int, ...] | None:
        """Return how far the result sees along each axis, or None if that has no bound."""
        halos = [(0,) * ndim] * self.inputs
        for step in self.steps:
            if (own := step.reach(ndim)) is None:
                return None
            before = zip(*(halos[source] for source in step.sources), strict=True)
            halos.append(tuple(max(b) + far for b, far in zip(before, own, strict=True)))
        return halos[-1]

    @property
    def wraps(self) -> bool:
        return any(step.wraps for step in self.steps)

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
        return tuple(
            frozenset(step.sources).difference(*(s.sources for s in self.steps[position + 1 :]))
            for position, step in enumerate(self.steps)
        )

    @cached_property
    def overwritten(self) -> tuple[int | None, ...]:
        """For each step, a spent intermediate that it can write over, if there is one."""
        dtypes = dict(enumerate((step.dtype for step in self.steps), self.inputs))
        return tuple(
            next(
                (n for n in spent if step.in_place and n in dtypes and dtypes[n] == step.dtype),
                None,
            )
            for step, spent in zip(self.steps, self.last_uses, strict=True)
        )

    @cached_property
    def writes_result(self) -> tuple[bool, ...]:
        """For each step, whether it may write where the result will be.

        The last does, and so does one after which all work is pixel by pixel.
        """
        last = self.steps[-1]
        final = next((step for step in reversed(self.steps) if not step.in_place), last)
        return tuple(step in (final, last) and step.dtype == last.dtype for step in self.steps)

    def __repr__(self) -> str:
        ordinals = ("first", "second", "third")[: self.inputs]
        names = ["the image"] if self.inputs == 1 else [f"the {nth} image" for nth in ordinals]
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
            lines.append(f"{name} {step.describe([names[source] for source in step.sources])}")
        return "\n".join(lines)
