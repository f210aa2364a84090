"""A step that Python computes, for what is too rare to deserve a kernel on each backend."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from gpumorph.arrays import Array
from gpumorph.planning.recipe import Value, add
from gpumorph.planning.small import SizeClass
from gpumorph.planning.step import Step


@dataclass(frozen=True, eq=False, kw_only=True)
class Callback(Step):
    """A call of `function`, which takes NumPy's or CuPy's arrays and returns a fresh array.

    Unless the function treats all axes alike, the call must be planned as `ordered`.
    """

    function: Callable[..., Array]

    primitive = "callback"
    keeps_kind = False

    @property
    def is_exact(self) -> bool:
        return False  # CuPy's own arithmetic flushes subnormals, and NumPy's does not.

    def for_any_shape(self, size_class: SizeClass) -> Self:
        return self


def callback(function: Callable[..., Array], *images: Value, dtype: np.dtype) -> Value:
    """Add a step to a recipe that calls `function` with the images, for a result of `dtype`."""
    return add(Callback, *images, function=function, dtype=dtype)
