"""Recognising a mask as a sum of periodic lines, however it was made."""

import numpy as np

from gpumorph.footprints import masks
from gpumorph.planning.filters.stage import Line


def of_box(shape: tuple[int, ...]) -> list[Line]:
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
    return [Line(*line) for line in lengths.items()]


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
        rest = masks.shrink(rest, *line)
        # Most masks fail at the first edge, which spares them the others.
        if line.length == 1 or not (lines or np.array_equal(masks.sweep(rest, *line), mask)):
            return None
        if not rest.any():
            return None
        lines.append(line)
        rest = rest[masks.bounds(rest)]
    total = np.ones((1,) * mask.ndim, bool)
    for line in lines:
        total = masks.sweep(total, *line)
    return lines if np.array_equal(total, mask) else None


def _edge(mask: np.ndarray) -> Line:
    """Return the shortest run on an edge of the hull that starts at the mask's first cell."""
    first = np.unravel_index(mask.argmax(), mask.shape)
    # The smallest face with a second cell in it shares the most leading coordinates.
    axis = next(a for a in reversed(range(mask.ndim)) if np.count_nonzero(mask[first[:a]]) > 1)
    face = mask[first[:axis]]
    # Of all the cells in a row, only the first can end the lowest ray.
    rows = face.reshape(-1, face.shape[-1])
    used = np.flatnonzero(rows.any(axis=1))
    flat = np.flatnonzero(face) if face.ndim == 1 else used * rows.shape[1] + rows.argmax(1)[used]
    rays = (np.column_stack(np.unravel_index(flat, face.shape)) - first[axis:])[1:]
    for column in range(1, rays.shape[1]):
        slopes = rays[:, column] / rays[:, 0]
        rays = rays[slopes == slopes.min()]

    hop = rays[0, 0]
    along = np.concatenate([[0], rays[:, 0]])
    grid = np.zeros((along[-1] // hop + 1, hop), bool)
    grid.flat[along] = True
    return Line((0,) * axis + tuple(rays[0].tolist()), int(masks.runs(grid.T)[1].min()))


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
        length = 1
        for bit in reversed(range(min(mask.shape[axis] for axis in spanned).bit_length())):
            rest = masks.shrink(mask, step, 2**bit + 1)
            if rest.any() and np.array_equal(masks.sweep(rest, step, 2**bit + 1), mask):
                mask = rest
                length = length + 2**bit
            elif length == 1 and not _has_no_lone_cell(mask, step):
                break
        if length > 1:
            lines.append(Line(step, length))
    return lines, mask


def _has_no_lone_cell(mask: np.ndarray, step: tuple[int, ...]) -> bool:
    return np.array_equal(masks.sweep(masks.shrink(mask, step, 2), step, 2), mask)
