"""The area opening by Meijster and Wilkinson's union-find, from the highest pixel down.

A set stops growing once it is large enough. Given labels that do not touch, threads take them in
groups, whose pixels lie near each other and stay in the cache.
"""

import collections
import itertools
from collections.abc import Iterable

import numpy as np

from gpumorph import arrays
from gpumorph.backend.cpu import threads, transpose
from gpumorph.backend.cpu.kernel import Kernel
from gpumorph.backend.cpu.kernels.constants import UNSEEN
from gpumorph.backend.shared.margins import Margins, ranks
from gpumorph.planning.objects.area import AreaOpening

_AT_ONCE = 2**24  # cells times neighbours, so that Ctrl-C is noticed
_GROUP, _PIECE = 2**15, 2**18  # pixels

_JOIN = Kernel("objects.area.join", "out", np.int64, np.int64, int, widths=(4, 8), usual=(4,))
_ROOTS = Kernel("objects.area.roots", "out", np.int64, np.int64, widths=(4, 8), usual=(4,))


def run(step: AreaOpening, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    image = operands[0]
    domes = operands[1] if operands[1:] else None
    margins = Margins(image.shape, step.window)
    bottom = arrays.limits(image.dtype)[0]
    dtype: np.dtype = np.dtype(np.int32 if margins.size < 2**31 - 4 else np.int64)
    cells, values, result = (np.empty(margins.size, t) for t in (dtype, image.dtype, image.dtype))
    threads.in_parts(lambda part: part.fill(np.iinfo(dtype).min + UNSEEN), cells)
    threads.in_parts(lambda part: part.fill(bottom), result)
    threads.in_parts(np.copyto, margins.inner(values), image)
    most = _AT_ONCE // (len(margins.offsets) + 1) + 1

    def open_group(parts: list[np.ndarray]) -> None:
        levels = values[places := np.concatenate(parts)]
        if image.dtype.kind == "f":
            result[places[levels != levels]] = np.nan
            places = places[levels == levels]
            levels = levels[levels == levels]
        order = places[np.argsort(ranks(levels), kind="stable" if image.itemsize <= 2 else None)]
        for end in range(len(order), 0, -most):
            threads.check_interrupt()
            part = order[max(end - most, 0) : end]
            _JOIN.compiled(dtype.itemsize)(cells, part, margins.offsets, step.min_size)
        _ROOTS.compiled(dtype.itemsize)(cells, places, order)
        result[places[order >= 0]] = values[order[order >= 0]]

    threads.each(open_group, _groups(margins, domes))
    return transpose.contiguous(margins.inner(result), out)


def _groups(margins: Margins, domes: np.ndarray | None) -> list[list[np.ndarray]]:
    """Return the cells of each group of labels, in parts, and the largest group first."""
    if domes is None:
        return [[np.flatnonzero(margins.table(True, False, bool))]]
    flat = domes.reshape(-1)
    pieces = [*range(0, domes.size, _PIECE)]

    def listed(start: int) -> tuple[np.ndarray, np.ndarray]:
        places = start + np.flatnonzero(flat[start : start + _PIECE] != 0)
        labels = flat.take(places)
        cells = places + margins.begin
        rest = places
        for axis in range(domes.ndim - 1, 0, -1):
            rest = rest // domes.shape[axis]
            cells += rest * (2 * margins.reach[axis] * margins.strides[axis])
        return cells, labels

    def split(piece: tuple[np.ndarray, np.ndarray]) -> Iterable[tuple[int, np.ndarray]]:
        numbers = (piece[1] // width).astype(np.uint16)
        order = np.argsort(numbers, kind="stable")
        sizes = np.bincount(numbers)
        present = np.flatnonzero(sizes)
        parts = np.split(piece[0].take(order), sizes[present].cumsum()[:-1])
        return zip(present.tolist(), parts, strict=False)

    found = threads.each(listed, pieces)
    groups = collections.defaultdict(list)
    count = min(sum(len(cells) for cells, _ in found) // _GROUP + 1, 2**14)
    width = max(int(labels.max(initial=0)) for _, labels in found) // count + 1
    for number, part in itertools.chain(*threads.each(split, found)):
        groups[number].append(part)
    return sorted(groups.values(), key=lambda parts: -sum(map(len, parts)))
