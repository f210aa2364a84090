"""The structs by which kernels read an image: `Reading` of words.cuh, and `Rows` of columns.cuh."""

import math
from typing import NamedTuple

import numpy as np

from gpumorph.backend import keys
from gpumorph.backend.cuda.kernel import ints, longs, pack, struct
from gpumorph.backend.shared import filters
from gpumorph.planning.axes import Axes
from gpumorph.planning.filters.step import Filter

READING = struct(**longs(" ".join(keys.FIELDS)))
ROWS = struct(**longs("length size end"), **ints("channels ragged"))


class RowFields(NamedTuple):
    """The values of a `ROWS` struct, which count elements. columns.cuh describes them."""

    length: int
    size: int
    end: int
    channels: int
    ragged: bool


def reading_of(step: Filter) -> np.ndarray:
    """Return the `Reading` struct by which a filter reads its image."""
    return pack(READING, **filters.fields(step, raw=True))


def reading_by(codec: keys.Codec, outside: int = 0) -> np.ndarray:
    """Return a `Reading` struct with a constant beyond the border, which is given by its bits."""
    return pack(READING, **codec._asdict(), mode=keys.MODES["constant"], outside=outside)


def rows_of(axes: Axes, ragged: bool, reach: int | None = None) -> RowFields:
    """Describe an image's rows.

    The results look `reach` elements past the end of a row, by default as far as the window does.
    """
    lengths, lows, halos = axes.unfolded()
    if reach is None:
        reach = lows[-1] + halos[-1]
    return RowFields(
        length=lengths[-1],
        size=math.prod(lengths),
        end=lengths[-1] + reach,
        channels=axes.channels,
        ragged=ragged,
    )
