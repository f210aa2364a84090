"""SciPy's rank filters. A signal is an image of one axis, for which SciPy has other code."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from gpumorph.dropins import conditions
from gpumorph.dropins.records import Condition, Difference, Given
from gpumorph.dropins.versions import Versions
from gpumorph.hints import ArrayT, Axes, Image
from gpumorph.ndimage import differences
from gpumorph.ndimage.conventions import Call, checked_axes, drop_in
from gpumorph.ndimage.hints import Cells, Modes, Output, PerAxis
from gpumorph.ndimage.windows import GreyCall


def _has_gaps_in_a_signal(given: Given) -> bool:
    footprint = given["footprint"]
    return given.image.ndim == 1 and footprint is not None and not np.all(footprint)


def _is_a_signal_of_long_long(given: Given) -> bool:
    """Where C's long has 64 bits, long long equals int64 but has another scalar type."""
    dtype = given.image.dtype
    return given.image.ndim == 1 and dtype == np.int64 and dtype.type is not np.int64


GAPS_IN_A_SIGNAL = Difference(
    "a rank filter of a 1-D array, by a footprint with gaps",
    theirs="Overlooks the gaps",
    ours="Heeds them",
    example="median_filter(np.array([3, 1, 4, 9, 5, 2]), footprint=[1, 0, 0, 1, 1])",
    applies=_has_gaps_in_a_signal,
    versions=Versions("scipy", (1, 15), (1, 18)),
)
_RANKS = differences.FILTER.also(
    GAPS_IN_A_SIGNAL,
    Difference(
        "a rank filter of a 1-D array, in a version that reads outside it",
        theirs="Wrong values near the ends, or a crash",
        ours="As in the versions before and since",
        example="median_filter(np.arange(13), 11)",
        applies=lambda given: given.image.ndim == 1,
        is_fatal=True,
        versions=Versions("scipy", (1, 15), (1, 15, 2)),
    ),
    Condition(
        "a strided output of a 1-D array, of which the original warns",
        lambda given: given.image.ndim == 1 and conditions.has_an_output_out_of_order(given),
    ),
    Condition(
        "a sequence as the origin in 1-D, which some versions refuse",
        lambda given: given.image.ndim == 1 and np.ndim(given["origin"]),
    ),
    Condition(
        "a 1-D array of C's long long, which some versions refuse", _is_a_signal_of_long_long
    ),
)


def _ranked(
    rank_of: Callable[[int], int],
    input: Any,
    size: PerAxis | None,
    footprint: Cells | None,
    output: Output,
    mode: Modes,
    cval: float,
    origin: PerAxis,
    axes: Axes,
) -> Any:
    """Return the job of a rank filter. `rank_of` gives the rank for a window of so many cells."""
    if size is None and footprint is None:
        raise RuntimeError("no footprint or filter size provided")
    if footprint is not None and not np.any(footprint):
        raise RuntimeError("rank not within filter footprint size")
    spanned = checked_axes(axes, Call(input).ndim)
    if footprint is not None and np.ndim(footprint) != len(spanned):
        raise RuntimeError(
            f"footprint.ndim ({np.ndim(footprint)}) must match len(axes) ({len(spanned)})"
        )
    call = GreyCall(input, size, footprint, None, output, mode, cval, origin, axes, mirror=False)

    count = call.count_cells()
    rank = rank_of(count)
    if not -count <= rank < count:
        raise RuntimeError("rank not within filter footprint size")
    rank %= count
    if rank in (0, count - 1):  # The least and the greatest are an erosion and a dilation.
        return call.filters(lambda _, image: call.filtered(image, dilate=rank > 0, last=True))
    # A quantile q picks the rank int(q * count). The added half keeps rounding from changing that.
    return call.filters(lambda _, image: call.quantile(image, (rank + 0.5) / count))


@_RANKS
@drop_in
def median_filter(
    input: Image[ArrayT],
    size: PerAxis | None = None,
    footprint: Cells | None = None,
    output: Output = None,
    mode: Modes = "reflect",
    cval: float = 0.0,
    origin: PerAxis = 0,
    *,
    axes: Axes = None,
) -> ArrayT:
    """Take the median of each window, as ``scipy.ndimage.median_filter``.

    Examples
    --------
    >>> ndimage.median_filter([3, 1, 4, 9, 5], 3)
    array([3, 3, 4, 5, 5])
    """
    return _ranked(lambda n: n // 2, input, size, footprint, output, mode, cval, origin, axes)


@_RANKS
@drop_in
def rank_filter(
    input: Image[ArrayT],
    rank: int,
    size: PerAxis | None = None,
    footprint: Cells | None = None,
    output: Output = None,
    mode: Modes = "reflect",
    cval: float = 0.0,
    origin: PerAxis = 0,
    *,
    axes: Axes = None,
) -> ArrayT:
    """Take the value of some rank in each window, as ``scipy.ndimage.rank_filter``.

    Examples
    --------
    >>> ndimage.rank_filter([3, 1, 4, 9, 5], -2, 4)
    array([3, 3, 4, 5, 5])
    """
    index = operator.index(rank)
    return _ranked(lambda _: index, input, size, footprint, output, mode, cval, origin, axes)


@_RANKS
@drop_in
def percentile_filter(
    input: Image[ArrayT],
    percentile: float,
    size: PerAxis | None = None,
    footprint: Cells | None = None,
    output: Output = None,
    mode: Modes = "reflect",
    cval: float = 0.0,
    origin: PerAxis = 0,
    *,
    axes: Axes = None,
) -> ArrayT:
    """Take a percentile of each window, as ``scipy.ndimage.percentile_filter``.

    Examples
    --------
    >>> ndimage.percentile_filter([3, 1, 4, 9, 5], 25, 5)
    array([1, 3, 3, 4, 5])
    """

    def rank_of(count: int) -> int:
        share = percentile + (100.0 if percentile < 0 else 0.0)
        if share < 0 or share > 100:
            raise RuntimeError("invalid percentile")
        return count - 1 if share == 100 else int(float(count) * share / 100.0)

    return _ranked(rank_of, input, size, footprint, output, mode, cval, origin, axes)
