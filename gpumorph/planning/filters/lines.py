"""Recognising a mask as a sum of periodic lines, however it was made."""

import numpy as np

from gpumorph.footprints import masks
from gpumorph.planning.filters.stage import Line


def of_box(shape: tuple[int, ...]) -> list[Line]:
    """Return the lines whose sum is a box: one along each axis that it spans."""
    units = np.eye(len(shape), dtype=int).tolist()
    return [Line(tuple(unit), size) for unit, size in zip(units, shape, strict=True) if size > 1]


def start(lines: list[Line], ndim: int) -> np.ndarray:
    """Return the cell of the lines' sum, cropped, at which all of them start."""
    backward = (np.minimum(line.step, 0) * (line.length - 1) for line in lines)
    return -sum(backward, np.zeros(ndim, int))


def merged(lines: list[Line]) -> list[Line]:
    """Join lines that have the same step."""
    lengths: dict[tuple[int, ...], int] = {}
    for step, length in lines:
        lengths[step] = lengths.get(step, 1) + length - 1
    return [Line(step, length) for step, length in lengths.items()]


def decompose(mask: np.ndarray) -> list[Line] | None:
    """Return lines whose sum is this cropped mask, or None.

    The convex hull of such a sum has an edge for each line, and the cells on that edge are the
    line. So lines are peeled off edge by edge, and what was found is checked at the end.
    """
    if not np.array_equal(mask, np.flip(mask)):
        return None

    lines: list[Line] = []
    rest = mask
    while rest.size > 1:
        line = _edge(rest)
        if line.length == 1:
            return None
        rest = masks.shrink(rest, line.step, line.length)
        # Most masks fail at the first edge, so checking that edge at once spares them the others.
        is_first = not lines
        if is_first and not np.array_equal(masks.sweep(rest, line.step, line.length), mask):
            return None
        if not rest.any():
            return None
        lines.append(line)
        rest = rest[masks.bounds(rest)]

    total = np.ones((1,) * mask.ndim, bool)
    for line in lines:
        total = masks.sweep(total, line.step, line.length)
    return lines if np.array_equal(total, mask) else None


def _edge(mask: np.ndarray) -> Line:
    """Return the shortest run on an edge of the hull that starts at the mask's first cell."""
    first = np.unravel_index(mask.argmax(), mask.shape)

    # Find the smallest face that has a second cell: the one that shares the most leading
    # coordinates with the first cell.
    axis = next(a for a in reversed(range(mask.ndim)) if np.count_nonzero(mask[first[:a]]) > 1)
    face = mask[first[:axis]]

    # A ray leads from the first cell to another, and the ray of least slope is an edge of the hull.
    # Of all the cells in a row, only the first can end that ray.
    if face.ndim == 1:
        ends = np.flatnonzero(face)
    else:
        rows = face.reshape(-1, face.shape[-1])
        used = np.flatnonzero(rows.any(axis=1))
        ends = used * rows.shape[1] + rows.argmax(1)[used]
    rays = np.column_stack(np.unravel_index(ends[1:], face.shape)) - first[axis:]
    for column in range(1, rays.shape[1]):
        slopes = rays[:, column] / rays[:, 0]
        rays = rays[slopes == slopes.min()]

    # The nearest cell on the edge gives the line's step. Lay out the edge's cells in rows of one
    # step, so that cells which are a step apart form a run down a column.
    step = rays[0]
    hop = step[0]
    positions = np.concatenate([[0], rays[:, 0]])
    grid = np.zeros((positions[-1] // hop + 1, hop), bool)
    grid.flat[positions] = True
    _, run_lengths = masks.runs(grid.T)
    return Line((0,) * axis + tuple(step.tolist()), int(run_lengths.min()))


def peel_diagonals(mask: np.ndarray) -> tuple[list[Line], np.ndarray]:
    """Return the longest diagonals that a plane mask is a sum with, and the other term.

    This turns a diamond, which is no sum of lines, into two lines and a cross.
    """
    lines: list[Line] = []
    spanned = [axis for axis, size in enumerate(mask.shape) if size > 1]
    if len(spanned) != 2:
        return lines, mask
    for sign in (1, -1):
        along = dict(zip(spanned, (1, sign), strict=True))
        step = tuple(along.get(axis, 0) for axis in range(mask.ndim))
        # Find the diagonal's length bit by bit, from the highest.
        length = 1
        shortest_side = min(mask.shape[axis] for axis in spanned)
        for bit in reversed(range(shortest_side.bit_length())):
            piece = 2**bit + 1
            rest = masks.shrink(mask, step, piece)
            if rest.any() and np.array_equal(masks.sweep(rest, step, piece), mask):
                mask = rest
                length += piece - 1
            elif length == 1 and not _has_no_lone_cell(mask, step):
                break
        if length > 1:
            lines.append(Line(step, length))
    return lines, mask


def _has_no_lone_cell(mask: np.ndarray, step: tuple[int, ...]) -> bool:
    """Tell whether every cell has a neighbour one step away, as it must in a sum with that line."""
    return np.array_equal(masks.sweep(masks.shrink(mask, step, 2), step, 2), mask)
