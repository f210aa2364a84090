"""Transposing a matrix in blocks of 16 bytes by as many rows, which NumPy does one by one."""

import functools
import math

import numpy as np

from gpumorph import arrays
from gpumorph.backend.cpu import threads
from gpumorph.backend.cpu.kernel import Kernel, pack, record, whole
from gpumorph.backend.cpu.kernels.constants import BYTES
from gpumorph.integers import ceil_div

_JOB = record("first", "pitch", "rows", "columns", "tall", "wide", "across")
_TILE_BYTES = 2**14

_TRANSPOSE = Kernel("transpose.transpose", "in", "out", _JOB, np.int64, np.int64, int, int)


def apply(source: np.ndarray, first: int, target: np.ndarray) -> None:
    """Fill the rows of `target` with the columns of `source` from `first` on. Both are matrices."""
    (rows, pitch) = source.shape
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
    """Return an array in C order and native bytes, or copy it into `out`, which is such."""
    if out is None and view.flags.c_contiguous and view.flags.aligned and view.dtype.isnative:
        return view
    out = np.empty(view.shape, arrays.native(view.dtype)) if out is None else out
    is_plain = view.flags.aligned and view.dtype.isnative and view.size >= _TILE_BYTES
    for split in range(1, view.ndim * is_plain):
        source = view.transpose(*range(split, view.ndim), *range(split))
        if source.flags.c_contiguous:
            rows = math.prod(view.shape[:split])
            apply(source.reshape(-1, rows), 0, out.reshape(rows, -1))
            return out
    threads.in_parts(np.copyto, out, view)
    return out


@functools.lru_cache(maxsize=64)
def _lowered(first: int, pitch: int, rows: int, columns: int, width: int) -> tuple[np.ndarray, int]:
    """Cut the matrix into tiles of whole cache lines, unless it is narrower."""
    line = BYTES // width
    area = _TILE_BYTES // width
    wide = min(whole(max(area // rows, line), width), columns)
    tall = min(whole(max(area // wide, line), width), rows)
    across = ceil_div(columns, wide)
    matrix = {"first": first, "pitch": pitch, "rows": rows, "columns": columns}
    return pack(_JOB, **matrix, tall=tall, wide=wide, across=across), across * ceil_div(rows, tall)
