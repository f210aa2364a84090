"""A step that Python computes, for what is too rare to deserve a kernel on each backend."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from gpumorph.planning.recipe import Value, add
from gpumorph.planning.step import Step


@dataclass(frozen=True, eq=False, kw_only=True)
class Callback(Step):
    """`function` takes the backend's arrays, NumPy's or CuPy's, and returns a fresh one.

    Unless it treats all axes alike, the call must be planned as `ordered`.
    """

    function: Callable[..., Any]

    primitive = "callback"
    keeps_kind = False

    def for_any_shape(self, longest: int) -> Self:
        return self


def callback(function: Callable[..., Any], *images: Value, dtype: np.dtype) -> Value:
    return add(Callback, *images, function=function, dtype=dtype)
