"""The steps that find winners: for each pixel of a result, the flat index of its source pixel.

An operator that only compares finds its own winners, if each pixel is replaced by a 64-bit key with
the pixel's order in the upper half and its index in the lower. Lower keys win, so of equal pixels
the first wins. A window with heights does arithmetic, and a double leaves a key no room for an
index. So there the cells are tried in turn.
"""

import math
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from gpumorph.footprints.footprint import Footprint
from gpumorph.loading import cached_property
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
NAN_LAST = 2**31 - 1  # the order of a NaN that loses; a NaN that wins has the negative


class Choosing(NamedTuple):
    """The operator whose winners are wanted. The footprint is the window as it is looked at."""

    kind: Literal["filter", "quantile", "reconstruct", "area"]
    footprint: Footprint
    highest: bool  # whether the highest pixel wins
    mode: str
    cval: Any
    omit_nan: bool
    amount: Any  # an area's size, or a quantile's q
    is_wide: bool  # whether the indices that keys give are int64
    copies: int  # of the given heights, among which the second result is spread; a power of 2
    heights_shape: tuple[int, ...] | None  # if heights are given: (count,) or (sets, count)


@dataclass(frozen=True, eq=False, kw_only=True)
class Tag(Step):
    """Makes the keys of float32 pixels, or of int32 ones that are orders already, even for NaN."""

    sign: int  # -1 to reverse the order, and else 1
    nan: int  # the order of a NaN
    first: int  # the index of the first pixel
    period: int  # the number of pixels after which the indices start anew

    primitive = "gradients.keys"


@dataclass(frozen=True, eq=False, kw_only=True)
class Untag(Step):
    """Takes the indices out of keys. The lowest and the highest key of the dtype give `none`."""

    none: int

    primitive = "gradients.keys"
    in_place = True


@dataclass(frozen=True, eq=False, kw_only=True)
class Tilted(Step):
    """Finds winners by trying each cell of a window, which may have heights.

    Indices start anew in each image of a batch. The image's size, as an index, is the outside.

    A flat window has no second result. If the window holds its own heights, the second result is
    what was added to each winner.

    A second source has one or more sets of heights, which the images of the batch take in turn.
    The window's heights are then indices into a set. The second result is an index into copies of
    the set, each followed by a 0. The pixels take the copies in turn.

    A cell whose height is -inf is left out of the window.
    """

    shape: tuple[int, ...]
    real: np.dtype  # of the pixels and the heights
    window: Window
    by: Choosing
    batch: int  # how many axes in front are a batch

    primitive = "gradients.tilted"

    @property
    def is_given(self) -> bool:
        """Whether a second source has the heights."""
        return len(self.sources) > 1

    @property
    def is_flat(self) -> bool:
        return self.window.heights is None

    @property
    def size(self) -> int:
        """The pixels in one image of the batch."""
        return math.prod(self.shape[self.batch :])

    @property
    def count(self) -> int:
        """The heights in one set."""
        given = self.by.heights_shape
        return math.prod(self.window.shape) if given is None else given[-1]

    def extra(self, shape: tuple[int, ...]) -> Extra | None:
        if self.is_flat:
            return None
        return Extra(shape, INDEX if self.is_given else self.real)

    @cached_property
    def heights(self) -> np.ndarray:
        """The window's own heights, in C order."""
        if self.window.heights is None:
            return np.zeros(self.count, self.real)
        return self.window.heights.astype(self.real).ravel()

    @cached_property
    def slots(self) -> np.ndarray:
        """For each cell in C order, the index of its height, or -1."""
        if self.is_given:
            assert self.window.heights is not None
            indices = self.window.heights.ravel()
        else:
            indices = np.arange(self.count)
        return np.where(self.window.dense().ravel(), indices, -1).astype(INDEX)

    @cached_property
    def reads(self) -> list[np.ndarray]:
        """For each axis, a table of the positions that the window reaches, beyond the border too.

        An entry is what the position adds to a flat index, or -1 if it reads no pixel.
        """
        tables = []
        for axis, (length, stride) in enumerate(zip(self.shape, strides(self.shape), strict=True)):
            places = np.arange(length + self.window.shape[axis] - 1) + self.window.low[axis]
            read = source_indices(places, length, self.by.mode)
            is_outside = (read != places) & (self.by.mode in ("ignore", "constant"))
            tables.append(np.where(is_outside, -1, read * stride).astype(INDEX))
        return tables


def order_of(value: float, sign: int, nan: int) -> int:
    """Return the upper half of a float32's key. It is the same for 0.0 and -0.0."""
    if math.isnan(value):
        return nan
    magnitude = int(np.float32(abs(value)).view(INDEX))
    return sign * (-magnitude if value < 0 else magnitude)


def winners(image: Value, *rest: Any) -> Value:
    """Add the search for winners to a recipe. `rest` is any mask or heights, and a `Choosing`.

    Indices count within the request's axes, which are the last. In a reconstruction, the mask's
    indices follow the marker's.
    """
    *others, by = rest
    request = image.request
    window = request.window(by.footprint)
    if window.heights is None and image.dtype != np.float64:
        return _by_keys(image, others, window, by)
    return add(
        Tilted,
        image,
        *others,
        dtype=INDEX,
        shape=request.shape,
        real=image.dtype,
        window=window,
        by=by,
        batch=request.axes[0],
    )


def _by_keys(image: Value, others: list[Value], window: Window, by: Choosing) -> Value:
    """Find the winners of a flat operator, by running the operator on keys."""
    request = image.request
    pixels = math.prod(request.shape[request.axes[0] :])

    # An area opening takes the highest first, so there NaN comes last by being low.
    sign = -1 if by.highest and by.kind != "area" else 1
    nan = NAN_LAST if by.omit_nan and by.kind != "area" else -NAN_LAST
    keys = [
        add(Tag, operand, dtype=KEY, sign=sign, nan=nan, first=number * pixels, period=pixels)
        for number, operand in enumerate((image, *others))
    ]
    # The outside has the index that follows the last pixel's.
    cval = (order_of(by.cval, sign, nan) << 32) | pixels if by.mode == "constant" else 0

    if by.kind == "filter":
        found = filtered(keys[0], window, False, Filtering(mode=by.mode, cval=cval))
    elif by.kind == "quantile":
        lowest_number = (1 - NAN_LAST) << 32
        highest_number = (NAN_LAST << 32) - 1
        ranking = Ranking(by.footprint, by.amount, by.mode, cval)
        found = quantile(keys[0], ranking, numbers=(lowest_number, highest_number))
    elif by.kind == "reconstruct":
        found = reconstructed(keys[0], keys[1], False, Geodesic(by.footprint))
    else:
        found = opened(keys[0], Selecting("small", by.footprint, amount=by.amount))
    return add(Untag, found, dtype=KEY if by.is_wide else INDEX, none=pixels)
