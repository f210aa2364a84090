"""The structs by which kernels read an image: `Reading` of words.cuh, and `Rows` of columns.cuh."""

import math

import numpy as np

from gpumorph.backend import keys
from gpumorph.backend.cuda.kernel import ints, longs, pack, struct
from gpumorph.backend.shared import filters
from gpumorph.planning.axes import Axes
from gpumorph.planning.filters.step import Filter

READING = struct(**longs(" ".join(keys.FIELDS)))
ROWS = struct(**longs("length size end"), **ints("channels ragged"))


def reading_of(step: Filter) -> np.ndarray:
    return pack(READING, **filters.fields(step, raw=True))


def reading_by(codec: keys.Codec, outside: int = 0) -> np.ndarray:
    """Return the reading with a constant beyond the border, given by its bits."""
    return pack(READING, **codec._asdict(), mode=keys.MODES["constant"], outside=outside)


def rows_of(axes: Axes, ragged: bool, reach: int | None = None) -> tuple[int, ...]:
    """Describe an image's rows, of which the results look `reach` elements past the end."""
    lengths, lows, halos = axes.unfolded()
    reach = lows[-1] + halos[-1] if reach is None else reach
    return lengths[-1], math.prod(lengths), lengths[-1] + reach, axes.channels, ragged
