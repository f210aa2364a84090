"""A plan: the steps that compute one call, as data."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gpumorph import arrays
from gpumorph.planning.window import Window


class Line(NamedTuple):
    """The offsets ``i * step`` for i below `length`. The first non-zero entry of `step` is > 0."""

    step: tuple[int, ...]
    length: int


class Stage(NamedTuple):
    """One link of a chain, which is how kernels take a window apart.

    A chain keeps one table, at first the extended image. Each stage replaces the table by its
    running extreme along `line`, then folds the table's values at `taps` into the result.
    """

    line: Line
    taps: np.ndarray  # one row per tap: its index into the window


class DistancePass(NamedTuple):
    """One axis of a distance transform. Between passes, each pixel holds a cost.

    A cost is the distance over the axes so far, squared if Euclidean. With `place`, each pixel
    also holds a code: the sum, over those axes, of the nearest pixel's index times that place.
    """

    axis: int
    metric: str
    weight: float  # the cost of one step
    store: np.dtype  # of the costs: integers on a unit grid, else double
    largest: int  # cost that can come in, on a unit grid
    to_true: bool  # whether distances are to true pixels rather than to false ones
    first: bool  # whether the mask comes in
    place: int
    result: np.dtype | None  # in the last pass: of the distances, or bool to compare with `limit`
    limit: Any
    radix: int = 1  # by which the next pass's place is larger; at least the axis's length
    planes: int = 1  # of indices, which a backend may reserve together with the codes

    @property
    def none(self) -> Any:
        """The cost where no pixel has been found."""
        return arrays.limits(self.store)[1]


@dataclass(frozen=True, eq=False)
class Distance:
    """The distances in a mask, or the mask of where they pass a limit."""

    sources: tuple[int]
    dtype: np.dtype
    passes: tuple[DistancePass, ...]
    indexed: tuple[int, ...]  # the axes for which to give the nearest pixel's index too
    reach: tuple[int, ...] | None  # under a limit, how far a pixel can matter along each axis

    method = "distance"

    def digits(self) -> list[tuple[int, int]]:
        """Return the place and the radix of each indexed axis."""
        found = {step.axis: (step.place, step.radix) for step in self.passes}
        return [found[axis] for axis in self.indexed]

    def describe(self, operands: list[str]) -> str:
        what = "distances" if self.reach is None else "threshold of the distances"
        axes = ", ".join(str(step.axis) for step in self.passes)
        return f"{what} in {operands[0]}, along axes {axes} in turn, in {self.passes[0].store}"


@dataclass(frozen=True, eq=False)
class Filter:
    """An erosion or a dilation, applied `repeats` times.

    A second source is a limit to which each result is clipped. The image is within it already,
    and both are NaN at the same pixels.
    """

    sources: tuple[int, ...]
    shape: tuple[int, ...]
    dtype: np.dtype
    dilate: bool
    window: Window
    mode: str
    cval: Any
    omit_nan: bool
    repeats: int
    asked: str  # the method, or "auto"
    method: str = "direct"
    chain: tuple[Stage, ...] = ()
    why: str = ""
    distance: Distance | None = None  # for the method of that name

    @cached_property
    def outside(self) -> Any:
        """The value beyond the border under "constant", or the neutral one under other modes."""
        if self.mode == "constant":
            return self.cval
        return np.nan if self.omit_nan else arrays.limits(self.dtype)[not self.dilate]

    @cached_property
    def settles(self) -> bool:
        """Whether repeating moves every pixel one way only, and so must become stable."""
        return self.window.heights is None and self.window.holds_origin

    def describe(self, operands: list[str]) -> str:
        size = "x".join(map(str, self.window.shape))
        times = f", {self.repeats} times" if self.repeats > 1 else ""
        name = "dilate" if self.dilate else "erode"
        times += f", within {operands[1]}" if operands[1:] else ""
        return f"{name} {operands[0]} by a {size} window with {self.method}{times}: {self.why}"


@dataclass(frozen=True, eq=False)
class Reconstruct:
    """Geodesic steps of a marker under a mask until stable. The window holds its origin."""

    sources: tuple[int, int]
    shape: tuple[int, ...]
    dtype: np.dtype
    dilate: bool
    window: Window
    method: str
    why: str
    asked: str  # the method, or "auto"

    def describe(self, operands: list[str]) -> str:
        by = "dilation" if self.dilate else "erosion"
        return f"reconstruct {operands[0]} in {operands[1]} by {by} with {self.method}: {self.why}"


@dataclass(frozen=True, eq=False)
class Pointwise:
    """An operation pixel by pixel.

    It is "copy", "nonzero", "negate", "infimum", "supremum" or "difference"; "subtract", which
    wraps round; "narrow", from single to half precision; "equal", which is false
    at NaN; "raise" by `amount`, rounding up; or "erase", which lowers the marked pixels to the
    dtype's bottom.
    """

    sources: tuple[int, ...]
    operation: str
    dtype: np.dtype  # of the result
    amount: Any = None

    def describe(self, operands: list[str]) -> str:
        return f"{self.operation} of {' and '.join(operands)}"


@dataclass(frozen=True, eq=False)
class Rim:
    """The image on its first and last slices along `axes`, and `inside` everywhere else."""

    sources: tuple[int]
    dtype: np.dtype
    axes: tuple[int, ...]
    inside: Any

    def describe(self, operands: list[str]) -> str:
        return f"border of {operands[0]}"


@dataclass(frozen=True, eq=False)
class Contrast:
    """The marks, cleared wherever the image's range along `axes` is less than `h`."""

    sources: tuple[int, int]
    dtype: np.dtype
    axes: tuple[int, ...]
    h: Any

    def describe(self, operands: list[str]) -> str:
        return f"{operands[0]}, if the range of {operands[1]} is at least {self.h}"


Step = Filter | Distance | Reconstruct | Pointwise | Rim | Contrast


def reach_of(step: Step, ndim: int) -> tuple[int, ...] | None:
    """Return how far a step sees along each axis, or None if that has no bound."""
    if isinstance(step, Filter):
        return tuple(step.repeats * far for far in step.window.reach)
    if isinstance(step, Distance):
        return step.reach
    return (0,) * ndim if isinstance(step, Pointwise) else None


class Turn(NamedTuple):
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
        The algorithm of its reconstruction, else of its first erosion, dilation or distance, else
        "pointwise".
    """

    backend: str
    why: str
    inputs: int
    # Values are numbered: first the inputs, then each step's result. The last is the answer.
    steps: tuple[Step, ...]
    turn: Turn | None = None
    any_shape: bool = False  # If so, it serves all small images, whatever its steps' shape.

    @property
    def method(self) -> str:
        found = [
            s.method
            for kind in (Reconstruct, Filter, Distance)
            for s in self.steps
            if isinstance(s, kind)
        ]
        return found[0] if found else "pointwise"

    @property
    def is_portable(self) -> bool:
        """Whether it can be computed without looking at any value."""
        return all(isinstance(step, Filter | Pointwise) for step in self.steps)

    def reach(self, ndim: int) -> tuple[int, ...] | None:
        """Return how far the result sees along each axis, or None if that has no bound."""
        halos = [(0,) * ndim] * self.inputs
        for step in self.steps:
            if (own := reach_of(step, ndim)) is None:
                return None
            before = zip(*(halos[source] for source in step.sources), strict=True)
            halos.append(tuple(max(b) + far for b, far in zip(before, own, strict=True)))
        return halos[-1]

    @cached_property
    def keeps_dtype(self) -> bool:
        """Whether the result is of the images' own kind, and so takes their byte order."""
        return not any(isinstance(step, Distance) for step in self.steps)

    @cached_property
    def works_in_place(self) -> bool:
        """Whether the result may be written over an image."""
        return len(self.steps) == 1 and isinstance(self.steps[0], Pointwise)

    @cached_property
    def last_uses(self) -> tuple[frozenset[int], ...]:
        """For each step, those of its sources that no later step reads."""
        return tuple(
            frozenset(step.sources).difference(*(s.sources for s in self.steps[position + 1 :]))
            for position, step in enumerate(self.steps)
        )

    @cached_property
    def last_filter(self) -> int:
        """The position of the step after which all work is pixel by pixel."""
        return max(
            (n for n, s in enumerate(self.steps) if not isinstance(s, Pointwise)), default=-1
        )

    def __repr__(self) -> str:
        names = ["the image"] if self.inputs == 1 else ["the first image", "the second image"]
        names += [f"({number + 1})" for number in range(len(self.steps))]
        lines = [f"backend {self.backend}: {self.why}"]
        if self.turn is not None and not self.turn.split:
            lines.append(f"to stay in the cache, all steps run on strips of {self.turn.thickness}")
        elif self.turn is not None:
            lines.append(
                f"for longer rows, axes from {self.turn.split} on are moved to the front, "
                f"in slabs of {self.turn.thickness}"
            )
        for name, step in zip(names[self.inputs :], self.steps, strict=True):
            lines.append(f"{name} {step.describe([names[source] for source in step.sources])}")
        return "\n".join(lines)
