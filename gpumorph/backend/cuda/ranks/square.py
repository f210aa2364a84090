"""Medians of small squares; see square.cu."""

import math

from gpumorph.backend.cuda.image_structs import READING
from gpumorph.backend.cuda.kernel import (
    DIVISOR,
    INT,
    KEYS,
    WARP,
    Module,
    divisor,
    longs,
    pack,
    struct,
)
from gpumorph.backend.cuda.program import Buffer, Writer
from gpumorph.backend.keys import FIELDS, bits_of
from gpumorph.backend.shared import ranks
from gpumorph.integers import ceil_div
from gpumorph.planning.axes import Axes
from gpumorph.planning.ranks.quantile import Quantile

_SIDES = (3, 5, 7)
_LEAST_STORING_LANES = 12  # With fewer, a network for each window is as cheap.


def _rows(bits: int, side: int) -> int:
    """Return the rows of a band, all of whose pixels a lane loads into registers at once."""
    return 8 if bits == 64 or (bits == 8 and side > 3) else 16


def _bands(bits: int, side: int) -> int:
    return 2 if bits == 8 else 1


_SQUARES = struct(**longs("height length low"), strips=DIVISOR, bands=DIVISOR, channels=INT)
_MODULE = Module("ranks/square.cu", SIDE=_SIDES, ROWS=_rows, BANDS=_bands)
_MEDIAN = _MODULE.kernel("median_square", KEYS, KEYS, READING, _SQUARES)


def _storing_lanes(axes: Axes) -> int:
    return WARP - axes.halos[-1] * axes.channels


def serves(step: Quantile, axes: Axes) -> bool:
    """Tell whether a step is the median of a centred square in the last two axes.

    The kernel knows no absent cell, so beside an ignored border `network.launch_on_rim` must
    overwrite its results.
    """
    side = step.median_of_square(axes)
    return (
        side in _SIDES
        and min(axes.lengths[-2:]) >= side
        and _storing_lanes(axes) >= _LEAST_STORING_LANES
    )


def launch(writer: Writer, step: Quantile, axes: Axes, image: Buffer, out: Buffer) -> None:
    """Launch the kernel for a step that it `serves`."""
    (*planes, height, length), _, _ = axes.unfolded()
    variant = 8 * image.itemsize, axes.halos[-1] + 1
    strips = ceil_div(length, _storing_lanes(axes))
    bands = ceil_div(height, _bands(*variant) * _rows(*variant))

    fields = ranks.fields(step) | {"outside": bits_of(step.outside, step.dtype)}
    reading = pack(READING, **{name: fields[name] for name in FIELDS})
    squares = pack(
        _SQUARES,
        height=height,
        length=length,
        low=fields["low"],
        strips=divisor(strips),
        bands=divisor(bands),
        channels=axes.channels,
    )
    warps = math.prod(planes) * bands * strips
    writer.launch(_MEDIAN, variant, warps, image, out, reading, squares, block=(WARP,))
