"""The chains that a flat window can be taken apart into."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np

from gpumorph.planning.filters import chords, lines
from gpumorph.planning.filters.stage import Line, Stage
from gpumorph.planning.window import Window

Chain = tuple[Stage, ...]
Found = TypeVar("Found")

_MAX_REMEMBERED_CELLS = 2**20


def direct(window: Window) -> Chain:
    """Return a tap for each cell."""
    return (Stage(Line((0,) * len(window.shape), 1), np.argwhere(window.dense())),)


def of_lines(terms: list[Line], ndim: int, rest: Chain | None = None) -> Chain:
    """Return the chain for the sum of some lines, and of the window that `rest` gives."""
    if rest is None:
        last = terms[-1] if terms else Line((0,) * ndim, 1)
        start = lines.start([last], ndim)
        return of_lines(terms[:-1], ndim, (Stage(last, start[None]),))
    start = lines.start(terms, ndim)
    return (
        *(Stage(line, np.zeros((0, ndim), int)) for line in terms),
        *(Stage(line, taps + start) for line, taps in rest),
    )


def lines_of(window: Window) -> list[Line] | None:
    """Return lines whose sum is the window, or None if it is no such sum."""
    if window.heights is not None:
        return None
    if window.mask is None:
        return lines.of_box(window.shape)
    whole = _remembered(lines.decompose, window.mask)
    if whole is not None or not window.terms:
        return whole
    # Lines with one direction but different steps can blur together in the sum.
    parts = [lines_of(term) for term in window.terms]
    return None if None in parts else lines.merged([line for p in parts for line in p or ()])


def shortcuts(window: Window) -> Iterator[Chain]:
    """Yield chains that are shorter than a tap for each cell, or promise to be."""
    if (terms := lines_of(window)) is not None:
        yield of_lines(terms, len(window.shape))
    if window.mask is not None:
        yield from _remembered(_covered, window.mask)


def _remembered(function: Callable[[np.ndarray], Found], mask: np.ndarray) -> Found:
    """Take a mask apart once, however many sizes of image and directions it meets."""
    if mask.size > _MAX_REMEMBERED_CELLS:
        return function(mask)
    return _by_content(function, mask.shape, mask.tobytes())


@functools.lru_cache(maxsize=128)
def _by_content(function: Callable[[np.ndarray], Any], shape: tuple[int, ...], cells: bytes) -> Any:
    return function(np.frombuffer(cells, bool).reshape(shape))


def _covered(mask: np.ndarray) -> list[Chain]:
    found = chords.covers(mask)
    diagonals, rest = lines.peel_diagonals(mask)
    if diagonals:
        plain = direct(Window((0,) * mask.ndim, rest.shape, rest))
        found += [of_lines(diagonals, mask.ndim, chain) for chain in (plain, *chords.covers(rest))]
    return found
