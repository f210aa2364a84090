"""Reconstruction of masks, 64 pixels to a word, with a queue of words.

A word is queued only when it gains a pixel, so the work is linear even in a maze.
"""

import functools
import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpumorph import caches
from gpumorph.backend.cpu import threads
from gpumorph.backend.cpu.geodesic.bands import Band, across_edges
from gpumorph.backend.cpu.kernel import Kernel, pack, record
from gpumorph.backend.cpu.kernels.constants import KINDS, MASK, OPEN, PENDING
from gpumorph.backend.cpu.kernels.geodesic.constants import RIM_X, RIM_Y, RIM_Z
from gpumorph.backend.cpu.native.declaration import SHAPE
from gpumorph.backend.cpu.padded import AXIS, row_axes
from gpumorph.backend.protocol import Routine
from gpumorph.integers import ceil_div
from gpumorph.planning.axes import Axes
from gpumorph.planning.geodesic.steps import Reconstruct
from gpumorph.planning.grid import Grid

_BATCH_BYTES = 2**16  # of the image, that a thread packs at a time
_WORK_FOR_A_PIXEL = 4
# A thread's band has at least so many times the words of the margin, and so many words more.
_LEAST_MARGINS = 8
_LEAST_WORDS = 512

_JOB = record(
    "origin",  # the word of the first pixel
    "rows",  # in the image
    "batch",  # the rows in an item
    "invert",  # all bits for an erosion, which floods the complements; else 0
    "rim",  # a bit for each axis of the grid whose ends are the seeds, or 0 to read the marker
    "channels",  # the elements in a pixel
)
_SMALL_JOB = record(
    "invert",  # as in `_JOB`
    "rim",  # the bits RIM_X, RIM_Y and RIM_Z, or 0 to read the marker
    "upward",  # as in `_Moves`
    "downward",
)
# How a word's pixels reach their neighbours in one other word
_MOVE = record(
    "offset",  # to that word
    "first",  # the index of the move's first shift
    "end",  # the index after its last shift
)

_CONVERT = Kernel(
    "geodesic.bitpacked.convert",
    "in",  # marker: not read if the job has a rim
    "in",  # mask
    "out",  # target: gets the result; or is empty, in order to pack
    np.int64,  # words: OPEN, PENDING and MASK for every 64 pixels
    AXIS,  # axes: the length of each, and its stride in bits
    _JOB,  # jobs: one record
    "out",  # scratch: unused
    np.int64,  # counter: of the items that threads have claimed
    int,  # items: the number of batches of rows
    int,  # most: how many items this call may claim
    widths=(1,),
)
_FLOOD = Kernel(
    "geodesic.bitpacked.flood",
    np.uint64,  # words: OPEN, PENDING and MASK for every 64 pixels
    _MOVE,  # moves: as in `_Moves`
    np.int64,  # shifts: as in `_Moves`
    np.int64,  # queue: a ring buffer of the words that have pending pixels
    int,  # head: where the next word is taken from the queue
    int,  # tail: where the next word is put
    int,  # upward: as in `_Moves`
    int,  # downward: as in `_Moves`
    int,  # begin: the first word that may change
    int,  # end: the word after the last that may change
    widths=(1,),
)
_WHOLE = Kernel(
    "geodesic.bitpacked.whole",
    "in",  # marker: not read if the job has a rim
    "in",  # mask
    "out",  # target: gets the result
    SHAPE,  # shape: of the mask
    _SMALL_JOB,  # jobs: one record
    _MOVE,  # moves: as in `_Moves`
    np.int64,  # shifts: as in `_Moves`
    np.int64,  # scratch: room for the words, and then for the queue
    widths=(1,),
)


class _Moves(NamedTuple):
    """A window, as operations on words."""

    margin: int  # how many words away a neighbour can be
    moves: np.ndarray  # a `_MOVE` for each word that holds neighbours
    shifts: np.ndarray  # to the left or, if negative, to the right
    upward: int  # the step by which pixels flow to the higher bits of their own word, or 0
    downward: int  # likewise to the lower bits


class _Layout(NamedTuple):
    """An image, as a flat table of words."""

    axes: np.ndarray  # an `AXIS` for each
    size: int  # in words, without the margins before and after the table
    window: _Moves


def run(step: Reconstruct, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    marker = operands[0]  # With a rim, the mask is the only operand.
    mask = operands[-1]
    axes, size, window = _layout(step)
    margin, moves, shifts, upward, downward = window
    words = np.empty(KINDS * (size + 2 * margin), np.int64)
    job, items = _job(step, int(axes["length"][-1]), margin)
    work = _WORK_FOR_A_PIXEL * mask.size

    def convert(target: np.ndarray) -> None:
        """Unpack the result into the target or, if the target is empty, pack the operands."""
        arguments = (marker, mask, target, words, axes, job)
        threads.run(_CONVERT.compiled(1), arguments, items=items, work=work, scratch=(0, np.int8))

    def flood(band: Band, edges: list[Band] | None = None) -> bool:
        """Flood a band from its pending pixels or, given edges, from all reached pixels there.

        Tell whether a pixel was gained at the first edge. `across_edges` uses the answer only for
        a band with one edge.
        """
        band_begin, band_end = band
        cells = words.reshape(-1, KINDS)
        watched = slice(*edges[0]) if edges else slice(0)
        open_before = cells[watched, OPEN].copy()

        queue = np.empty(band_end - band_begin + 1, np.int64)
        head = 0
        tail = 0
        for begin, end in edges or [band]:
            part = cells[begin:end]
            if edges:  # The words at an edge pass on all that they have reached once more.
                np.bitwise_xor(part[:, MASK], part[:, OPEN], out=part[:, PENDING])
            pending = begin + np.flatnonzero(part[:, PENDING] != 0)
            queue[tail : tail + len(pending)] = pending
            tail += len(pending)

        while head != tail:
            threads.check_interrupt()
            head, tail = _FLOOD.compiled(1)(
                words.view(np.uint64), moves, shifts, queue, head, tail, upward, downward, *band
            )
        return not np.array_equal(open_before, cells[watched, OPEN])

    convert(np.empty(0, np.int8))

    most_bands = size // (_LEAST_MARGINS * margin + _LEAST_WORDS)
    team = max(min(threads.count(work), most_bands), 1)
    bands = [*itertools.pairwise(margin + size * cut // team for cut in range(team + 1))]
    threads.each(flood, bands)
    across_edges(bands, margin, flood)

    if out is None:
        out = np.empty(mask.shape, bool)
    convert(out)
    return out


def for_any_shape(step: Reconstruct) -> Routine:
    """Return a function of a small marker and mask or, to start from its `rim`, of the mask alone.

    The window reaches one pixel, so a spare bit after each row and a spare row suffice.
    """
    kernel = _WHOLE.compiled(1)
    rank = len(step.shape)
    offsets = np.argwhere(step.window.dense()) + step.window.low
    rim_bits = (RIM_Z, RIM_Y, RIM_X)[-rank:]
    rim = sum(rim_bits[axis] for axis in step.rim)
    invert = 0 if step.dilate else -1

    @functools.lru_cache(maxsize=256)
    def tables(pitch: int, plane: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the job, the moves and the shifts, given the words in a row and in a plane.

        `plane` is 0 for an image of a single plane, which has no margin for neighbours in others.
        """
        usable = offsets
        if rank >= 3 and not plane:
            usable = offsets[offsets[:, 0] == 0]
        strides_in_bits = (64 * plane, 64 * pitch, 1)[-rank:]
        pushes = -usable @ strides_in_bits
        window = _moves(pushes.tolist(), channels=1)
        job = pack(
            _SMALL_JOB, invert=invert, rim=rim, upward=window.upward, downward=window.downward
        )
        return job, window.moves, window.shifts

    def flooded(images: Sequence[np.ndarray], out: np.ndarray | None) -> np.ndarray:
        mask = images[-1]
        shape = mask.shape
        if out is None:
            out = np.empty(shape, bool)

        # The margin at each end is a word and a row, and in a volume also a plane.
        planes, height, width = (1, 1, *shape)[-3:]
        pitch = width // 64 + 1
        plane = (height + 1) * pitch
        margin_plane = plane if planes > 1 else 0
        words = planes * plane + 2 * (margin_plane + pitch + 1)

        job, moves, shifts = tables(pitch, margin_plane)
        scratch = threads.new_scratch((KINDS + 1) * words, np.int64)
        kernel(images[0], mask, out, mask, job, moves, shifts, scratch)
        return out

    return flooded


@caches.bounded(maxsize=64)
def _job(step: Reconstruct, length: int, margin: int) -> tuple[np.ndarray, int]:
    """Return the job of `_CONVERT` for rows of this length, and the number of its items."""
    rows = math.prod(step.shape) // length
    batch = max(_BATCH_BYTES // length, 1)
    axes = Axes.of(step.shape, step.window, 1)
    job = pack(
        _JOB,
        origin=margin,
        rows=rows,
        batch=batch,
        invert=0 if step.dilate else -1,
        rim=sum(1 << axes.places[axis] for axis in step.rim),
        channels=axes.channels,
    )
    return job, ceil_div(rows, batch)


@caches.bounded(maxsize=64)
def _layout(step: Reconstruct) -> _Layout:
    """Lay out the step's image so that each row starts a word."""
    grid = Grid.of(step.shape, step.window, 1, shared=True, align=64)
    pushes = (-grid.offsets).tolist()
    return _Layout(row_axes(grid), grid.size // 64, _moves(pushes, grid.axes.channels))


def _moves(pushes: list[int], channels: int) -> _Moves:
    """Turn pushes into operations on words. A push is how many bits away a pixel passes its value.

    Neighbouring pixels of a row are `channels` bits apart.
    """
    # Unless a push is by whole words, it spreads the pixels of one word over two.
    shifts_by_word = defaultdict(list)
    for push in pushes:
        word, shift = divmod(push, 64)
        shifts_by_word[word].append(shift)
        if shift:
            shifts_by_word[word + 1].append(shift - 64)

    # Pixels flow along the row within their own word. If the flow does all that the shifts within
    # that word would do, the word needs no move to itself.
    upward = channels if channels < 64 and channels in pushes else 0
    downward = channels if channels < 64 and -channels in pushes else 0
    if set(shifts_by_word.get(0, ())) <= {channels, -channels}:
        shifts_by_word.pop(0, None)

    moves: list[tuple[int, int, int]] = []
    shifts: list[int] = []
    for word, own_shifts in shifts_by_word.items():
        moves.append((word, len(shifts), len(shifts) + len(own_shifts)))
        shifts += own_shifts
    margin = max(map(abs, shifts_by_word), default=0)
    return _Moves(margin, np.array(moves, _MOVE), np.array(shifts, np.int64), upward, downward)
