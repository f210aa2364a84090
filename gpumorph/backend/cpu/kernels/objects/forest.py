"""Union-find on runs, for `gpumorph.backend.cpu.objects.select`, which describes the arguments.

Each run's entry in `runs` is an earlier run of its object, or the run itself. Linking two rows
takes a few operations on words for every 62 pixels, and one union for each pair of runs that touch.
Numbering is linear in the runs.
"""

from typing import Any, NamedTuple

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.arithmetic import add, ramp
from gpumorph.backend.cpu.kernels.bits import (
    above,
    bits_set,
    blend,
    leading_zeros,
    trailing_zeros,
    unequal,
)
from gpumorph.backend.cpu.kernels.constants import BYTES, EDGES, INSIDE
from gpumorph.backend.cpu.kernels.lanes import lanes, load, prefetch, splat, store
from gpumorph.backend.cpu.kernels.neighbours import neighbour_row, next_row, row_at
from gpumorph.backend.cpu.kernels.objects.lookups import copy_parents_numbers
from gpumorph.backend.cpu.kernels.objects.runs import bits_below, bits_from, bits_up_to, runs_before
from gpumorph.backend.cpu.kernels.pixels import pixel

_STEP = 62  # pixels in a word, which also holds one more pixel on either side
_MANY_PAIRS = 8  # of runs in a word, which are worth uniting as a vector
_AHEAD = 2**11  # bytes of the next row that are prefetched, if values will be compared


class Link(NamedTuple):
    """Two rows, and up to three adjacent neighbours that a pixel of one has in the other."""

    row: int  # the first pixel of the later row
    other: int  # the first pixel of the earlier row
    length: int  # of a row
    shift: int  # along the row, from a pixel to its middle neighbour
    left: int  # -1, so all bits, if the pixel left of the middle one is a neighbour too; else 0
    right: int  # likewise for the pixel right of the middle one
    end_of_runs: int  # Later runs may be another thread's.


@jit.helper
def unite(runs: np.ndarray, run: Any, other: Any) -> None:
    """Unite two runs by Rem's method, which splices their paths together as it climbs them."""
    jit.inline()
    parent = np.int64(runs[np.uint64(run)])
    other_parent = np.int64(runs[np.uint64(other)])
    while parent != other_parent:
        if parent < other_parent:  # Always climb the path whose parent is the later run.
            run, other = other, run
            parent, other_parent = other_parent, parent
        runs[np.uint64(run)] = other_parent
        if parent == run:
            return
        run = parent
        parent = np.int64(runs[np.uint64(parent)])


@jit.helper
def _unite_in_pairs(runs: np.ndarray, first: int, other_first: int, count: int) -> None:
    """Unite so many consecutive runs with as many earlier ones, a vector of pairs at a time.

    Most pairs have the same parent already, or else the later run is a root. Up to a vector of the
    entries after the later runs are written back unchanged.
    """
    jit.inline()
    for done in range(0, count, lanes(runs)):
        run = first + done
        parents = load(runs, run)
        other_parents = load(runs, other_first + done)
        apart = unequal(parents, other_parents) & bits_up_to(min(count - done, lanes(runs)) - 1)
        if not apart:
            continue
        climbing = apart & unequal(parents, add(ramp(runs), splat(runs, run)))
        store(runs, run, blend(apart & ~climbing, other_parents, parents))
        while climbing:
            lane = trailing_zeros(climbing)
            climbing &= climbing - 1
            unite(runs, run + lane, other_first + done + lane)


@jit.helper
def link_rows(
    words: np.ndarray, runs: np.ndarray, image: np.ndarray, width: int, link: Link
) -> None:
    """Unite each pair of runs once: where they first overlap, or else where their corners touch."""
    jit.inline()
    length = link.length
    shift = link.shift

    # Only these pixels have a neighbour in the other row. A side that counts is -1, and adds one.
    end = min(length, length - shift - link.left)
    begin = max(-shift + link.right, 0)
    for x in range(begin, end, _STEP):
        # Bit 1 of each word stands for pixel x, or for its middle neighbour in the other row.
        here = link.row + x - 1
        there = link.other + x + shift - 1
        own_inside = bits_from(words, here, INSIDE)
        if not own_inside:
            continue
        other_inside = bits_from(words, there, INSIDE)
        own_edges = bits_from(words, here, EDGES)
        other_edges = bits_from(words, there, EDGES)

        # Keep the pixels of this step, and only those neighbours that lie in the other row.
        pixels = own_inside & (bits_below(min(end - x, _STEP)) << 1)
        neighbours = other_inside
        neighbours &= -1 << max(1 - x - shift, 0)
        neighbours &= bits_up_to(min(length - x - shift, 63))

        # Two runs overlap for the first time where either of them starts.
        overlaps = pixels & neighbours & (own_edges | other_edges)
        # A run starts just after one in the other row has ended, or ends just before one starts.
        lefts = pixels & own_edges & (neighbours << 1) & other_edges & link.left
        rights = pixels & ((own_edges & neighbours & other_edges) >> 1) & link.right
        if not overlaps | lefts | rights:
            continue

        own_base = runs_before(words, here) - 1
        other_base = runs_before(words, there) - 1
        own_starts = own_inside & own_edges
        other_starts = other_inside & other_edges

        # In a grating, many runs start where the run above them does, and no others lie between.
        aligned = overlaps & own_edges & other_edges
        count = bits_set(aligned)
        if count >= _MANY_PAIRS and not width:
            before_them = bits_below(trailing_zeros(aligned))
            among_them = bits_up_to(63 - leading_zeros(aligned)) & ~before_them
            first = own_base + 1 + bits_set(own_starts & before_them)
            other_first = other_base + 1 + bits_set(other_starts & before_them)
            are_consecutive = (own_starts | other_starts) & among_them == aligned
            if are_consecutive and first + count + lanes(runs) <= link.end_of_runs:
                _unite_in_pairs(runs, first, other_first, count)
                overlaps ^= aligned

        # Take the overlaps, then the contacts on the left, and then those on the right.
        side = 0
        contacts = overlaps
        while True:
            while contacts:
                bit = trailing_zeros(contacts)
                contacts &= contacts - 1
                if width:
                    own_value = pixel(image, width, here + bit)
                    other_value = pixel(image, width, there + bit + side)
                    if own_value != other_value:
                        continue
                own_run = own_base + bits_set(own_starts & bits_up_to(bit))
                other_run = other_base + bits_set(other_starts & bits_up_to(bit + side))
                unite(runs, own_run, other_run)
            if lefts:
                side = -1
                contacts = lefts
                lefts = 0
            elif rights:
                side = 1
                contacts = rights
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
    """Link the rows from `begin` to `end` with their earlier neighbours from `low` to `high`.

    A row before `high` is seen for the first time, so each of its runs starts as a root. A later
    row lies beyond a seam, and keeps its links. With a `width`, only runs of equal values in
    `image` are linked.
    """
    rank = len(shape)
    length = shape[len(shape) - 1]
    row = row_at(shape, begin)
    end_run = runs_before(words, begin * length)
    end_of_runs = runs_before(words, end * length)
    while row.number < end:
        start = row.number * length
        first_run = end_run
        end_run = runs_before(words, start + length)
        if first_run < end_run:
            end_of_new_runs = end_run if row.number < high else first_run
            for run in range(first_run, end_of_new_runs):
                runs[np.uint64(run)] = run
            for byte in range(0, min(length * width, _AHEAD), BYTES):
                prefetch(image, (start + length) * width + byte)

            # An entry of `links` is an offset for each axis, and then a flag for each side.
            for at in range(0, len(links), rank + 2):
                other = neighbour_row(shape, row, links, at)
                if low <= other < high:
                    shift = links[at + rank - 1]
                    left = links[at + rank]
                    right = links[at + rank + 1]
                    rows = Link(start, other * length, length, shift, -left, -right, end_of_runs)
                    link_rows(words, runs, image, width, rows)
        row = next_row(shape, row)


def number(words: np.ndarray, runs: np.ndarray, counts: np.ndarray, pixels: int) -> int:
    """Replace each run's link by its object's number, from 1, and return the number of objects.

    Each image of the batch has so many `pixels`, and `counts` gets its number of objects.
    """
    jit.compact()
    count = 0
    begin = 0
    for image in range(len(counts)):
        end = runs_before(words, (image + 1) * pixels)
        count_before = count
        for first in range(begin, end, lanes(runs)):
            stop = min(first + lanes(runs), end)
            is_whole = stop - first == lanes(runs)
            if is_whole and not above(load(runs, first), splat(runs, first - 1)):
                # All parents come before this vector, so none of its runs is a root.
                copy_parents_numbers(runs, first)
                continue
            for run in range(np.uint64(first), np.uint64(stop)):
                # A parent is an earlier run, so its entry is a number already.
                parent = np.uint64(runs[run])
                parents_number = runs[parent]
                is_root = parent == run
                count += int(is_root)
                runs[run] = count if is_root else parents_number
        counts[image] = count - count_before
        begin = end
    return count
