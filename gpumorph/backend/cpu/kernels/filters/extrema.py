"""A running minimum along one axis, on the runs of equal pixels.

After Pye and Bangham, "A fast algorithm for morphological erosion and dilation". Coding and
decoding the runs takes a fixed time for each pixel. The rest follows the number of extrema.
`gpumorph.backend.cpu.filters.extrema` explains the method.
"""

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.arithmetic import codec_of, decode, encode
from gpumorph.backend.cpu.kernels.filters.rows import source_index
from gpumorph.backend.cpu.kernels.lanes import claim


@jit.helper
def _widen_valleys(
    levels: np.ndarray, widths: np.ndarray, peaks: np.ndarray, runs: int, extra: int
) -> None:
    """Widen each valley by `extra`, and mark the peaks.

    Both ends of the line count as walls, so there is one more valley than there are peaks.
    """
    for run in range(runs):
        above_previous = run > 0 and levels[run] > levels[run - 1]
        above_next = run < runs - 1 and levels[run] > levels[run + 1]
        peaks[run] = above_previous and above_next
        if not (above_previous or above_next):
            widths[run] += extra


@jit.helper
def _cut_peaks(
    levels: np.ndarray, widths: np.ndarray, peaks: np.ndarray, runs: int, extra: int
) -> int:
    """Cut `extra` pixels off each peak, and return the number of runs that remain.

    The runs that remain form a stack at the front of the same arrays. A peak always gives up its
    highest run, which is either the top of the stack or the next run. The cut cannot get through
    a valley, because each valley is now wider than `extra`.
    """
    kept = 0
    run = 0
    while run < runs:
        to_cut = extra if peaks[run] else 0
        levels[kept], widths[kept] = levels[run], widths[run]
        kept = kept + 1
        run = run + 1
        while to_cut:
            from_stack = kept > 0 and levels[kept - 1] >= levels[run]
            highest = kept - 1 if from_stack else run
            cut = min(to_cut, widths[highest])
            widths[highest] = widths[highest] - cut
            to_cut = to_cut - cut
            if widths[highest] == 0:
                if from_stack:
                    kept -= 1
                else:
                    run += 1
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
    """Filter the pieces of lines that this thread claims.

    `scratch` is three arrays with an entry for each run: its key, its width, and whether it is a
    peak.
    """
    job = jobs[0]
    max_runs = len(scratch) // 3
    codec = codec_of(job, 0)
    length = job.length
    inner = job.inner
    extra = job.window - 1
    levels = scratch[:max_runs]
    widths = scratch[max_runs : 2 * max_runs]
    peaks = scratch[2 * max_runs :]

    for _ in range(most):
        item = claim(counter)
        if item >= items:
            return
        line = item // job.pieces
        first = item % job.pieces * job.piece
        start = line // inner * length * inner + line % inner
        size = min(job.piece, length - first)

        # Code the piece and its halo as runs.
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

        # Decode the runs. The first `extra` results are for windows that start before the piece.
        run_start = -extra
        for run in range(kept):
            pixel = decode(target.dtype.type(levels[run]), codec)
            for x in range(max(run_start, 0), min(run_start + widths[run], size)):
                target[start + (first + x) * inner] = pixel
            run_start += widths[run]
