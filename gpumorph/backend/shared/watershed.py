"""The tables of a watershed on the host, and the lines between its basins."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from gpumorph.backend.keys import key_dtype
from gpumorph.backend.shared.margins import Margins, ranks
from gpumorph.planning.watershed.step import Basins


class Tables:
    """A cell's steps are `free` until it is reached, and one more than that if it is a wall."""

    def __init__(
        self,
        step: Basins,
        operands: list[np.ndarray],
        in_parts: Callable[..., None] = operator.call,
    ) -> None:
        """Empties `operands`, to free the levels. `in_parts` may share a call among threads."""
        levels, markers, *rest = operands
        operands.clear()
        self._step = step
        self._in_parts = in_parts
        self.is_chunk = len(rest) == 2
        self.margins = margins = Margins(levels.shape, step.window)
        self.free = step.counter.type(np.iinfo(step.counter).max - 1)
        key = key_dtype(levels.dtype)
        self.levels = margins.table(None, np.iinfo(key).min, key, in_parts)
        in_parts(lambda to, some: np.copyto(to, ranks(some)), margins.inner(self.levels), levels)
        del levels
        self.steps = margins.table(None, self.free + 1, step.counter, in_parts)
        self.labels = margins.table(None, 0, markers.dtype, in_parts)
        self._marked = np.empty(markers.shape, bool)
        inner = map(margins.inner, (self.steps, self.labels))
        in_parts(self._start, *inner, self._marked, markers, *rest)

    def _start(self, *parts: np.ndarray) -> None:
        steps, labels, marked, markers, *rest = parts
        np.not_equal(markers, 0, out=marked)
        if rest:
            marked &= rest[0] != 0
        np.multiply(markers, marked, out=labels)
        np.multiply(~marked, self.free, out=steps)
        if rest:
            steps += rest[0] == 0
        if self.is_chunk:
            np.copyto(steps, rest[1] - 1, where=rest[1] != 0)
            marked &= rest[1] == 0

    def result(self, out: np.ndarray | None) -> Any:
        margins = self.margins
        extra = None
        if self._step.lines:
            self._part()
        if self.is_chunk:
            steps = margins.inner(self.steps)
            extra = np.where(steps < self.free, steps + 1, 0)
        out = np.empty(margins.shape, self.labels.dtype) if out is None else out
        self._in_parts(np.copyto, out, margins.inner(self.labels))
        return out if extra is None else (out, extra)

    def _part(self) -> None:
        """Of two neighbours with different labels, clear the later one, unless it is marked."""
        labels = self.labels
        levels = self.levels
        steps = self.steps
        marked = self.margins.table(self._marked, False, bool)
        lines: list[np.ndarray] = []
        for offset in self.margins.offsets[self.margins.offsets > 0]:
            here = labels[:-offset]
            there = labels[offset:]
            a = np.flatnonzero((here != there) & (here != 0) & (there != 0))
            b = a + offset
            sooner = np.where(steps[a] == steps[b], labels[a] < labels[b], steps[a] < steps[b])
            sooner = np.where(levels[a] == levels[b], sooner, levels[a] > levels[b])
            lines += a[~marked[a] & (marked[b] | ~sooner)], b[~marked[b] & (marked[a] | sooner)]
        for cells in lines:
            labels[cells] = 0
