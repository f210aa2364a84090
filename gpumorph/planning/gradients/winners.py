"""The steps that find winners: for each pixel of a result, the flat index of the one that it is.

Any operator that only compares finds them itself, if each pixel is a 64-bit key with its order
above its index. Lower keys win, and so of equal pixels the first. With heights, the cells of the
window are tried in turn.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from gpumorph.footprints.footprint import Footprint
from gpumorph.planning.axes import strides
from gpumorph.planning.filters.primitives import Filtering, filtered
from gpumorph.planning.geodesic.primitives import Geodesic, reconstructed
from gpumorph.planning.objects.area import opened
from gpumorph.planning.objects.step import Selecting
from gpumorph.planning.ranks.quantile import Ranking, quantile
from gpumorph.planning.recipe import Value, add
from gpumorph.planning.step import Extra, Step
from gpumorph.planning.window import Window, source_indices

KEY = np.dtype(np.int64)
INDEX = np.dtype(np.int32)
MAX_PIXELS = 2**30 - 1  # so that two images' indices fit
NAN_LAST = 2**31 - 1  # the order of a NaN that loses, and negated of one that wins
# Heights are gathered from so many copies, so that no sum of gradients is long or contended.
COPIES = 256


class Choosing(NamedTuple):
    """The footprint is the window as it is looked at."""

    kind: Literal["filter", "quantile", "reconstruct", "area"]
    footprint: Footprint
    highest: bool  # whether the highest pixel wins
    mode: str
    cval: Any
    omit_nan: bool
    amount: Any  # an area's size, or a quantile's q
    is_wide: bool = False  # whether a flat window's indices are int64


@dataclass(frozen=True, eq=False, kw_only=True)
class Tag(Step):
    """Keys of float32 pixels, or of int32 ones that are orders already, NaN's included."""

    sign: int
    nan: int  # its order
    first: int  # index
    period: int  # after which the indices start anew

    primitive = "gradients.keys"


@dataclass(frozen=True, eq=False, kw_only=True)
class Untag(Step):
    """The keys' indices, and `none` for either end of the dtype."""

    none: int

    primitive = "gradients.keys"
    in_place = True


@dataclass(frozen=True, eq=False, kw_only=True)
class Tilted(Step):
    """The winners of a window with heights. An index as large as the image stands for `outside`.

    The second result is the winning height as it is added. If a second source has the heights, the
    window's are indices into it, and the second result is one into `COPIES` of those with a 0
    behind each. A height of -inf is no cell.
    """

    shape: tuple[int, ...]
    real: np.dtype
    window: Window
    by: Choosing
    count: int  # of the heights

    primitive = "gradients.tilted"

    @property
    def is_given(self) -> bool:
        return len(self.sources) > 1

    def extra(self, shape: tuple[int, ...]) -> Extra:
        return Extra(shape, INDEX if self.is_given else self.real)

    @cached_property
    def heights(self) -> np.ndarray:
        """Those of a window that holds its own."""
        assert self.window.heights is not None
        return self.window.heights.astype(self.real).ravel()

    @cached_property
    def slots(self) -> np.ndarray:
        """For each cell in C order, the index of its height, or -1."""
        own = self.window.heights if self.is_given else np.arange(self.count)
        return np.where(self.window.dense().ravel(), np.ravel(own), -1).astype(INDEX)  # type: ignore[arg-type]

    @cached_property
    def reads(self) -> list[np.ndarray]:
        """For each axis and extended position, what it adds to an index, or -1 outside."""
        tables = []
        for axis, (length, stride) in enumerate(zip(self.shape, strides(self.shape), strict=True)):
            places = np.arange(length + self.window.shape[axis] - 1) + self.window.low[axis]
            read = source_indices(places, length, self.by.mode)
            is_outside = (read != places) & (self.by.mode in ("ignore", "constant"))
            tables.append(np.where(is_outside, -1, read * stride).astype(INDEX))
        return tables


def order_of(value: float, sign: int, nan: int) -> int:
    """Return the upper half of a float32's key. It is the same for 0.0 and -0.0."""
    size = int(np.float32(abs(value)).view(INDEX))
    return nan if math.isnan(value) else sign * (-size if value < 0 else size)


def winners(image: Value, *rest: Any) -> Value:
    """Indices count within the request's axes, which are the last. A mask's follow its marker's."""
    *others, by = rest
    request = image.request
    window = request.window(by.footprint)
    pixels = math.prod(request.shape[request.axes[0] :])
    if window.heights is not None:
        count = math.prod(by.footprint.shape if others else window.shape)
        fields = {"shape": request.shape, "real": image.dtype, "window": window, "count": count}
        return add(Tilted, image, *others, dtype=INDEX, by=by, **fields)

    # An area opening takes the highest first, so there NaN comes last by being low.
    sign = -1 if by.highest and by.kind != "area" else 1
    nan = NAN_LAST if by.omit_nan and by.kind != "area" else -NAN_LAST
    keys = [
        add(Tag, each, dtype=KEY, sign=sign, nan=nan, first=n * pixels, period=pixels)
        for n, each in enumerate((image, *others))
    ]
    cval = order_of(by.cval, sign, nan) << 32 | pixels if by.mode == "constant" else 0
    if by.kind == "filter":
        found = filtered(keys[0], window, False, Filtering(mode=by.mode, cval=cval))
    elif by.kind == "quantile":
        numbers = (1 - NAN_LAST) << 32, (NAN_LAST << 32) - 1
        found = quantile(keys[0], Ranking(by.footprint, by.amount, by.mode, cval), numbers)
    elif by.kind == "reconstruct":
        found = reconstructed(keys[0], keys[1], False, Geodesic(by.footprint))
    else:
        found = opened(keys[0], Selecting("small", by.footprint, amount=by.amount))
    return add(Untag, found, dtype=KEY if by.is_wide else INDEX, none=pixels)
