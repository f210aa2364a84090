"""The area opening by Meijster and Wilkinson's union-find, from the highest pixel down.

A set stops growing once it is large enough. Given labels that do not touch, threads take them in
groups, whose pixels lie near each other and stay in the cache.
"""

import numpy as np

from gpumorph import arrays
from gpumorph.backend.cpu import threads
from gpumorph.backend.cpu.kernel import Kernel
from gpumorph.backend.cpu.kernels.constants import UNSEEN
from gpumorph.backend.shared.margins import Margins, ranks
from gpumorph.planning.objects.area import AreaOpening

_AT_ONCE = 2**24  # cells times neighbours, so that Ctrl-C is noticed
_GROUP = 2**16  # pixels

_JOIN = Kernel("objects.area.join", "out", np.int64, np.int64, int, widths=(4, 8), usual=(4,))
_ROOTS = Kernel("objects.area.roots", "out", np.int64, np.int64, widths=(4, 8), usual=(4,))


def run(step: AreaOpening, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    image, domes = operands[0], operands[1] if operands[1:] else None
    margins, bottom = Margins(image.shape, step.window), arrays.limits(image.dtype)[0]
    dtype: np.dtype = np.dtype(np.int32 if margins.size < 2**31 - 4 else np.int64)
    cells = np.full(margins.size, np.iinfo(dtype).min + UNSEEN, dtype)
    values, result = (
        margins.table(image, 0, image.dtype),
        np.full(margins.size, bottom, image.dtype),
    )
    most = _AT_ONCE // (len(margins.offsets) + 1) + 1

    def open_group(places: np.ndarray) -> None:
        levels = values[places]
        if image.dtype.kind == "f":
            result[places[levels != levels]] = np.nan
            places, levels = places[levels == levels], levels[levels == levels]
        order = places[np.argsort(ranks(levels), kind="stable" if image.itemsize <= 2 else None)]
        for end in range(len(order), 0, -most):
            threads.check_interrupt()
            part = order[max(end - most, 0) : end]
            _JOIN.compiled(dtype.itemsize)(cells, part, margins.offsets, step.min_size)
        _ROOTS.compiled(dtype.itemsize)(cells, places, order)
        result[places[order >= 0]] = values[order[order >= 0]]

    threads.each(open_group, _groups(margins, domes))
    return margins.inner(result).copy()


def _groups(margins: Margins, domes: np.ndarray | None) -> list[np.ndarray]:
    """Return the cells of each group of labels, the largest group first."""
    places = np.flatnonzero(margins.table(True if domes is None else domes != 0, False, bool))
    if domes is None:
        return [places]
    labels = domes[domes != 0]
    sizes = np.bincount(labels)
    groups = np.unique(sizes.cumsum() // max(_GROUP, len(labels) >> 14), return_inverse=True)[1]
    order = np.argsort(groups.astype(np.uint16)[labels], kind="stable")
    cuts = np.bincount(groups, sizes).astype(np.int64).cumsum()[:-1]
    return sorted(np.split(places[order], cuts), key=len, reverse=True)
