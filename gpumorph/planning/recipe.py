"""Recipes: functions that compose primitives, and so record the steps of a plan."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpumorph.footprints.footprint import Footprint
from gpumorph.planning import small
from gpumorph.planning.offer import Offer, Shortcut
from gpumorph.planning.step import Step
from gpumorph.planning.window import Window


class Request(NamedTuple):
    """The checked arguments of a call, with a description in place of its images."""

    offer: Offer  # of the backend that will run the plan
    why: str  # the reason for that backend
    shape: tuple[int, ...]
    dtypes: tuple[np.dtype, ...]  # one for each image
    axes: tuple[int, ...]  # the axes of the image along which the operator works
    options: tuple[Any, ...]  # the recipe's own record, in which every footprint is a field
    method: str = "auto"
    ordered: bool = False  # whether the result depends on the order of the axes
    chunked: bool = False  # whether the images are Dask's
    size_class: small.SizeClass | None = None  # If set, one plan must serve all its images.
    # Whether iterations must stay apart, since merging them would change which pixel wins a tie.
    stepwise: bool = False

    @property
    def any_shape(self) -> bool:
        """Whether one plan must serve all images of a size class."""
        return self.size_class is not None

    @property
    def repays_more_steps(self) -> bool:
        """Whether the plan is for one shape that is larger than a crop.

        Only on such an image can a shortcut gain more than Python spends on its further steps.
        """
        return not self.any_shape and math.prod(self.shape) > small.MAX_CROP_PIXELS

    @property
    def footprints(self) -> list[Footprint]:
        return [option for option in self.options if isinstance(option, Footprint)]

    def may_take(self, shortcut: Shortcut) -> bool:
        """Tell whether a plan may rely on a shortcut. Chunks may each be on another backend."""
        return shortcut in self.offer.shortcuts and not self.chunked

    def transposed(self, order: tuple[int, ...] | None) -> "Request":
        """Return the request for images whose axes are in this order."""
        if order is None:
            return self
        shape = tuple(self.shape[axis] for axis in order)
        return self._replace(shape=shape, axes=tuple(map(order.index, self.axes)))

    def window(self, footprint: Footprint, mirror: bool = False) -> Window:
        """Return a footprint laid along the request's axes."""
        return Window.of(footprint, self.axes, len(self.shape), mirror=mirror)


class Value(NamedTuple):
    """Stands for an image in a recipe: an input, or the result of a step."""

    request: Request
    steps: list[Step]  # of the whole recipe, so far
    number: int  # The inputs are numbered first, and then the result of each step.
    dtype: np.dtype


# A recipe takes a value for each input and then the request's options, and returns the result.
Recipe = Callable[..., Value]


def add(kind: type[Step], *sources: Value, **fields: Any) -> Value:
    """Record a step. Its result has the dtype of its first source, unless one is given."""
    first = sources[0]
    fields.setdefault("dtype", first.dtype)
    step = kind(sources=tuple(source.number for source in sources), **fields)
    return added(step, first)


def added(step: Step, beside: Value) -> Value:
    """Record a step that has been made already, in the recipe to which `beside` belongs."""
    request = beside.request
    steps = beside.steps
    number = len(request.dtypes) + len(steps)
    steps.append(step)
    return Value(request, steps, number, step.dtype)
