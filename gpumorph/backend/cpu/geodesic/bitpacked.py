"""Reconstruction of masks, 64 pixels to a word, with a queue of words.

A word is queued only when it gains a pixel, so the work is linear even in a maze.
"""

import functools
import itertools
import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from gpumorph.backend.cpu import threads
from gpumorph.backend.cpu.geodesic.bands import Band, across_edges
from gpumorph.backend.cpu.kernel import Kernel, pack, record
from gpumorph.backend.cpu.kernels.constants import KINDS, MASK, OPEN, PENDING
from gpumorph.backend.cpu.native.declaration import SHAPE
from gpumorph.backend.cpu.padded import AXIS, row_axes
from gpumorph.backend.protocol import Routine
from gpumorph.integers import ceil_div
from gpumorph.planning.axes import Axes
from gpumorph.planning.geodesic.steps import Reconstruct
from gpumorph.planning.grid import Grid

_JOB = record("origin", "rows", "batch", "invert", "rim", "channels")
# Moves a word's pixels to the word `offset` away, by the shifts `first` to `end`.
_MOVE = record("offset", "first", "end")
_BATCH_BYTES = 2**16

_CONVERT = Kernel(
    "geodesic.bitpacked.convert",
    "in",
    "in",
    "out",
    np.int64,
    AXIS,
    _JOB,
    "out",
    np.int64,
    int,
    int,
    widths=(1,),
)
_FLOOD = Kernel(
    "geodesic.bitpacked.flood",
    np.uint64,
    _MOVE,
    np.int64,
    np.int64,
    *[int] * 6,
    widths=(1,),
)
_SMALL = record("invert", "rim", "upward", "downward")
_WHOLE = Kernel(
    "geodesic.bitpacked.whole",
    "in",
    "in",
    "out",
    SHAPE,
    _SMALL,
    _MOVE,
    np.int64,
    np.int64,
    widths=(1,),
)


def run(step: Reconstruct, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    marker = operands[0]
    mask = operands[-1]
    axes, size, margin, moves, shifts, flows = _lowered(step)
    words = np.empty(KINDS * (size + 2 * margin), np.int64)
    job, items = _batches(step, int(axes["length"][-1]), margin)

    def convert(target: np.ndarray) -> None:
        arguments = (marker, mask, target, words, axes, job)
        work = 4 * mask.size
        threads.run(_CONVERT.compiled(1), arguments, items=items, work=work, scratch=(0, np.int8))

    def flood(band: Band, edges: list[Band] | None = None) -> bool:
        """Words at the edges pass on all that they have reached once more."""
        cells = words.reshape(-1, KINDS)
        head = 0
        tail = 0
        queue = np.empty(band[1] - band[0] + 1, np.int64)
        before = cells[slice(*(edges or [(0, 0)])[0]), OPEN].copy()
        for begin, end in edges or [band]:
            if edges:
                np.bitwise_xor(
                    cells[begin:end, MASK], cells[begin:end, OPEN], cells[begin:end, PENDING]
                )
            found = begin + np.flatnonzero(cells[begin:end, PENDING] != 0)
            queue[tail : tail + len(found)] = found
            tail += len(found)
        while head != tail:
            threads.check_interrupt()
            head, tail = _FLOOD.compiled(1)(
                words.view(np.uint64), moves, shifts, queue, head, tail, *flows, *band
            )
        return not np.array_equal(before, cells[slice(*(edges or [(0, 0)])[0]), OPEN])

    convert(np.empty(0, np.int8))
    team = max(min(threads.count(4 * mask.size), size // (8 * margin + 512)), 1)
    bands = [*itertools.pairwise(margin + size * n // team for n in range(team + 1))]
    threads.each(flood, bands)
    across_edges(bands, margin, flood)
    out = np.empty(mask.shape, bool) if out is None else out
    convert(out)
    return out


def for_any_shape(step: Reconstruct) -> Routine:
    """Return a function of a small marker and mask or, to start from its `rim`, of the mask alone.

    The window reaches one pixel, so a spare bit after each row and a spare row suffice.
    """
    kernel = _WHOLE.compiled(1)
    rank = len(step.shape)
    offsets = np.argwhere(step.window.dense()) + step.window.low
    faces = sum(1 << rank - 1 - axis for axis in step.rim)

    @functools.lru_cache(maxsize=256)
    def tables(pitch: int, plane: int) -> tuple[np.ndarray, ...]:
        within = offsets if plane or rank < 3 else offsets[offsets[:, 0] == 0]
        pushes = -within @ (64 * plane, 64 * pitch, 1)[-rank:]
        _, moves, shifts, (upward, downward) = _moves(pushes.tolist(), 1)
        job = pack(_SMALL, invert=-(not step.dilate), rim=faces, upward=upward, downward=downward)
        return job, moves, shifts

    def flooded(images: Sequence[np.ndarray], out: np.ndarray | None) -> np.ndarray:
        mask = images[-1]
        shape = mask.shape
        if out is None:
            out = np.empty(shape, bool)
        planes, height, width = (1, 1, *shape)[-3:]
        pitch = width // 64 + 1
        plane = (height + 1) * pitch
        words = (planes + 2 * (planes > 1)) * plane + 2 * pitch + 2
        job, moves, shifts = tables(pitch, plane if planes > 1 else 0)
        scratch = threads.new_scratch((KINDS + 1) * words, np.int64)
        kernel(images[0], mask, out, mask, job, moves, shifts, scratch)
        return out

    return flooded


@functools.lru_cache(maxsize=64)
def _batches(step: Reconstruct, length: int, margin: int) -> tuple[np.ndarray, int]:
    rows = math.prod(step.shape) // length
    batch = max(_BATCH_BYTES // length, 1)
    invert = -(not step.dilate)  # Erosion works on complements.
    axes = Axes.of(step.shape, step.window, 1)
    rim = {"rim": sum(1 << axes.places[axis] for axis in step.rim), "channels": axes.channels}
    return pack(_JOB, origin=margin, rows=rows, batch=batch, invert=invert, **rim), ceil_div(
        rows, batch
    )


@functools.lru_cache(maxsize=64)
def _lowered(step: Reconstruct) -> tuple[np.ndarray, int, int, np.ndarray, np.ndarray, list[int]]:
    grid = Grid.of(step.shape, step.window, 1, shared=True, align=64)
    return row_axes(grid), grid.size // 64, *_moves((-grid.offsets).tolist(), grid.axes.channels)


def _moves(pushes: list[int], pixel: int) -> tuple[int, np.ndarray, np.ndarray, list[int]]:
    """Return the furthest word that pushes by so many bits reach, and the kernel's tables."""
    by_word = defaultdict(list)  # Shifts are to the left, and negative ones to the right.
    for push in pushes:
        word, shift = divmod(push, 64)
        by_word[word].append(shift)
        if shift:
            by_word[word + 1].append(shift - 64)
    flows = [pixel * (way * pixel in pushes and pixel < 64) for way in (1, -1)]
    if set(by_word.get(0, ())) <= {pixel, -pixel}:  # The flow within a word does these.
        by_word.pop(0, None)
    moves: list[tuple[int, int, int]] = []
    shifts: list[int] = []
    for word, some in by_word.items():
        moves.append((word, len(shifts), len(shifts) + len(some)))
        shifts += some
    margin = max(map(abs, by_word), default=0)
    return margin, np.array(moves, _MOVE), np.array(shifts, np.int64), flows
