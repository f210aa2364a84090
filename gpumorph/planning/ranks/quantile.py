"""The step that takes a quantile of each window."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from gpumorph import arrays
from gpumorph.footprints.footprint import Footprint
from gpumorph.loading import cached_property
from gpumorph.planning.axes import Axes
from gpumorph.planning.offer import Offer
from gpumorph.planning.recipe import Value, add
from gpumorph.planning.small import SizeClass
from gpumorph.planning.step import Rows, Step
from gpumorph.planning.window import Window

NETWORKS = (9, 13, 25, 27, 49)  # Each sorting network takes the median of so many keys.
_MAX_CELLS = 2**24


class Ranking(NamedTuple):
    """The options of a rank filter."""

    footprint: Footprint
    q: float
    mode: str = "ignore"
    cval: Any = 0
    omit_nan: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class Quantile(Step):
    """Takes the quantile `q` of each pixel's window.

    A cell is absent if it lies beyond an ignored border, or is an omitted NaN. Absent cells sort
    last and do not count, and a NaN that propagates sorts first. If no cell is left, or a NaN
    propagates, the result is the first of the sorted cells.
    """

    shape: tuple[int, ...]
    window: Window
    q: float
    mode: str
    cval: Any
    omit_nan: bool
    numbers: tuple[int, int] | None = None  # for integers: the range beyond which they mean NaN
    any_shape: bool = False  # whether the step serves small images of every shape

    primitive = "ranks.quantile"
    precedence = 2

    @cached_property
    def outside(self) -> Any:
        """The value beyond the border. Beyond an ignored border, it is one that sorts last."""
        if self.mode == "constant":
            return self.cval
        return np.nan if self.omit_nan else arrays.limits(self.dtype)[1]

    def index(self, count: int | np.ndarray) -> Any:
        """Return which of so many sorted values is the result."""
        index = np.minimum(np.floor(self.q * count), count - 1)
        return np.maximum(index, 0).astype(np.int64)

    @cached_property
    def network(self) -> int:
        """The size of the smallest network that serves, once extremes pad the window, or else 0."""
        index = int(self.index(self.window.area))
        cells_above = self.window.area - 1 - index
        needed = 2 * max(index, cells_above) + 1  # A median has as many keys on either side.
        return next((size for size in NETWORKS if size >= needed), 0)

    def median_of_square(self, axes: Axes) -> int:
        """Return the window's side if the step is a plain median of a square, and else 0.

        The square is centred, and lies in the last two of the merged `axes`. No pixel may be
        absent, though the border may be ignored.
        """
        side = axes.halos[-1] + 1
        radius = side // 2
        is_square = (
            axes.lows[-2:] == (-radius, -radius)
            and axes.halos[-2:] == (2 * radius, 2 * radius)
            and not any(axes.lows[:-2] + axes.halos[:-2])
            and self.window.area == side * side
        )
        omits = self.numbers is not None or (self.omit_nan and self.dtype.kind == "f")
        is_median = self.index(self.window.area) == self.window.area // 2
        return side if is_square and is_median and not omits else 0

    @cached_property
    def faces(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each axis, the indices of the cells in the window's front and in its back.

        A step forward brings the front in, and leaves the back behind.
        """
        cells = self.window.dense().view(np.int8)
        found = []
        for axis in range(cells.ndim):
            # An edge is 1 where a run of cells starts, and -1 just after its end.
            edges = np.moveaxis(np.diff(cells, axis=axis, prepend=0, append=0), axis, 0)
            is_front = np.moveaxis(edges[1:] < 0, 0, axis)
            is_back = np.moveaxis(edges[:-1] > 0, 0, axis)
            found.append((np.argwhere(is_front), np.argwhere(is_back)))
        return found

    @property
    def algorithm(self) -> str:
        return "network" if self.network else "sliding"

    def describe(self, operands: list[str]) -> str:
        size = "x".join(map(str, self.window.shape))
        how = f"a network of {self.network}" if self.network else "sliding the window"
        return f"quantile {self.q:g} of {operands[0]} in a {size} window, by {how}"

    def reach(self, ndim: int) -> tuple[int, ...]:
        return self.window.reach

    @property
    def wraps(self) -> bool:
        return self.mode == "wrap"

    def for_chunk(self, shape: tuple[int, ...], offer: Offer) -> Self:
        return dataclasses.replace(self, shape=shape)

    def for_any_shape(self, size_class: SizeClass) -> Self | None:
        is_short = max(self.window.shape) <= size_class.longest_window
        return dataclasses.replace(self, any_shape=True) if is_short else None

    @property
    def spans(self) -> set[int]:
        return {axis for axis, far in enumerate(self.window.reach) if far}

    def rows(self, shape: tuple[int, ...]) -> Rows:
        return Rows(48, in_bytes=True) if self.network else Rows(8, lanes=256)


def quantile(image: Value, by: Ranking, numbers: tuple[int, int] | None = None) -> Value:
    """Add a rank filter to a recipe. `numbers` is as in `Quantile`."""
    shape = image.request.shape
    window = image.request.window(by.footprint)
    if by.mode == "ignore":  # In any other mode, a pixel that is seen twice counts twice.
        window = window.folded(shape, by.mode)
    if math.prod(window.shape) > _MAX_CELLS:
        raise ValueError(f"a rank filter's window must fit 2**24 cells, got {window.shape}")
    return add(
        Quantile,
        image,
        shape=shape,
        window=window,
        q=by.q,
        mode=by.mode,
        cval=by.cval,
        omit_nan=by.omit_nan,
        numbers=numbers,
    )
