"""The step that takes a quantile of each window."""

import dataclasses
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from gpumorph import arrays
from gpumorph.footprints.footprint import Footprint
from gpumorph.planning.recipe import Value, add
from gpumorph.planning.step import Rows, Step
from gpumorph.planning.window import Window

NETWORKS = 9, 13, 25, 27, 49  # Each takes the median of so many keys.
_MAX_CELLS = 2**24


class Ranking(NamedTuple):
    footprint: Footprint
    q: float
    mode: str = "ignore"
    cval: Any = 0
    omit_nan: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class Quantile(Step):
    """Cells that are absent, being ignored or omitted, sort last and do not count.

    If none is left, or a NaN propagates, the result is the window's first in that order.
    """

    shape: tuple[int, ...]
    window: Window
    q: float
    mode: str
    cval: Any
    omit_nan: bool
    numbers: tuple[int, int] | None = None  # for integers: the range beyond which they mean NaN
    any_shape: bool = False

    primitive = "ranks.quantile"
    precedence = 2

    @cached_property
    def outside(self) -> Any:
        if self.mode == "constant":
            return self.cval
        return np.nan if self.omit_nan else arrays.limits(self.dtype)[1]

    def index(self, count: Any) -> Any:
        """Return which of so many sorted values is the result."""
        return np.maximum(np.minimum(np.floor(self.q * count), count - 1), 0).astype(np.int64)

    @cached_property
    def network(self) -> int:
        """The size of a network that serves once it is padded with extremes, or 0."""
        index = int(self.index(self.window.area))
        needed = 2 * max(index, self.window.area - 1 - index) + 1
        return next((size for size in NETWORKS if size >= needed), 0)

    @cached_property
    def faces(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each axis, the cells that a step forward brings in, and those that it leaves."""
        cells = self.window.dense().view(np.int8)
        found = []
        for axis in range(cells.ndim):
            edges = np.moveaxis(np.diff(cells, axis=axis, prepend=0, append=0), axis, 0)
            front, back = (np.moveaxis(e, 0, axis) for e in (edges[1:] < 0, edges[:-1] > 0))
            found.append((np.argwhere(front), np.argwhere(back)))
        return found

    @property
    def algorithm(self) -> str:
        return "network" if self.network else "sliding"

    def describe(self, operands: list[str]) -> str:
        size = "x".join(map(str, self.window.shape))
        how = f"a network of {self.network}" if self.network else "sliding over ranks"
        return f"quantile {self.q:g} of {operands[0]} in a {size} window, by {how}"

    def reach(self, ndim: int) -> tuple[int, ...]:
        return self.window.reach

    @property
    def wraps(self) -> bool:
        return self.mode == "wrap"

    def for_chunk(self, shape: tuple[int, ...], backend: str) -> Self:
        return dataclasses.replace(self, shape=shape)

    def for_any_shape(self, longest: int) -> Self | None:
        is_short = max(self.window.shape) <= longest
        return dataclasses.replace(self, any_shape=True) if is_short else None

    @property
    def spans(self) -> set[int]:
        return {axis for axis, far in enumerate(self.window.reach) if far}

    def rows(self, shape: tuple[int, ...]) -> Rows:
        return Rows(48, in_bytes=True) if self.network else Rows(8, lanes=256)


def quantile(image: Value, by: Ranking, numbers: tuple[int, int] | None = None) -> Value:
    shape = image.request.shape
    window = image.request.window(by.footprint)
    if by.mode == "ignore":  # Under any other, a pixel that is seen twice counts twice.
        window = window.folded(shape, by.mode)
    if math.prod(window.shape) > _MAX_CELLS:
        raise ValueError(f"a rank filter's window must fit 2**24 cells, got {window.shape}")
    fields = {"q": by.q, "mode": by.mode, "cval": by.cval, "omit_nan": by.omit_nan}
    return add(Quantile, image, shape=shape, window=window, numbers=numbers, **fields)
