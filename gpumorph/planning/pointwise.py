"""Steps that work pixel by pixel, which every family uses."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from gpumorph.planning.recipe import Value, add
from gpumorph.planning.step import Step

BOOL = np.dtype(bool)


@dataclass(frozen=True, eq=False, kw_only=True)
class Pointwise(Step):
    """An operation pixel by pixel.

    It is "copy", "nonzero", "negate", "infimum", "supremum" or "difference"; "fmin", the infimum
    that skips NaN; "subtract", which wraps round; "cast", as `astype` does; "round" to a whole
    float of at most `amount`; "equal", which is false at NaN; "agree", which keeps equal integers
    and is 0 elsewhere; "raise" by `amount`, rounding up; "full" of `amount`; or "erase", which
    lowers the marked pixels to the dtype's bottom.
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

    def for_any_shape(self, longest: int) -> Self:
        return self

    @property
    def passes_in_strips(self) -> int:
        return 1


def pointwise(operation: str, *images: Value, **fields: Any) -> Value:
    return add(Pointwise, *images, operation=operation, **fields)


def difference(first: Value, second: Value) -> Value:
    return pointwise("difference", first, second)


def cast(image: Value, dtype: np.dtype) -> Value:
    return image if image.dtype == dtype else pointwise("cast", image, dtype=dtype)


def equal(first: Value, second: Value) -> Value:
    return pointwise("equal", first, second, dtype=BOOL)


def nonzero(image: Value) -> Value:
    return image if image.dtype.kind == "b" else pointwise("nonzero", image, dtype=BOOL)
