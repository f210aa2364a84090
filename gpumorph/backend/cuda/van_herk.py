"""Running extremes along one axis, and boxes as one such pass for each axis."""

import functools
import math
from typing import Any, NamedTuple

import cupy
import numpy as np

from gpumorph.arrays import Array
from gpumorph.backend.cuda import launcher
from gpumorph.backend.cuda.launcher import KEYS, THREADS, WARP, Kernel, pack, struct
from gpumorph.backend.cuda.reading import READING, reading_of
from gpumorph.planning.plan import Filter

_CELL, _MAX_CELLS, _RUN = 16, 16, 15  # as in van_herk.cu
_MAX_CONTIGUOUS_BYTES = 32  # of `inner`; from there on, lanes across it fill a sector
_ENOUGH_WARPS = 4096  # to fill a large GPU; beyond that, longer runs save loads
_SEGMENTS = (2, 16)  # in a run, at least and at most

_SWEEP = struct("outer", "length", "inner", "low", "window")
_COLUMNS = struct("strips", "runs", "segments", "rows", "ragged")
_PIECES = struct("outputs", "runs", "per_row", "per_tile", "pitch")
_BLOCKS = struct("size", "count", "lanes")

_STRIDED = Kernel("van_herk.cu", "van_herk_strided", KEYS, KEYS, READING, _SWEEP, _COLUMNS)
_CONTIGUOUS = Kernel("van_herk.cu", "van_herk_contiguous", KEYS, KEYS, READING, _SWEEP, _PIECES)
_MINIMA = Kernel("van_herk.cu", "van_herk_blocks", KEYS, KEYS, READING, _SWEEP, _BLOCKS)
_JOIN = Kernel("van_herk.cu", "van_herk_join", KEYS, KEYS, KEYS, READING, _SWEEP, _BLOCKS)


class Sweep(NamedTuple):
    """The image as (outer, length, inner), and a window along the middle axis."""

    outer: int
    length: int
    inner: int
    low: int
    window: int


class _Launch(NamedTuple):
    kernel: Kernel
    blocks: int
    structs: tuple[np.ndarray, np.ndarray]
    options: dict[str, Any]


def apply(step: Filter, image: Array, out: Array) -> None:
    """Filter by a box."""
    shape = step.shape
    sweeps = [
        Sweep(math.prod(shape[:axis]), shape[axis], math.prod(shape[axis + 1 :]), low, size)
        for axis, (low, size) in enumerate(zip(step.window.low, step.window.shape, strict=True))
        if (low, size) != (0, 1)
    ] or [Sweep(1, math.prod(shape), 1, 0, 1)]
    spare = cupy.empty(shape, image.dtype) if len(sweeps) > 1 else None
    for left, sweep in reversed(list(enumerate(sweeps))):
        target = spare if left % 2 else out
        running(image, target, reading_of(step), sweep)
        image = target


def running(source: Array, target: Array, reading: np.ndarray, sweep: Sweep) -> None:
    """Write the running extreme of the first ``outer * length * inner`` elements."""
    width = source.itemsize
    contiguous = sweep.inner * width <= _MAX_CONTIGUOUS_BYTES
    # Half a tile at most goes to the halo.
    longest = THREADS // sweep.inner * _RUN // 2 if contiguous else _CELL * _MAX_CELLS + 1
    if sweep.window > longest:
        _long(source, target, reading, sweep, longest // 2, WARP if contiguous else 1)
        return
    if contiguous:
        launch = _contiguous(sweep, width)
    else:
        ragged = any(n % 4 for n in (sweep.inner * width, source.data.ptr, target.data.ptr))
        launch = _strided(sweep, width, ragged)
    arguments = source, target, reading, *launch.structs
    launch.kernel.launch(8 * width, launch.blocks, *arguments, **launch.options)


@functools.lru_cache(maxsize=256)
def _strided(sweep: Sweep, width: int, ragged: bool) -> _Launch:
    pixels = launcher.word_bytes(8 * width) // width
    if ragged:
        strips = -(-(sweep.inner + pixels - 1) // ((WARP - 2) * pixels))
    else:
        strips = -(-sweep.inner // (WARP * pixels))
    segment = max(sweep.window - 1, 1)
    cells = -(-segment // _CELL)
    down = -(-sweep.length // segment)
    affordable = sweep.outer * strips * down * cells // _ENOUGH_WARPS
    runs = -(-down // min(max(affordable, _SEGMENTS[0]), _SEGMENTS[1]))
    columns = pack(
        _COLUMNS,
        strips=strips,
        runs=runs,
        segments=-(-down // runs),
        rows=-(-segment // cells),
        ragged=ragged,
    )
    teams = max(THREADS // (WARP * cells), 1)
    blocks = -(-sweep.outer * strips * runs // teams)
    structs = pack(_SWEEP, **sweep._asdict()), columns
    return _Launch(_STRIDED, blocks, structs, {"block": (WARP, cells, teams)})


@functools.lru_cache(maxsize=256)
def _contiguous(sweep: Sweep, width: int) -> _Launch:
    most = THREADS // sweep.inner * _RUN - (sweep.window - 1)
    per_row = -(-sweep.length // most)
    outputs = -(-sweep.length // per_row)
    per_row = -(-sweep.length // outputs)
    runs = -(-(outputs + sweep.window - 1) // _RUN)
    per_tile = THREADS // (runs * sweep.inner)
    word = launcher.word_bytes(8 * width)
    pitch = -(-runs * _RUN * sweep.inner * width // word)
    pieces = pack(
        _PIECES, outputs=outputs, runs=runs, per_row=per_row, per_tile=per_tile, pitch=pitch
    )
    blocks = -(-sweep.outer * per_row // per_tile)
    structs = pack(_SWEEP, **sweep._asdict()), pieces
    return _Launch(_CONTIGUOUS, blocks, structs, {"shared": (per_tile * pitch + 1) * word})


def _long(
    source: Array, target: Array, reading: np.ndarray, sweep: Sweep, size: int, lanes: int
) -> None:
    """Cover a window by one of two blocks' length at each end, and whole blocks between."""
    outer, length, inner, low, window = sweep
    bits, between = 8 * source.itemsize, window // size - 1
    count = -(-(length - 1) // size) + between
    structs = pack(_SWEEP, **sweep._asdict()), pack(_BLOCKS, size=size, count=count, lanes=lanes)
    minima = cupy.empty(outer * count * inner, source.dtype)
    middles = cupy.empty(minima.shape, source.dtype)
    _MINIMA.launch(
        bits, launcher.blocks_for(minima.size * lanes), source, minima, reading, *structs
    )
    running(minima, middles, reading, Sweep(outer, count, inner, 0, between))
    del minima

    ends = cupy.empty(outer * length * inner, source.dtype)
    running(source, target, reading, sweep._replace(window=2 * size))
    running(source, ends, reading, sweep._replace(low=low + window - 2 * size, window=2 * size))
    _JOIN.launch(bits, launcher.blocks_for(ends.size), target, ends, middles, reading, *structs)
