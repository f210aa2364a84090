"""The result of a watershed on the host, and the lines between its basins."""

import numpy as np

from gpumorph.footprints.masks import region
from gpumorph.planning.axes import strides
from gpumorph.planning.watershed.step import Basins


def free_steps(step: Basins) -> np.integer:
    """Return the steps of a pixel that has not been reached."""
    return step.counter.type(np.iinfo(step.counter).max - 1)


def marked_pixels(markers: np.ndarray, mask: np.ndarray | None = None) -> np.ndarray:
    """Tell which pixels are markers within the mask."""
    return markers != 0 if mask is None else (markers != 0) & (mask != 0)


def finished(
    step: Basins, labels: np.ndarray, steps: np.ndarray, operands: list[np.ndarray]
) -> np.ndarray | tuple[np.ndarray, np.ndarray]:
    """Return the flooded labels, with any lines drawn in them.

    For a chunk, also return the steps plus 1, or 0 where none arrive. That overwrites `steps`.
    """
    levels, _, *mask_and_known = operands
    is_chunk = len(mask_and_known) == 2
    if step.lines:
        marked = marked_pixels(*operands[1:3])
        if is_chunk:
            marked &= mask_and_known[1] == 0
        _draw_lines(step, labels, levels, steps, marked)
    if is_chunk:
        is_reached = steps < free_steps(step)
        steps += 1
        steps *= is_reached
        return labels, steps
    return labels


def _draw_lines(
    step: Basins, labels: np.ndarray, levels: np.ndarray, steps: np.ndarray, marked: np.ndarray
) -> None:
    """Of two neighbours with different labels, clear the one that was flooded later.

    A marker is never cleared, and its neighbour is cleared in its place. All arrays are in C order.
    """
    shape = labels.shape
    cells = step.window.offsets
    later_cells = cells[len(cells) // 2 :]
    flat_labels, levels, steps, marked = (x.reshape(-1) for x in (labels, levels, steps, marked))

    lines: list[np.ndarray] = []
    for cell in later_cells[(np.abs(later_cells) < shape).all(axis=1)]:
        # Find the pairs of pixels, a and b, at which two basins meet.
        overlap = shape - np.abs(cell)
        at_a = region(np.maximum(-cell, 0), overlap)
        here = labels[at_a]
        there = labels[region(np.maximum(cell, 0), overlap)]
        meets = np.zeros(shape, bool)
        meets[at_a] = (here != there) & (here != 0) & (there != 0)
        a = np.flatnonzero(meets)
        b = a + cell @ strides(shape)

        # The higher level is flooded first. Fewer steps break a tie, and then the lower label.
        has_lower_label = flat_labels[a] < flat_labels[b]
        wins_tie = np.where(steps[a] == steps[b], has_lower_label, steps[a] < steps[b])
        a_is_first = np.where(levels[a] == levels[b], wins_tie, levels[a] > levels[b])
        lines.append(a[~marked[a] & (marked[b] | ~a_is_first)])
        lines.append(b[~marked[b] & (marked[a] | a_is_first)])

    # Nothing is cleared until all pairs have been compared.
    for pixels in lines:
        flat_labels[pixels] = 0
