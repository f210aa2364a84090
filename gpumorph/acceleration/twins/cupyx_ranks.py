"""The rank filters of ``cupyx.scipy.ndimage``."""

import functools
import numbers
from collections.abc import Callable
from typing import Any

from gpumorph import ndimage
from gpumorph.acceleration.twins import conditions as on_device
from gpumorph.acceleration.twins import windows
from gpumorph.arrays import Array
from gpumorph.dropins import conditions
from gpumorph.dropins.declaration import Declaration
from gpumorph.dropins.records import Condition

_RANKS = Declaration("cupyx.scipy.ndimage").also(
    Condition(
        "a rank that is no integer, or a percentile that is no number",
        lambda given: (
            not conditions.is_integer(given.get("rank", 0))
            or not isinstance(given.get("percentile", 0), numbers.Real)
        ),
    ),
    windows.ODD_MODE,
    windows.ODD_CVAL,
    on_device.OUTPUT_OF_ANOTHER_DTYPE,
    windows.LONG_INTEGERS,
    windows.UNORDERED,
)


def _ranked(
    drop_in: Callable[..., Array],
    image: Array,
    size: Any,
    footprint: Any,
    output: Any,
    mode: str,
    cval: float,
    origin: Any,
    axes: Any,
) -> Array:
    spanned = windows.axes_of(axes, image.ndim)
    cells = windows.cells_of(size, footprint, image, spanned)
    windows.origin_index(origin, cells)
    out = windows.array_or_none(output)
    return drop_in(
        image, footprint=cells, output=out, mode=mode, cval=cval, origin=origin, axes=spanned
    )


@_RANKS
def median_filter(
    input: Array,
    size: Any = None,
    footprint: Any = None,
    output: Any = None,
    mode: str = "reflect",
    cval: float = 0.0,
    origin: Any = 0,
    axes: Any = None,
) -> Array:
    return _ranked(ndimage.median_filter, input, size, footprint, output, mode, cval, origin, axes)


@_RANKS
def rank_filter(
    input: Array,
    rank: int,
    size: Any = None,
    footprint: Any = None,
    output: Any = None,
    mode: str = "reflect",
    cval: float = 0.0,
    origin: Any = 0,
    axes: Any = None,
) -> Array:
    drop_in = functools.partial(ndimage.rank_filter, rank=rank)
    return _ranked(drop_in, input, size, footprint, output, mode, cval, origin, axes)


@_RANKS
def percentile_filter(
    input: Array,
    percentile: float,
    size: Any = None,
    footprint: Any = None,
    output: Any = None,
    mode: str = "reflect",
    cval: float = 0.0,
    origin: Any = 0,
    axes: Any = None,
) -> Array:
    drop_in = functools.partial(ndimage.percentile_filter, percentile=float(percentile))
    return _ranked(drop_in, input, size, footprint, output, mode, cval, origin, axes)
