"""Recipes: functions that compose primitives, and so take down the steps of a plan."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpumorph.footprints.footprint import Footprint
from gpumorph.planning.step import Step
from gpumorph.planning.window import Window


class Request(NamedTuple):
    """The checked arguments of a call, with a description in place of its images."""

    backend: str
    why: str
    shape: tuple[int, ...]
    dtypes: tuple[np.dtype, ...]
    axes: tuple[int, ...]
    options: tuple[Any, ...]  # the recipe's own record, in which every footprint is a field
    method: str = "auto"
    ordered: bool = False  # whether the result depends on the order of the axes
    chunked: bool = False
    most_pixels: int = 0  # If set, one plan must serve all small images of up to this size.
    stepwise: bool = False  # Iterations stay apart, since merging them would change who wins a tie.

    @property
    def any_shape(self) -> bool:
        return self.most_pixels > 0

    @property
    def footprints(self) -> list[Footprint]:
        return [option for option in self.options if isinstance(option, Footprint)]

    def transposed(self, order: tuple[int, ...] | None) -> "Request":
        """Return the request for images whose axes are in this order."""
        if order is None:
            return self
        shape = tuple(self.shape[axis] for axis in order)
        return self._replace(shape=shape, axes=tuple(map(order.index, self.axes)))

    def window(self, footprint: Footprint, mirror: bool = False) -> Window:
        return Window.of(footprint, self.axes, len(self.shape), mirror=mirror)


class Value(NamedTuple):
    """Stands for an image in a recipe: an input, or the result of a step."""

    request: Request
    steps: list[Step]  # of the whole recipe, so far
    number: int
    dtype: np.dtype


# Takes a value for each input and then the request's options, and returns the result.
Recipe = Callable[..., Value]


def add(kind: type[Step], *sources: Value, **fields: Any) -> Value:
    """Take down a step. Its result has the dtype of its first source, unless one is given."""
    fields.setdefault("dtype", sources[0].dtype)
    return added(kind(sources=tuple(source.number for source in sources), **fields), sources[0])


def added(step: Step, beside: Value) -> Value:
    """Take down a step that has been made already, in the recipe of another value."""
    request = beside.request
    steps = beside.steps
    steps.append(step)
    return Value(request, steps, len(request.dtypes) + len(steps) - 1, step.dtype)
