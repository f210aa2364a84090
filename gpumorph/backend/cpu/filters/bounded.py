"""Large windows with heights on floats, by branch and bound.

Cells are grouped in blocks of 4 a side, and those in blocks of 16. A block is skipped if its
lowest pixel, less its greatest height, cannot win. Rounding keeps the order, so this is exact.
"""

import functools
from typing import Any

import numpy as np

from gpumorph.backend.cpu import threads
from gpumorph.backend.cpu.filters.tiling import AXIS, Launch, tiling
from gpumorph.backend.cpu.kernel import Kernel, pack, record
from gpumorph.backend.cpu.kernels.constants import BYTES
from gpumorph.backend.keys import MODES, bits_of, key_dtype
from gpumorph.planning.axes import Axes
from gpumorph.planning.filters.step import Filter

_SIDE = 4
_LEAST_CELLS = 200
_JOB = record("sign", "mode", "outside", "infinity", "channels", "table", "down", "across", "roots")
_NODE = record("offset", "height", "first", "end")  # The last two are its children's.
_FILTER = Kernel(
    "filters.bounded.apply",
    "in",
    "out",
    _JOB,
    AXIS,
    _NODE,
    "out",
    np.int64,
    int,
    int,
    widths=(4, 8),
)


def applies(step: Filter, image: np.ndarray) -> bool:
    """The kernel's minima of floats would skip NaN."""
    if step.dtype.kind != "f" or step.dtype.itemsize < 4 or step.window.area < _LEAST_CELLS:
        return False
    if step.omit_nan and step.mode == "ignore" and not step.window.holds_origin:
        return False  # A window that lies wholly outside must give NaN.
    return not (np.isnan(image.min()) or (step.mode == "constant" and np.isnan(step.cval)))


def apply(step: Filter, image: np.ndarray, out: np.ndarray) -> None:
    work = step.window.area * image.nbytes
    _lowered(step, threads.count(work)).run(image, out, work)


@functools.lru_cache(maxsize=16)
def _lowered(step: Filter, team: int) -> Launch:
    window = step.window
    dtype = step.dtype
    tiles = tiling(step, 8 * team)
    assert window.heights is not None
    axes = Axes.of(step.shape, window, dtype.itemsize)
    shape = np.add(axes.halos, 1)
    steps = tiles.axes["table_stride"].copy()
    steps[-1] = tiles.channels
    places = np.argwhere(window.dense().reshape(shape))
    heights = window.heights[window.dense()]

    # A block stays within the window's box, so along a short axis it has one cell.
    sides = [np.ones_like(shape) for _ in range(3)]
    for level in (1, 2):
        sides[level][-2:] = np.where(
            shape[-2:] >= _SIDE**level, _SIDE**level, sides[level - 1][-2:]
        )
    levels: list[Any] = [(places @ steps, heights.astype(dtype), None)]
    for level, side in enumerate(sides[1:], 1):
        corners = np.minimum(places // side * side, shape - side) @ steps
        offsets, firsts, parents = np.unique(corners, return_index=True, return_inverse=True)
        highest = np.full(len(offsets), -np.inf, dtype)
        np.maximum.at(highest, parents, levels[-1][1])
        levels[-1] = *levels[-1][:2], parents
        levels.append((offsets + level * tiles.table, highest, np.zeros(len(offsets), int)))
        places = places[firsts]

    # Siblings follow each other, the highest first.
    nodes: list[np.ndarray] = []
    place_of_parent = np.zeros(1, int)
    done = 0
    for offsets, highest, parents in reversed(levels):
        order = np.lexsort((-highest, place_of_parent[parents]))
        if nodes:
            ends = done + np.bincount(place_of_parent[parents]).cumsum()
            nodes[-1]["first"] = np.append(done, ends[:-1])
            nodes[-1]["end"] = ends
        nodes.append(np.zeros(len(order), _NODE))
        nodes[-1]["offset"], nodes[-1]["height"] = (
            offsets[order],
            highest[order].view(key_dtype(dtype)),
        )
        place_of_parent = np.argsort(order)
        done = done + len(order)

    sign = bits_of(-0.0, dtype) * step.dilate
    infinity = bits_of(np.inf, dtype)
    job = pack(
        _JOB,
        sign=sign,
        mode=MODES[step.mode],
        outside=bits_of(step.cval, dtype) ^ sign if step.mode == "constant" else infinity,
        infinity=infinity,
        channels=tiles.channels,
        table=tiles.table,
        down=sides[2][-2],
        across=sides[2][-1],
        roots=len(nodes[0]),
    )
    scratch = BYTES + 3 * tiles.table, dtype
    return Launch(_FILTER.compiled(dtype.itemsize), tiles, job, (np.concatenate(nodes),), scratch)
