"""Transposing a matrix in square blocks whose rows have 16 bytes. NumPy moves single elements."""

import functools
import math

import numpy as np

from gpumorph import arrays
from gpumorph.backend.cpu import gather, threads
from gpumorph.backend.cpu.kernel import Kernel, pack, record, whole
from gpumorph.backend.cpu.kernels.constants import BYTES
from gpumorph.integers import ceil_div

_TILE_BYTES = 2**14  # A thread claims a tile of about this size at a time.

_JOB = record(
    "first",  # the first column of the source to be transposed
    "pitch",  # elements in a whole row of the source
    "rows",  # of the source
    "columns",  # how many are transposed
    "tall",  # rows in a tile
    "wide",  # columns in a tile
    "across",  # tiles side by side
)
_TRANSPOSE = Kernel(
    "transpose.transpose",
    "in",  # source: a matrix
    "out",  # target: receives the source's columns as its rows
    _JOB,  # jobs
    np.int64,  # scratch: not used
    np.int64,  # counter: the next item
    int,  # items: the number of tiles
    int,  # most: the items that one call may claim
)


def apply(source: np.ndarray, first: int, target: np.ndarray) -> None:
    """Fill the rows of `target` with the columns of `source` from `first` on. Both are matrices."""
    rows, pitch = source.shape
    columns = len(target)
    width = source.itemsize
    assert target.shape[1] == rows
    assert first + columns <= pitch

    if min(rows, columns) == 1:
        target[...] = source[:, first : first + columns].T
        return

    job, tiles = _lowered(first, pitch, rows, columns, width)
    arguments = source, target, job
    kernel = _TRANSPOSE.compiled(width)
    threads.run(kernel, arguments, items=tiles, work=4 * target.nbytes, scratch=(0, np.int64))


def contiguous(view: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    """Return `view` in C order and native bytes: as it is if it can be, or else as a copy.

    If `out` is given, it receives the copy. It must be in C order and native bytes itself.
    """
    if out is None and view.flags.c_contiguous and view.flags.aligned and view.dtype.isnative:
        return view
    if out is None:
        out = np.empty(view.shape, arrays.native(view.dtype))

    # If a rotation of the axes puts the view in C order, the view is a transposed matrix.
    if view.flags.aligned and view.dtype.isnative and view.size >= _TILE_BYTES:
        for split in range(1, view.ndim):
            source = view.transpose(*range(split, view.ndim), *range(split))
            if source.flags.c_contiguous:
                rows = math.prod(view.shape[:split])
                apply(source.reshape(-1, rows), 0, out.reshape(rows, -1))
                return out
        if gather.try_copy(view, out):
            return out

    threads.in_parts(np.copyto, out, view)
    return out


@functools.lru_cache(maxsize=64)
def _lowered(first: int, pitch: int, rows: int, columns: int, width: int) -> tuple[np.ndarray, int]:
    """Return the kernel's job and the number of tiles.

    A tile's rows and columns are whole cache lines, unless the matrix is narrower than that.
    """
    line = BYTES // width
    area = _TILE_BYTES // width
    wide = min(whole(max(area // rows, line), width), columns)
    tall = min(whole(max(area // wide, line), width), rows)
    across = ceil_div(columns, wide)
    job = pack(
        _JOB,
        first=first,
        pitch=pitch,
        rows=rows,
        columns=columns,
        tall=tall,
        wide=wide,
        across=across,
    )
    return job, across * ceil_div(rows, tall)
