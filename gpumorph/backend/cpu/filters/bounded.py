"""Large windows with heights on floats, by branch and bound.

The window's cells are grouped in small blocks of 4 a side, and the small blocks in large blocks of
16 a side. A block is skipped if its lowest pixel, less its greatest height, cannot win. Rounding
keeps the order of the differences, so the result is exact.
"""

from dataclasses import dataclass

import numpy as np

from gpumorph import caches
from gpumorph.backend.cpu import threads
from gpumorph.backend.cpu.filters.tiling import AXIS, Launch, Tiling, tiling
from gpumorph.backend.cpu.kernel import Kernel, pack, record
from gpumorph.backend.cpu.kernels.constants import BLOCK_SIDE, BYTES
from gpumorph.backend.keys import MODES, bits_of, key_dtype
from gpumorph.planning.axes import Axes
from gpumorph.planning.filters.step import Filter

_LEAST_CELLS = 200  # A smaller window is left to `direct`.
_TILES_PER_THREAD = 8

_JOB = record(
    "sign",  # the sign bit for a dilation, which erodes the negated pixels, and otherwise 0
    "mode",
    "outside",  # the bits of the value beyond the border, negated as the pixels are
    "infinity",  # the bits of infinity
    "channels",
    "table",  # elements in each of the three tables
    "block_height",  # of a large block, in cells
    "block_width",
    "roots",  # the number of large blocks
)
# A cell or a block.
_NODE = record(
    "offset",  # of its pixel or its minimum, from the start of the first table
    "height",  # the bits of its greatest height
    "first",  # its first child among the nodes
    "end",  # the end of its children
)
_FILTER = Kernel(
    "filters.bounded.apply",
    "in",  # source: the image
    "out",  # target: the result
    _JOB,  # jobs
    AXIS,  # axes: the tiling
    _NODE,  # nodes: the tree of blocks and cells
    "out",  # scratch: the tables of pixels, of small blocks' minima and of large blocks' minima
    np.int64,  # counter: the next item
    int,  # items: the number of tiles
    int,  # most: the items that one call may claim
    widths=(4, 8),
)


@dataclass
class _Level:
    """One level of the tree: the cells, the small blocks or the large blocks."""

    offsets: np.ndarray
    heights: np.ndarray  # the greatest in each node
    parents: np.ndarray  # each node's index in the level above; 0 at the top


def applies(step: Filter, image: np.ndarray) -> bool:
    """Tell whether the window is large enough for this method, and no result can be NaN.

    The kernel's minima of floats would skip a NaN.
    """
    if step.dtype.kind != "f" or step.dtype.itemsize < 4 or step.window.area < _LEAST_CELLS:
        return False
    if step.omit_nan and step.mode == "ignore" and not step.window.holds_origin:
        return False  # A window that lies wholly outside must give NaN.
    if step.mode == "constant" and np.isnan(step.cval):
        return False
    return not np.isnan(image.min())


def apply(step: Filter, image: np.ndarray, out: np.ndarray) -> None:
    """Filter `image` into `out`, if `applies` allows it."""
    work = step.window.area * image.nbytes
    _lowered(step, threads.count(work)).run(image, out, work)


@caches.bounded(maxsize=16)
def _lowered(step: Filter, team: int) -> Launch:
    """Prepare the kernel's arguments for a team of so many threads."""
    dtype = step.dtype
    tiles = tiling(step, _TILES_PER_THREAD * team)
    axes = Axes.of(step.shape, step.window, dtype.itemsize)
    box = np.add(axes.halos, 1)
    small, large = _block_shapes(box)
    levels = _levels(step, tiles, box, (small, large))
    nodes = _nodes(levels, dtype)

    sign = bits_of(-0.0, dtype) if step.dilate else 0
    infinity = bits_of(np.inf, dtype)
    job = pack(
        _JOB,
        sign=sign,
        mode=MODES[step.mode],
        outside=bits_of(step.cval, dtype) ^ sign if step.mode == "constant" else infinity,
        infinity=infinity,
        channels=tiles.channels,
        table=tiles.table,
        block_height=large[-2],
        block_width=large[-1],
        roots=len(levels[-1].offsets),
    )
    scratch = BYTES + len(levels) * tiles.table, dtype
    return Launch(_FILTER.compiled(dtype.itemsize), tiles, job, (nodes,), scratch)


def _block_shapes(box: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the shapes of a small and a large block, which span only the last two axes.

    A block must fit the window's box. Along too short an axis, it is as long as its children.
    """
    small = np.ones_like(box)
    small[-2:] = np.where(box[-2:] >= BLOCK_SIDE, BLOCK_SIDE, 1)
    large = np.ones_like(box)
    large[-2:] = np.where(box[-2:] >= BLOCK_SIDE**2, BLOCK_SIDE**2, small[-2:])
    return small, large


def _levels(
    step: Filter, tiles: Tiling, box: np.ndarray, block_shapes: tuple[np.ndarray, ...]
) -> list[_Level]:
    """Group the window's cells into blocks. Return the levels, from the cells up."""
    window = step.window
    assert window.heights is not None
    strides = tiles.axes["table_stride"].copy()
    strides[-1] = tiles.channels
    cells = np.argwhere(window.dense().reshape(box))
    heights = window.heights[window.dense()].astype(step.dtype)
    levels = [_Level(cells @ strides, heights, np.zeros(len(cells), int))]

    for number, block_shape in enumerate(block_shapes, 1):
        children = levels[-1]
        # The last block along an axis is moved back, so that it stays within the box.
        corners = np.minimum(cells // block_shape * block_shape, box - block_shape)
        offsets, firsts, children.parents = np.unique(
            corners @ strides, return_index=True, return_inverse=True
        )
        heights = np.full(len(offsets), -np.inf, step.dtype)
        np.maximum.at(heights, children.parents, children.heights)
        levels.append(_Level(offsets + number * tiles.table, heights, np.zeros(len(offsets), int)))
        cells = cells[firsts]  # From here on, one cell stands for each block.
    return levels


def _nodes(levels: list[_Level], dtype: np.dtype) -> np.ndarray:
    """Return the tree as `_NODE`s, from the top level down.

    Siblings follow each other, and the highest comes first.
    """
    by_level: list[np.ndarray] = []
    sorted_index_above = np.zeros(1, int)  # where sorting has put each node of the level above
    start = 0
    for level in reversed(levels):
        parents = sorted_index_above[level.parents]
        if by_level:
            ends = start + np.bincount(parents).cumsum()
            by_level[-1]["first"] = np.append(start, ends[:-1])
            by_level[-1]["end"] = ends

        order = np.lexsort((-level.heights, parents))
        nodes = np.zeros(len(order), _NODE)
        nodes["offset"] = level.offsets[order]
        nodes["height"] = level.heights[order].view(key_dtype(dtype))
        by_level.append(nodes)
        sorted_index_above = np.argsort(order)
        start += len(order)
    return np.concatenate(by_level)
