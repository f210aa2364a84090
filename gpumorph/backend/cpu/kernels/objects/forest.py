"""Union-find on runs. Each run's entry is an earlier run of its object, or itself."""

from typing import Any, NamedTuple

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.bits import bits_set, trailing_zeros
from gpumorph.backend.cpu.kernels.constants import EDGES, INSIDE
from gpumorph.backend.cpu.kernels.lanes import prefetch
from gpumorph.backend.cpu.kernels.neighbours import neighbour_row, next_row, row_at
from gpumorph.backend.cpu.kernels.objects.runs import bits_from, runs_before
from gpumorph.backend.cpu.kernels.pixels import pixel

_STEP = 62  # pixels of a word, beside one more on either side
_AHEAD = 2**11  # bytes of the next row, whose values will be compared


class _Link(NamedTuple):
    """Two rows, by their first pixels, and the neighbours that one has in the other."""

    row: int
    other: int
    length: int
    shift: int
    left: int  # all bits, if the pixel left of the shifted one is a neighbour too
    right: int


@jit.helper
def _unite(runs: np.ndarray, a: Any, b: Any) -> None:
    """Rem's union, which splices the two paths together as it climbs them."""
    jit.inline()
    above = np.int64(runs[np.uint64(a)])
    beside = np.int64(runs[np.uint64(b)])
    while above != beside:
        if above < beside:
            a, b, above, beside = b, a, beside, above
        runs[np.uint64(a)] = beside
        if above == a:
            return
        a = above
        above = np.int64(runs[np.uint64(above)])


@jit.helper
def _link_rows(
    words: np.ndarray, runs: np.ndarray, image: np.ndarray, width: int, link: _Link
) -> None:
    """Unite each pair of runs once: where they first overlap, or else where they meet aslant."""
    jit.inline()
    length = link.length
    shift = link.shift
    end = min(length, length - shift - link.left)
    for x in range(max(-shift + link.right, 0), end, _STEP):
        here = link.row + x - 1
        there = link.other + x + shift - 1
        mine = bits_from(words, here, INSIDE)
        if not mine:
            continue
        theirs = bits_from(words, there, INSIDE)
        edges = bits_from(words, here, EDGES)
        beside = bits_from(words, there, EDGES)
        a = mine & ~(-1 << min(end - x, _STEP)) << 1
        b = theirs
        b &= -1 << max(1 - x - shift, 0)  # Only what lies in the other row
        b &= ~(-2 << min(length - x - shift, 63))
        overlaps = a & b & (edges | beside)
        lefts = a & edges & b << 1 & beside & link.left
        rights = a & (edges & b & beside) >> 1 & link.right
        if not overlaps | lefts | rights:
            continue
        first = runs_before(words, here) - 1
        other = runs_before(words, there) - 1
        starts = mine & edges
        others = theirs & beside
        side = 0
        events = overlaps
        while True:
            while events:
                bit = trailing_zeros(events)
                events &= events - 1
                if width and pixel(image, width, here + bit) != pixel(
                    image, width, there + bit + side
                ):
                    continue
                own = first + bits_set(starts & ~(-2 << bit))
                _unite(runs, own, other + bits_set(others & ~(-2 << bit + side)))
            if lefts:
                side = -1
                events = lefts
                lefts = 0
            elif rights:
                side = 1
                events = rights
                rights = 0
            else:
                break


def link(
    words: np.ndarray,
    runs: np.ndarray,
    image: np.ndarray,
    width: int,
    shape: np.ndarray,
    links: np.ndarray,
    begin: int,
    end: int,
    low: int,
    high: int,
) -> None:
    """Link some rows with those from `low` to `high`. If they are among those, they are new.

    With a `width`, only runs of equal values are linked.
    """
    rank = len(shape)
    length = shape[len(shape) - 1]
    row = row_at(shape, begin)
    last = runs_before(words, begin * length)
    while row.number < end:
        start = row.number * length
        first, last = last, runs_before(words, start + length)
        if first < last:
            for run in range(first, last if row.number < high else first):
                runs[np.uint64(run)] = run
            for byte in range(0, min(length * width, _AHEAD), 64):
                prefetch(image, (start + length) * width + byte)
            for at in range(0, len(links), rank + 2):
                other = neighbour_row(shape, row, links, at)
                if low <= other < high:
                    shift = links[at + rank - 1]
                    left = links[at + rank]
                    right = links[at + rank + 1]
                    rows = _Link(start, other * length, length, shift, -left, -right)
                    _link_rows(words, runs, image, width, rows)
        row = next_row(shape, row)


def number(words: np.ndarray, runs: np.ndarray, counts: np.ndarray, pixels: int) -> int:
    """Give each run its object's number, from 1. Count those of each image, and return all."""
    jit.compact()
    count = begin = 0
    for image in range(len(counts)):
        end = runs_before(words, (image + 1) * pixels)
        before = count
        for run in range(np.uint64(begin), np.uint64(end)):
            parent = np.uint64(runs[run])
            known = runs[parent]
            count += parent == run
            runs[run] = count if parent == run else known
        counts[image] = count - before
        begin = end
    return count
