"""The kernels of `gpumorph.backend.cpu.watershed.basins`, which explains them.

Each kernel costs a pixel one look at each neighbour. Plain loops over a piece of the table, one
neighbour at a time, are left to the vectoriser.

All tables are flat and have a margin of walls. The kernels share these arguments:

levels: the level at which each cell is flooded. The highest is flooded first.
steps: each cell's distance across its plateau. A cell is "free" while it has none.
offsets: the flat offsets of the neighbours, in ascending order.
begin, end: the range of cells to work on.
"""

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.bits import leading_zeros, trailing_zeros, unequal
from gpumorph.backend.cpu.kernels.constants import BLOCK, PIECE
from gpumorph.backend.cpu.kernels.lanes import claim, lanes, load, lowest_key, prefetch, splat
from gpumorph.backend.cpu.kernels.watershed.constants import (
    HEAD,
    LATE_SERVED,
    NEIGHBOURS_IN_A_PLANE,
    SCANNED,
    TAIL,
)

_PREFETCH_AHEAD = 12  # entries of the queue
_HASH_FACTOR = 0x2F0B4C47


@jit.helper
def _free(steps: np.ndarray) -> int:
    """Return the steps of a cell that has not been reached. Only a wall has more."""
    jit.inline()
    return steps.dtype.type(~lowest_key(steps) - 1)


@jit.helper
def _share_of(level: int, shares: int) -> np.int32:
    """Hash a level to one of the shares, whose number is a power of two.

    Plateaus of different levels never share a cell, so each share can have a thread of its own.
    """
    jit.inline()
    folded = np.int32(level ^ (level >> 32))
    hashed = np.int32(folded * np.int32(_HASH_FACTOR)) >> 16
    return hashed & np.int32(shares - 1)


def start(
    levels: np.ndarray,
    steps: np.ndarray,
    offsets: np.ndarray,
    begin: int,
    end: int,
    waiting: np.ndarray,
    scratch: np.ndarray,
    counter: np.ndarray,
    items: int,
    most: int,
) -> None:
    """Find the pixels at which the flooding of each plateau starts. An item is `BLOCK` cells.

    In the first pass, `waiting` is empty. Each free pixel with a higher neighbour gets 0 steps.

    In the second pass, each free pixel gets 1 step if a neighbour on its plateau has 0. `waiting`
    then counts the pixels that have 1 step or are still free, for each item and each share.
    """
    shares = len(waiting) // items
    free = _free(steps)
    is_next = scratch.view(np.int8)  # whether a pixel has the neighbour that this pass looks for
    new_steps = steps.dtype.type(shares > 0)
    zero = np.uint64(0)
    for _ in range(most):
        item = claim(counter)
        if item >= items:
            return
        stop = min(begin + (item + 1) * BLOCK, end)
        for at in range(begin + item * BLOCK, stop, PIECE):
            here = np.uint64(at)
            count = np.uint64(min(stop - at, PIECE))
            for x in range(count):
                is_next[x] = 0

            for offset in offsets:
                there = np.uint64(at + offset)
                first_pass_count = zero if shares else count
                for x in range(first_pass_count):
                    is_next[x] |= levels[there + x] > levels[here + x]
                second_pass_count = count if shares else zero
                for x in range(second_pass_count):
                    is_next[x] |= (levels[there + x] == levels[here + x]) & (steps[there + x] == 0)

            for x in range(count):
                own = steps[here + x]
                steps[here + x] = new_steps if (own == free) & (is_next[x] != 0) else own

            for share in range(shares):
                total = 0
                for x in range(count):
                    may_queue = (steps[here + x] == free) | (steps[here + x] == 1)
                    total += may_queue & (_share_of(levels[here + x], shares) == share)
                waiting[item * shares + share] += total


@jit.helper
def _serve(
    levels: np.ndarray,
    steps: np.ndarray,
    offsets: np.ndarray,
    queue: np.ndarray,
    tail: int,
    cell: int,
) -> int:
    """Queue a cell's free neighbours on its plateau, and return the queue's new tail.

    Every neighbour causes the same two writes, so there is no branch to mispredict.
    """
    jit.inline()
    level = levels[np.uint64(cell)]
    further = steps[np.uint64(cell)] + 1
    free = _free(steps)
    for offset in offsets:
        other = np.uint64(cell + offset)
        is_taken = (steps[other] == free) & (levels[other] == level)
        # A neighbour that is not taken could be another thread's, and so must not be written, even
        # with the value that it holds. The served cell gets its own value again instead.
        steps[other if is_taken else np.uint64(cell)] = further if is_taken else further - 1
        queue[np.uint64(tail)] = other
        tail += is_taken
    return tail


def spread(
    levels: np.ndarray,
    steps: np.ndarray,
    offsets: np.ndarray,
    queue: np.ndarray,
    late: np.ndarray,
    state: np.ndarray,
    share: int,
    shares: int,
    most: int,
) -> bool:
    """Count the steps across a share's plateaus, for about `most` cells. Return True at the end.

    The cells in `late` have their steps already, and are sorted by them. Each is served when the
    queue reaches its steps. `state` lets the next call go on where this one stops.
    """
    cell = state[SCANNED]
    head = state[HEAD]
    tail = state[TAIL]
    late_served = state[LATE_SERVED]
    reach = offsets[len(offsets) - 1] if len(offsets) else 0
    end = len(steps) - reach

    # Queue the share's cells that have 1 step.
    while cell < end and most > 0:
        if cell + lanes(steps) <= end:
            all_lanes = ~(-1 << lanes(steps))
            found = ~unequal(load(steps, cell), splat(steps, 1)) & all_lanes
            scanned = lanes(steps)
        else:
            found = int(steps[cell] == 1)
            scanned = 1
        while found:
            other = cell + trailing_zeros(found)
            queue[np.uint64(tail)] = other
            tail += _share_of(levels[np.uint64(other)], shares) == share
            found &= found - 1
        cell += scanned
        most -= 1

    # Search breadth first, from whichever of the queue and the late cells has the fewer steps.
    while cell == end and most > 0 and (head < tail or late_served < len(late)):
        if late_served < len(late) and (
            head == tail or steps[late[late_served]] <= steps[queue[head]]
        ):
            served = late[late_served]
            late_served += 1
        else:
            served = queue[np.uint64(head)]
            head += 1
            coming = queue[np.uint64(min(head + _PREFETCH_AHEAD, tail - 1))]
            for place in (coming - reach, coming + reach):
                prefetch(steps, place)
                prefetch(levels, place)
        tail = _serve(levels, steps, offsets, queue, tail, served)
        most -= 1

    state[SCANNED] = cell
    state[HEAD] = head
    state[TAIL] = tail
    state[LATE_SERVED] = late_served
    return most > 0


def choose(
    levels: np.ndarray,
    steps: np.ndarray,
    offsets: np.ndarray,
    cheapest: np.ndarray,
    begin: int,
    end: int,
    scratch: np.ndarray,
    counter: np.ndarray,
    items: int,
    most: int,
) -> None:
    """For each pixel that has been reached, set the bits of its cheapest neighbours in `cheapest`.

    The cheapest neighbours have the highest level, and at that level the fewest steps. `cheapest`
    starts as planes of zeros, each as large as the table. An item is `BLOCK` cells.
    """
    highest = scratch[:PIECE].view(levels.dtype)
    fewest = scratch[PIECE:].view(steps.dtype)
    free = _free(steps)
    for _ in range(most):
        item = claim(counter)
        if item >= items:
            return
        stop = min(begin + (item + 1) * BLOCK, end)
        for at in range(begin + item * BLOCK, stop, PIECE):
            here = np.uint64(at)
            count = np.uint64(min(stop - at, PIECE))
            for x in range(count):
                highest[x] = lowest_key(levels)
                fewest[x] = free

            # Find the least cost among each pixel's neighbours.
            for offset in offsets:
                there = np.uint64(at + offset)
                for x in range(count):
                    level = levels[there + x]
                    distance = steps[there + x]
                    best_level = highest[x]
                    best_distance = fewest[x]
                    is_cheaper = (level > best_level) | (
                        (level == best_level) & (distance < best_distance)
                    )
                    highest[x] = max(level, best_level)
                    fewest[x] = distance if is_cheaper else best_distance

            # Mark the neighbours that have that cost.
            for number in range(len(offsets)):
                there = np.uint64(at + offsets[number])
                bit = np.int32(1 << (number % NEIGHBOURS_IN_A_PLANE))
                in_plane = np.uint64(number // NEIGHBOURS_IN_A_PLANE * len(steps) + at)
                for x in range(count):
                    is_least = (levels[there + x] == highest[x]) & (steps[there + x] == fewest[x])
                    is_reached = steps[here + x] < free
                    cheapest[in_plane + x] |= bit if is_least & is_reached else np.int32(0)


@jit.helper
def _least_label(
    labels: np.ndarray, cheapest: np.ndarray, offsets: np.ndarray, flip: int, cell: int
) -> tuple[int, int]:
    """Return the least label among a cell's cheapest neighbours, and the cell.

    If one of those neighbours must be labelled first, return 0 and that neighbour instead. In a
    chunk, a neighbour may be out of reach as yet, and then counts as having the highest label.
    """
    jit.inline()
    least = ~lowest_key(labels)
    first = 0  # the number of the plane's first neighbour
    for plane in range(0, len(cheapest), len(labels)):
        bits = np.int64(np.uint32(cheapest[np.uint64(plane + cell)]))
        while bits:
            other = cell + offsets[np.uint64(first + trailing_zeros(bits))]
            label = labels[np.uint64(other)]
            bits &= bits - 1
            if label:
                least = min(least, label ^ flip)
            elif _is_reached(labels, cheapest, other):
                return 0, other
        first += NEIGHBOURS_IN_A_PLANE
    return least ^ flip, cell


@jit.helper
def _is_reached(labels: np.ndarray, cheapest: np.ndarray, cell: int) -> bool:
    """Tell whether a cell has a cheapest neighbour in any plane."""
    jit.inline()
    while cell < len(cheapest) and not cheapest[np.uint64(cell)]:
        cell += len(labels)
    return cell < len(cheapest)


def follow(
    labels: np.ndarray,
    cheapest: np.ndarray,
    offsets: np.ndarray,
    path: np.ndarray,
    flip: int,
    is_plain: int,
    begin: int,
    end: int,
) -> bool:
    """Give each cell the least label of its cheapest neighbours, which are labelled first.

    `path` is the stack of the cells that wait for a neighbour. Return False if it overflows.
    With the bits of `flip` inverted, labels order as signed numbers do. `is_plain` promises that
    `cheapest` has one plane, and that no cheapest neighbour is out of reach.
    """
    for first in range(begin, end):
        if labels[np.uint64(first)] or not _is_reached(labels, cheapest, first):
            continue
        cell = first
        depth = 0
        while True:
            # Find the cell's label, or else leave that 0 and find the neighbour to wait for.
            label = 0
            awaited = 0
            bits = np.int64(np.uint32(cheapest[np.uint64(cell)]))
            after_one = bits & (bits - 1)  # without the lowest bit
            if is_plain and not (after_one & (after_one - 1)):
                # Most cells have one or two cheapest neighbours, which need no loop.
                a = cell + offsets[np.uint64(trailing_zeros(bits))]
                b = cell + offsets[np.uint64(63 - leading_zeros(bits))]
                label_a = labels[np.uint64(a)]
                label_b = labels[np.uint64(b)]
                both_known = (label_a != 0) & (label_b != 0)
                label = min(label_a ^ flip, label_b ^ flip) ^ flip if both_known else 0
                awaited = b if label_a else a
            else:
                label, awaited = _least_label(labels, cheapest, offsets, flip, cell)

            if label:
                labels[np.uint64(cell)] = label
                if not depth:
                    break
                depth -= 1
                cell = path[np.uint64(depth)]
            elif depth == len(path):
                return False
            else:
                path[np.uint64(depth)] = cell
                cell = awaited
                depth += 1
    return True
