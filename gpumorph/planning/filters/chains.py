"""The chains that a flat window can be taken apart into. `Stage` says what a chain is."""

from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np

from gpumorph import caches
from gpumorph.planning.filters import chords, lines
from gpumorph.planning.filters.stage import Line, Stage
from gpumorph.planning.window import Window

Chain = tuple[Stage, ...]
Found = TypeVar("Found")

# A larger mask is not kept as a key of the cache.
_MAX_REMEMBERED_CELLS = 2**20


def direct(window: Window) -> Chain:
    """Return the chain of one stage that has a tap for each cell."""
    point = Line(step=(0,) * len(window.shape), length=1)
    return (Stage(point, np.argwhere(window.dense())),)


def of_lines(terms: list[Line], ndim: int, rest: Chain | None = None) -> Chain:
    """Return the chain for the sum of some lines, and of the window that `rest` gives."""
    if rest is None:
        # A chain must end with a tap, so the last line and one tap serve as the rest.
        last = terms[-1] if terms else Line(step=(0,) * ndim, length=1)
        tap = lines.start([last], ndim)
        return of_lines(terms[:-1], ndim, (Stage(last, tap[None]),))

    start = lines.start(terms, ndim)
    growing = [Stage(line, np.zeros((0, ndim), int)) for line in terms]
    shifted = [Stage(line, taps + start) for line, taps in rest]
    return (*growing, *shifted)


def lines_of(window: Window) -> list[Line] | None:
    """Return lines whose sum is the window, or None if it is no such sum."""
    if window.heights is not None:
        return None
    if window.mask is None:
        return lines.of_box(window.shape)
    whole = _remembered(lines.decompose, window.mask)
    if whole is not None or not window.terms:
        return whole

    # Lines with one direction but different steps can blur together in the sum. They may still be
    # found in the terms from which the window was made.
    found: list[Line] = []
    for term in window.terms:
        term_lines = lines_of(term)
        if term_lines is None:
            return None
        found += term_lines
    return lines.merged(found)


def shortcuts(window: Window) -> Iterator[Chain]:
    """Yield chains that are shorter than a tap for each cell, or promise to be."""
    terms = lines_of(window)
    if terms is not None:
        yield of_lines(terms, len(window.shape))
    if window.mask is not None:
        yield from _remembered(_covered, window.mask)


def _remembered(function: Callable[[np.ndarray], Found], mask: np.ndarray) -> Found:
    """Take a mask apart once, however many sizes of image and directions it meets."""
    if mask.size > _MAX_REMEMBERED_CELLS:
        return function(mask)
    return _by_content(function, mask.shape, mask.tobytes())


@caches.bounded(maxsize=128)
def _by_content(function: Callable[[np.ndarray], Any], shape: tuple[int, ...], cells: bytes) -> Any:
    """Call a function on a mask that is given as bytes, which unlike an array can be hashed."""
    return function(np.frombuffer(cells, bool).reshape(shape))


def _covered(mask: np.ndarray) -> list[Chain]:
    """Return covers of a mask by rectangles, also with its diagonals taken out as lines."""
    found = chords.covers(mask)
    diagonals, rest = lines.peel_diagonals(mask)
    if diagonals:
        cell_by_cell = direct(Window((0,) * mask.ndim, rest.shape, rest))
        for chain in (cell_by_cell, *chords.covers(rest)):
            found.append(of_lines(diagonals, mask.ndim, chain))
    return found
