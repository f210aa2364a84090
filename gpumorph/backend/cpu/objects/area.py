"""Openings by area or diameter, by Meijster and Wilkinson's union-find from the top down.

A set stops growing once it is large enough. The planner may give labels of domes that do not touch
each other. Threads then take the domes in groups, whose pixels lie near each other and stay in the
cache. A cell is an index into the flat image with its margin.
"""

import collections
import itertools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from gpumorph import arrays
from gpumorph.backend.cpu import threads, transpose
from gpumorph.backend.cpu.kernel import Kernel
from gpumorph.backend.cpu.kernels.constants import UNSEEN
from gpumorph.backend.shared.margins import Margins, ranks
from gpumorph.planning.objects.area import AreaOpening, DiameterOpening

_AT_ONCE = 2**24  # cells times neighbours in one kernel call, so that Ctrl-C is noticed
_GROUP = 2**15  # the pixels in a group of domes, on average
_MOST_GROUPS = 2**14  # so that a group's number fits 16 bits, which NumPy sorts by radix
_PIECE = 2**18  # the pixels that a thread sorts into groups at a time
# Below this many cells, 32 bits hold every index and negated size, apart from the special entries.
_MAX_NARROW = 2**31 - 4

_JOIN = Kernel(
    "objects.area.join",
    "out",  # cells: the forest of sets, with an entry for each cell
    np.int64,  # order: the cells to take in, from the lowest level to the highest
    np.int64,  # offsets: from a cell to its neighbours, in ascending order
    int,  # min_size: from which a set is large
    widths=(4, 8),
    usual=(4,),
)
_JOIN_BOXES = Kernel(
    "objects.area.join_boxes",
    *_JOIN.parameters,
    "out",  # boxes: room for the bounding box of each cell's set
    np.int64,  # strides: of the table's axes
    widths=(4, 8),
    usual=(4,),
)
_ROOTS = Kernel(
    "objects.area.roots",
    "out",  # cells: the forest of sets, whose paths get shorter
    np.int64,  # places: the cells to look up
    np.int64,  # found: gets the root of each, or -1 if its set is too small
    widths=(4, 8),
    usual=(4,),
)


class _Piece(NamedTuple):
    """The pixels of domes in one piece of the image."""

    cells: np.ndarray
    labels: np.ndarray


def run(step: AreaOpening, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    image = operands[0]
    domes = operands[1] if len(operands) > 1 else None
    margins = Margins(image.shape, step.window)
    bottom = arrays.limits(image.dtype)[0]
    dtype: np.dtype = np.dtype(np.int32 if margins.size < _MAX_NARROW else np.int64)
    cells_at_once = _AT_ONCE // (len(margins.offsets) + 1) + 1

    forest = np.empty(margins.size, dtype)
    values = np.empty(margins.size, image.dtype)
    result = np.empty(margins.size, image.dtype)
    threads.in_parts(lambda part: part.fill(np.iinfo(dtype).min + UNSEEN), forest)
    threads.in_parts(lambda part: part.fill(bottom), result)
    threads.in_parts(np.copyto, margins.inner(values), image)

    join = _JOIN
    for_boxes: tuple[np.ndarray, ...] = ()
    if isinstance(step, DiameterOpening):
        join = _JOIN_BOXES
        boxes = np.empty((margins.size, image.ndim, 2), dtype)
        for_boxes = (boxes, np.array(margins.strides, np.int64))

    def open_group(parts: list[np.ndarray]) -> None:
        """Write the opening of one group's cells to `result`."""
        cells = np.concatenate(parts)
        levels = values[cells]
        if image.dtype.kind == "f":  # A NaN stays as it is, and joins no set.
            is_nan = levels != levels
            result[cells[is_nan]] = np.nan
            is_number = ~is_nan
            cells = cells[is_number]
            levels = levels[is_number]

        # For integers of up to 16 bits, NumPy's stable sort is a radix sort.
        order = cells[np.argsort(ranks(levels), kind="stable" if image.itemsize <= 2 else None)]
        for end in range(len(order), 0, -cells_at_once):
            threads.check_interrupt()
            part = order[max(end - cells_at_once, 0) : end]
            join.compiled(dtype.itemsize)(forest, part, margins.offsets, step.min_size, *for_boxes)

        roots = order  # The order is no longer needed, so its memory is used again.
        _ROOTS.compiled(dtype.itemsize)(forest, cells, roots)
        is_large = roots >= 0
        result[cells[is_large]] = values[roots[is_large]]

    threads.each(open_group, _groups(margins, domes))
    return transpose.contiguous(margins.inner(result), out)


def _groups(margins: Margins, domes: np.ndarray | None) -> list[list[np.ndarray]]:
    """Return the cells of each group of domes, in parts, with the largest group first.

    A group is a range of labels. Without domes, the whole image is one group.
    """
    if domes is None:
        return [[np.flatnonzero(margins.table(True, False, bool))]]
    flat = domes.reshape(-1)

    def list_piece(start: int) -> _Piece:
        pixels = start + np.flatnonzero(flat[start : start + _PIECE] != 0)
        labels = flat.take(pixels)

        # Every earlier row, plane and so on moves a pixel's cell on by its two margins.
        cells = pixels + margins.begin
        earlier = pixels
        for axis in range(domes.ndim - 1, 0, -1):
            earlier = earlier // domes.shape[axis]
            cells += earlier * (2 * margins.reach[axis] * margins.strides[axis])
        return _Piece(cells, labels)

    pieces = threads.each(list_piece, [*range(0, domes.size, _PIECE)])
    dome_pixels = sum(len(piece.cells) for piece in pieces)
    group_count = min(dome_pixels // _GROUP + 1, _MOST_GROUPS)
    largest_label = max(int(piece.labels.max(initial=0)) for piece in pieces)
    labels_in_a_group = largest_label // group_count + 1

    def split_piece(piece: _Piece) -> Iterable[tuple[int, np.ndarray]]:
        """Return the number of each group that the piece has, with its cells there."""
        numbers = (piece.labels // labels_in_a_group).astype(np.uint16)
        order = np.argsort(numbers, kind="stable")
        sizes = np.bincount(numbers)
        present = np.flatnonzero(sizes)
        parts = np.split(piece.cells.take(order), sizes[present].cumsum()[:-1])
        return zip(present.tolist(), parts, strict=False)  # An empty piece still has one part.

    groups = collections.defaultdict(list)
    for number, part in itertools.chain(*threads.each(split_piece, pieces)):
        groups[number].append(part)
    return sorted(groups.values(), key=lambda parts: -sum(map(len, parts)))
