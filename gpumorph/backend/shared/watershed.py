"""The tables of a watershed on the host, and the lines between its basins."""

import operator
from collections.abc import Callable

import numpy as np

from gpumorph.backend.keys import key_dtype
from gpumorph.backend.shared.margins import Margins, ranks
from gpumorph.planning.watershed.step import Basins


def _copy_ranks(target: np.ndarray, levels: np.ndarray) -> None:
    np.copyto(target, ranks(levels))


class Tables:
    """The flat tables, with margins, on which a backend floods the basins.

    - `levels` has integers that order like the levels. The highest is flooded first.
    - `steps` has each pixel's distance across its plateau, which is 0 at a marker. It is `free`
      until the pixel is reached, and `free + 1` at a wall: the margin, and pixels outside the mask.
    - `labels` has each pixel's label, which is 0 until the pixel is reached.
    """

    def __init__(
        self,
        step: Basins,
        operands: list[np.ndarray],
        in_parts: Callable[..., None] = operator.call,
    ) -> None:
        """Fill the tables from the step's operands, and empty that list to free the levels.

        `in_parts` calls a function on arrays, and may share the call among threads.
        """
        levels, markers, *mask_and_known = operands
        operands.clear()
        self._step = step
        self._in_parts = in_parts
        self.is_chunk = len(mask_and_known) == 2
        self.free = step.counter.type(np.iinfo(step.counter).max - 1)
        margins = Margins(levels.shape, step.window)
        self.margins = margins

        key = key_dtype(levels.dtype)
        self.levels = margins.table(None, np.iinfo(key).min, key, in_parts)
        in_parts(_copy_ranks, margins.inner(self.levels), levels)
        del levels  # This frees their memory before the other tables are made.

        self.steps = margins.table(None, self.free + 1, step.counter, in_parts)
        self.labels = margins.table(None, 0, markers.dtype, in_parts)
        self._marked = np.empty(markers.shape, bool)
        steps = margins.inner(self.steps)
        labels = margins.inner(self.labels)
        in_parts(self._start, steps, labels, self._marked, markers, *mask_and_known)

    def _start(
        self,
        steps: np.ndarray,
        labels: np.ndarray,
        marked: np.ndarray,
        markers: np.ndarray,
        mask: np.ndarray | None = None,
        known: np.ndarray | None = None,
    ) -> None:
        """Fill a part of the first three arrays from the same part of the step's operands.

        `known` is only for Dask. For a pixel that a neighbouring chunk has reached and that is no
        marker, it is the pixel's steps plus 1. Otherwise it is 0.
        """
        np.not_equal(markers, 0, out=marked)
        if mask is not None:
            marked &= mask != 0
        np.multiply(markers, marked, out=labels)
        np.multiply(~marked, self.free, out=steps)
        if mask is not None:
            steps += mask == 0  # from `free` to a wall
        if known is not None:
            np.copyto(steps, known - 1, where=known != 0)
            marked &= known == 0

    def result(self, out: np.ndarray | None) -> np.ndarray | tuple[np.ndarray, np.ndarray]:
        """Return the flooded labels. For a chunk, also the steps plus 1, or 0 where none arrive."""
        margins = self.margins
        if self._step.lines:
            self._draw_lines()
        known = None
        if self.is_chunk:
            steps = margins.inner(self.steps)
            known = np.where(steps < self.free, steps + 1, 0)

        if out is None:
            out = np.empty(margins.shape, self.labels.dtype)
        self._in_parts(np.copyto, out, margins.inner(self.labels))
        return out if known is None else (out, known)

    def _draw_lines(self) -> None:
        """Of two neighbours with different labels, clear the one that was flooded later.

        A marker is never cleared, and its neighbour is cleared in its place.
        """
        labels = self.labels
        levels = self.levels
        steps = self.steps
        marked = self.margins.table(self._marked, False, bool)
        offsets = self.margins.offsets

        lines: list[np.ndarray] = []
        for offset in offsets[offsets > 0]:
            # Find the pairs of cells, a and b, at which two basins meet.
            here = labels[:-offset]
            there = labels[offset:]
            a = np.flatnonzero((here != there) & (here != 0) & (there != 0))
            b = a + offset

            # The higher level is flooded first. Fewer steps break a tie, and then the lower label.
            wins_tie = np.where(steps[a] == steps[b], labels[a] < labels[b], steps[a] < steps[b])
            a_is_first = np.where(levels[a] == levels[b], wins_tie, levels[a] > levels[b])
            lines.append(a[~marked[a] & (marked[b] | ~a_is_first)])
            lines.append(b[~marked[b] & (marked[a] | a_is_first)])

        # Nothing is cleared until all pairs have been compared.
        for cells in lines:
            labels[cells] = 0
