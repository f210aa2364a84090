"""Measuring a crop whose labels are small numbers, which can then be the rows of a table.

Listing, sorting and merging would take ten times as long there as reading the pixels does.
"""

from typing import Any

import numpy as np

from gpumorph.backend.cpu.kernel import Kernel
from gpumorph.backend.cpu.kernels import constants
from gpumorph.backend.cpu.native.declaration import SHAPE, ReadOnly

_ROWS = 128

_BOXES = Kernel("measure.crops.boxes", "in", SHAPE, np.int32)
_TALLY = Kernel("measure.crops.tally", "in", ReadOnly(np.float64), np.float64)
_SPREAD = Kernel("measure.crops.spread", "in", ReadOnly(np.float64), np.float64)


def boxes(labels: np.ndarray) -> list[tuple[slice, ...] | None] | None:
    """Return what ``find_objects`` does, or None if a label is too great or negative."""
    table, rank = np.zeros((_ROWS, 6), np.int32), labels.ndim
    labels = labels if labels.flags.carray else labels.copy()
    greatest = _BOXES.compiled(labels.itemsize)(labels, labels, table)
    if greatest < 0:
        return None
    return [
        (slice(a, b), slice(c, d), slice(e, f))[3 - rank :] if b else None
        for a, b, c, d, e, f in table[1 : greatest + 1].tolist()
    ]


def columns(
    names: list[str], labels: np.ndarray, image: np.ndarray, index: np.ndarray
) -> list[np.ndarray] | None:
    """Return some properties for each entry of the index, or None if the table cannot hold them."""
    if not (min(wanted := index.tolist()) >= 0 and max(wanted) < _ROWS):
        return None
    labels = labels if labels.flags.carray else labels.copy()
    given = labels, image.astype(float, "C"), (table := np.zeros((_ROWS, constants.TALLY)))
    if not _TALLY.compiled(labels.itemsize)(*given):
        return None
    if "squares" in names:
        _SPREAD.compiled(labels.itemsize)(*given)
    rows = table.take(index, axis=0).T

    def column(name: str) -> Any:
        found = rows[getattr(constants, name.upper())]
        if name.startswith("arg"):
            return np.transpose(np.unravel_index(found.astype(int), labels.shape))
        return found.astype(image.dtype) if name in ("min", "max") else found

    return [*map(column, names)]
