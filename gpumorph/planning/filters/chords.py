"""Covering a mask by few rectangles whose sides are powers of two.

Each rectangle is twice the one before it along one axis, so a kernel gets each table of minima
from the last in a single pass. Doubling along the rows alone gives the classic two taps for each
chord; doubling along all axes in turn needs only about one for each corner of a convex shape.
"""

import itertools
import math

import numpy as np

from gpumorph.footprints import masks
from gpumorph.planning.filters.stage import Line, Stage

# Above this many cells, planning more than one cover would take longer than it could save.
_MAX_SEARCHED_CELLS = 2**15
# A cover with more taps is not searched for needless rectangles.
_MAX_PRUNED_TAPS = 2000


def covers(mask: np.ndarray) -> list[tuple[Stage, ...]]:
    """Return chains that each give the mask exactly. Which is cheapest depends on the machine."""
    spanned = [axis for axis, size in enumerate(mask.shape) if size > 1]
    # Two doublings along one axis make a single pass, if no tap needs the table between them.
    in_turn = [[axis for axis in spanned for _ in range(2)]]
    rows_first = [spanned[-1:], spanned]
    thorough = mask.size <= _MAX_SEARCHED_CELLS

    found: dict[tuple[int, ...], tuple[Stage, ...]] = {}
    for phases in (in_turn, rows_first):
        doubled, fits = _rectangles(mask, phases)
        # The largest rectangles may not pay, so leave them out one by one while the work falls.
        least_work = math.inf
        for depth in range(len(doubled), 0, -1):
            key = tuple(doubled[:depth])
            if key not in found:
                found[key] = _cover(key, fits)
            work = sum(len(taps) + 2 + line.length for line, taps in found[key])
            if work >= least_work or not thorough:
                break
            least_work = work
    return list(found.values())


def intervals(mask: np.ndarray) -> tuple[int, np.ndarray, np.ndarray]:
    """Return the axis of the mask's runs, and their last cells and lengths, longest first."""
    spanned = [axis for axis, size in enumerate(mask.shape) if size > 1]
    axis = spanned[-1] if spanned else mask.ndim - 1

    # Find the runs without the axes of size 1 at the end, and then put those axes back.
    ends, lengths = masks.runs(mask.reshape(mask.shape[: axis + 1]))
    ends[:, axis] += lengths - 1  # from each run's first cell to its last
    ends = np.pad(ends, [(0, 0), (0, mask.ndim - 1 - axis)])

    order = np.argsort(-lengths, kind="stable")
    return axis, ends[order], lengths[order]


def _rectangles(mask: np.ndarray, phases: list[list[int]]) -> tuple[list[int], list[np.ndarray]]:
    """Return the axes to double along, and for each rectangle the corners at which it fits.

    Each phase cycles through its axes until none can be doubled.
    """
    doubled: list[int] = []
    fits = [mask]
    for phase in phases:
        stuck: set[int] = set()
        for axis in itertools.cycle(phase):
            if stuck == set(phase):
                break
            # The doubled rectangle fits wherever the last one fits twice, a side apart.
            side = 2 ** doubled.count(axis)
            corners = masks.shrink(fits[-1], _step(mask.ndim, axis, side), 2)
            if corners.any():
                doubled.append(axis)
                fits.append(corners)
            else:
                stuck.add(axis)
    return doubled, fits


def _step(ndim: int, axis: int, size: int) -> tuple[int, ...]:
    """Return the offset of `size` along one axis."""
    return tuple(size if other == axis else 0 for other in range(ndim))


def _cover(doubled: tuple[int, ...], fits: list[np.ndarray]) -> tuple[Stage, ...]:
    """Return a chain that covers the mask with the rectangles of these doublings.

    The rectangle of level n is a single cell after the first n doublings, and `fits[n]` marks the
    corners at which it lies within the mask. So `fits[0]` is the mask itself.
    """
    mask = fits[0]
    sizes = [
        [2 ** doubled[:level].count(axis) for axis in range(mask.ndim)]
        for level in range(len(doubled) + 1)
    ]
    placed = _placed(sizes, fits)
    if sum(map(len, placed)) <= _MAX_PRUNED_TAPS and mask.size <= _MAX_SEARCHED_CELLS:
        placed = _pruned(placed, sizes, mask.shape)
    return _as_chain(doubled, sizes, placed)


def _placed(sizes: list[list[int]], fits: list[np.ndarray]) -> list[np.ndarray]:
    """Return the corners of the rectangles of each level, which together cover the mask.

    The largest rectangles are placed first, and smaller ones only over cells that are still bare.
    """
    bare = fits[0].copy()
    placed: list[np.ndarray] = [np.zeros((0, bare.ndim), int)] * len(sizes)
    for level in reversed(range(len(sizes))):
        size = sizes[level]
        coverable = _by_box(masks.sweep, fits[level], size)
        if not (bare & coverable).any():
            continue
        chosen = np.zeros_like(fits[level])
        for candidates in _candidates(fits[level], size):
            if not bare.any():
                break
            covers_nothing_new = _by_box(masks.shrink, ~bare, size)
            candidates &= ~covers_nothing_new
            bare &= ~_by_box(masks.sweep, candidates, size)
            chosen |= candidates
        placed[level] = np.argwhere(chosen)
    return placed


def _as_chain(
    doubled: tuple[int, ...], sizes: list[list[int]], placed: list[np.ndarray]
) -> tuple[Stage, ...]:
    """Return the chain that doubles along each axis in turn, and taps the placed corners."""
    ndim = len(sizes[0])
    chain = []
    if len(placed[0]):
        chain.append(Stage(Line(step=(0,) * ndim, length=1), placed[0]))
    for level, axis in enumerate(doubled, 1):
        if chain and len(chain[-1].taps) == 0 and chain[-1].line.step[axis]:
            # No tap reads the last table, and it grew along the same axis. One line does for both.
            previous = chain.pop().line
            line = Line(previous.step, 2 * previous.length)
        else:
            line = Line(_step(ndim, axis, sizes[level - 1][axis]), 2)
        chain.append(Stage(line, placed[level]))

    # Tables after the last tap would never be read.
    while len(chain[-1].taps) == 0:
        chain.pop()
    return tuple(chain)


def _candidates(fit: np.ndarray, size: list[int]) -> list[np.ndarray]:
    """Return the places worth trying: first those wedged into a corner, then a grid.

    Together they cover all that any place does, since a rectangle can slide toward the grid
    along each axis until it is on the grid or blocked, and keep a given cell covered.
    """
    corners = fit.copy()
    grid = fit.copy()
    for axis, side in enumerate(size):
        if side > 1:
            earlier_axes = (slice(None),) * axis
            # A rectangle stops where it cannot slide both ways along the axis.
            stops = np.ones_like(fit)
            stops[*earlier_axes, 1:-1] = ~masks.shrink(fit, _step(fit.ndim, axis, 1), 3)
            corners &= stops
            # For the grid, it also stops at every multiple of its side.
            stops[*earlier_axes, ::side] = True
            grid &= stops
    return [corners, grid]


def _by_box(operation: masks.ByLine, mask: np.ndarray, size: list[int]) -> np.ndarray:
    """Shrink or sweep a mask by a box, as by one line along each axis."""
    for axis, side in enumerate(size):
        mask = operation(mask, _step(mask.ndim, axis, 1), side)
    return mask


def _pruned(
    placed: list[np.ndarray], sizes: list[list[int]], shape: tuple[int, ...]
) -> list[np.ndarray]:
    """Drop each rectangle whose cells are all covered by others."""
    blocks = [
        [masks.region(corner, size) for corner in corners.tolist()]
        for corners, size in zip(placed, sizes, strict=True)
    ]
    layers = np.zeros(shape, np.int16)  # how many rectangles cover each cell
    for block in itertools.chain(*blocks):
        layers[block] += 1

    pruned = list(placed)
    for level in reversed(range(len(placed))):
        is_needed = np.ones(len(blocks[level]), bool)
        for index, block in enumerate(blocks[level]):
            if layers[block].min() != 1:
                layers[block] -= 1
                is_needed[index] = False
        pruned[level] = placed[level][is_needed]
    return pruned
