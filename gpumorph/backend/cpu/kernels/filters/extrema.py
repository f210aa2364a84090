"""The kernels of `gpumorph.backend.cpu.filters.extrema`, which explains them."""

from typing import Any

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.arithmetic import codec_of, decode, encode
from gpumorph.backend.cpu.kernels.filters.rows import source_index
from gpumorph.backend.cpu.kernels.lanes import claim


@jit.helper
def _widen_valleys(levels: Any, widths: Any, peaks: Any, runs: int, extra: int) -> None:
    """Also mark the peaks. Both ends count as walls, so there is one more valley than peaks."""
    for run in range(runs):
        rises = run > 0 and levels[run] > levels[run - 1]
        falls = run < runs - 1 and levels[run] > levels[run + 1]
        peaks[run] = rises and falls
        if not (rises or falls):
            widths[run] += extra


@jit.helper
def _cut_peaks(levels: Any, widths: Any, peaks: Any, runs: int, extra: int) -> int:
    """Return the number of runs that remain. They form a stack.

    A peak takes from the higher of its two sides. It cannot get through the next valley, which is
    now wider than what it takes.
    """
    kept = run = 0
    while run < runs:
        owed = extra if peaks[run] else 0
        levels[kept], widths[kept] = levels[run], widths[run]
        kept = kept + 1
        run = run + 1
        while owed:
            behind = kept > 0 and levels[kept - 1] >= levels[run]
            side = kept - 1 if behind else run
            taken = min(owed, widths[side])
            widths[side] = widths[side] - taken
            owed = owed - taken
            if widths[side] == 0:
                kept, run = (kept - 1, run) if behind else (kept, run + 1)
    return kept


def apply(
    source: np.ndarray,
    target: np.ndarray,
    jobs: np.ndarray,
    scratch: np.ndarray,
    counter: np.ndarray,
    items: int,
    most: int,
) -> None:
    job = jobs[0]
    third = len(scratch) // 3
    codec = codec_of(job, 0)
    length = job.length
    inner = job.inner
    extra = job.window - 1
    levels = scratch[:third]
    widths = scratch[third : 2 * third]
    peaks = scratch[2 * third :]
    for _ in range(most):
        item = claim(counter)
        if item >= items:
            return
        line = item // job.pieces
        first = item % job.pieces * job.piece
        start = line // inner * length * inner + line % inner
        size = min(job.piece, length - first)

        runs = 0
        for position in range(first + job.low, first + job.low + size + extra):
            index = position if 0 <= position < length else source_index(position, length, job.mode)
            key = job.outside if index < 0 else encode(source[start + index * inner], codec)
            if runs and levels[runs - 1] == key:
                widths[runs - 1] += 1
            else:
                levels[runs] = key
                widths[runs] = 1
                runs += 1

        _widen_valleys(levels, widths, peaks, runs, extra)
        kept = _cut_peaks(levels, widths, peaks, runs, extra)

        end = -extra  # The first results are for windows that start before the piece.
        for run in range(kept):
            pixel = decode(target.dtype.type(levels[run]), codec)
            for x in range(max(end, 0), min(end + widths[run], size)):
                target[start + (first + x) * inner] = pixel
            end += widths[run]
