"""Transposing a matrix in blocks of 16 bytes by as many rows, which NumPy does one by one."""

import functools

import numpy as np

from gpumorph.backend.cpu import threads
from gpumorph.backend.cpu.kernel import Kernel, pack, record, whole
from gpumorph.backend.cpu.kernels.constants import BYTES

_JOB = record("first", "pitch", "rows", "columns", "tall", "wide", "across")
_TILE_BYTES = 2**14

_TRANSPOSE = Kernel("transpose.transpose", "in", "out", _JOB, np.int64, np.int64, int, int)


def apply(source: np.ndarray, first: int, target: np.ndarray) -> None:
    """Fill the rows of `target` with the columns of `source` from `first` on. Both are matrices."""
    (rows, pitch), columns, width = source.shape, len(target), source.itemsize
    assert target.shape[1] == rows
    assert first + columns <= pitch
    if min(rows, columns) == 1:
        target[...] = source[:, first : first + columns].T
        return
    job, tiles = _lowered(first, pitch, rows, columns, width)
    arguments = source, target, job
    kernel = _TRANSPOSE.compiled(width)
    threads.run(kernel, arguments, items=tiles, work=4 * target.nbytes, scratch=(0, np.int64))


@functools.lru_cache(maxsize=64)
def _lowered(first: int, pitch: int, rows: int, columns: int, width: int) -> tuple[np.ndarray, int]:
    """Cut the matrix into tiles of whole cache lines, unless it is narrower."""
    line, area = BYTES // width, _TILE_BYTES // width
    wide = min(whole(max(area // rows, line), width), columns)
    tall = min(whole(max(area // wide, line), width), rows)
    across = -(-columns // wide)
    matrix = {"first": first, "pitch": pitch, "rows": rows, "columns": columns}
    return pack(_JOB, **matrix, tall=tall, wide=wide, across=across), across * -(-rows // tall)
