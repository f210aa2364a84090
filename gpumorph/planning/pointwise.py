"""Steps that work pixel by pixel, which every family uses."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from gpumorph.planning.recipe import Value, add
from gpumorph.planning.small import SizeClass
from gpumorph.planning.step import Step

BOOL = np.dtype(bool)


@dataclass(frozen=True, eq=False, kw_only=True)
class Pointwise(Step):
    """An operation pixel by pixel. `operation` is one of these:

    - "copy", "nonzero", "negate", "infimum", "supremum" or "difference";
    - "fmin", the infimum that skips NaN;
    - "subtract", which wraps round;
    - "cast", which converts as `astype` does;
    - "round", to a whole float of at most `amount`;
    - "equal", which is false at NaN;
    - "agree", which keeps equal integers and is 0 elsewhere;
    - "raise", which adds `amount` and rounds up;
    - "full", which gives `amount` everywhere;
    - "erase", which lowers the marked pixels to the dtype's lowest value.
    """

    operation: str
    amount: Any = None

    primitive = "pointwise"
    in_place = True

    @property
    def keeps_kind(self) -> bool:  # type: ignore[override]
        return self.operation != "cast"

    @property
    def name(self) -> str:
        return self.operation

    @property
    def algorithm(self) -> str:
        return "pointwise"

    def reach(self, ndim: int) -> tuple[int, ...]:
        return (0,) * ndim

    def for_any_shape(self, size_class: SizeClass) -> Self:
        return self

    @property
    def passes_in_strips(self) -> int:
        return 1


def pointwise(operation: str, *images: Value, **fields: Any) -> Value:
    """Add a `Pointwise` step to a recipe. `fields` may give its `amount` and its `dtype`."""
    return add(Pointwise, *images, operation=operation, **fields)


def difference(first: Value, second: Value) -> Value:
    return pointwise("difference", first, second)


def cast(image: Value, dtype: np.dtype) -> Value:
    """Return the image in a dtype. No step is added if it has that dtype already."""
    return image if image.dtype == dtype else pointwise("cast", image, dtype=dtype)


def equal(first: Value, second: Value) -> Value:
    return pointwise("equal", first, second, dtype=BOOL)


def nonzero(image: Value) -> Value:
    """Return the image as a mask. No step is added if it is a mask already."""
    return image if image.dtype.kind == "b" else pointwise("nonzero", image, dtype=BOOL)
