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
        best = math.inf
        for depth in range(len(doubled), 0, -1):  # The largest rectangles may not pay.
            key = tuple(doubled[:depth])
            if key not in found:
                found[key] = _cover(key, fits)
            work = sum(len(taps) + 2 + line.length for line, taps in found[key])
            if work >= best or not thorough:
                break
            best = work
    return list(found.values())


def intervals(mask: np.ndarray) -> tuple[int, np.ndarray, np.ndarray]:
    """Return the axis of the mask's runs, and their last cells and lengths, longest first."""
    axis = max((a for a, size in enumerate(mask.shape) if size > 1), default=mask.ndim - 1)
    ends, lengths = masks.runs(mask.reshape(mask.shape[: axis + 1]))
    ends[:, axis] += lengths - 1
    order = np.argsort(-lengths, kind="stable")
    return axis, np.pad(ends, [(0, 0), (0, mask.ndim - 1 - axis)])[order], lengths[order]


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
            smaller = masks.shrink(fits[-1], _step(mask.ndim, axis, 2 ** doubled.count(axis)), 2)
            if smaller.any():
                doubled.append(axis)
                fits.append(smaller)
            else:
                stuck.add(axis)
    return doubled, fits


def _step(ndim: int, axis: int, size: int) -> tuple[int, ...]:
    return tuple(size * (a == axis) for a in range(ndim))


def _cover(doubled: tuple[int, ...], fits: list[np.ndarray]) -> tuple[Stage, ...]:
    """Place the largest rectangles first, and smaller ones only over what those leave bare."""
    ndim = fits[0].ndim
    sizes = [[2 ** doubled[:n].count(a) for a in range(ndim)] for n in range(len(doubled) + 1)]
    bare = fits[0].copy()
    placed: list[np.ndarray] = [np.zeros((0, ndim), int)] * len(sizes)
    for level in reversed(range(len(sizes))):
        if not (bare & _by_box(masks.sweep, fits[level], sizes[level])).any():
            continue
        chosen = np.zeros_like(fits[level])
        for candidates in _candidates(fits[level], sizes[level]):
            if not bare.any():
                break
            candidates &= ~_by_box(masks.shrink, ~bare, sizes[level])
            bare &= ~_by_box(masks.sweep, candidates, sizes[level])
            chosen |= candidates
        placed[level] = np.argwhere(chosen)
    if sum(map(len, placed)) <= _MAX_PRUNED_TAPS and bare.size <= _MAX_SEARCHED_CELLS:
        placed = _pruned(placed, sizes, bare.shape)

    chain = [Stage(Line((0,) * ndim, 1), placed[0])] if len(placed[0]) else []
    for level, axis in enumerate(doubled, 1):
        line = Line(_step(ndim, axis, sizes[level - 1][axis]), 2)
        if chain and not len(chain[-1].taps) and chain[-1].line.step[axis]:
            line = Line(chain[-1].line.step, 2 * chain.pop().line.length)  # No table in between
        chain.append(Stage(line, placed[level]))
    while not len(chain[-1].taps):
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
            blocked = np.ones_like(fit)
            inner = (slice(None),) * axis + (slice(1, -1),)
            blocked[inner] = ~masks.shrink(fit, _step(fit.ndim, axis, 1), 3)
            corners &= blocked
            blocked[(slice(None),) * axis + (slice(None, None, side),)] = True
            grid &= blocked
    return [corners, grid]


def _by_box(operation: masks.ByLine, mask: np.ndarray, size: list[int]) -> np.ndarray:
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
    layers = np.zeros(shape, np.int16)
    for block in itertools.chain(*blocks):
        layers[block] += 1

    def is_needed(block: tuple[slice, ...]) -> bool:
        if layers[block].min() == 1:
            return True
        layers[block] -= 1
        return False

    kept = [np.array([is_needed(block) for block in level], bool) for level in blocks[::-1]][::-1]
    return [corners[keep] for corners, keep in zip(placed, kept, strict=True)]
