"""The kernels of `gpumorph.backend.cpu.watershed.basins`, which explains them.

Plain loops over a piece of the table, one neighbour at a time, are left to the vectoriser.
"""

from typing import Any

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.bits import leading_zeros, trailing_zeros, unequal
from gpumorph.backend.cpu.kernels.constants import BLOCK, PIECE
from gpumorph.backend.cpu.kernels.lanes import claim, lanes, load, lowest_key, prefetch, splat

_SCANNED, _HEAD, _TAIL, _LATE = range(4)  # the state of `spread`
_AHEAD = 12  # entries of the queue


@jit.helper
def _free(steps: np.ndarray) -> Any:
    jit.inline()
    return steps.dtype.type(~lowest_key(steps) - 1)


@jit.helper
def _share(level: int, shares: int) -> Any:
    """Plateaus of different levels do not meet, so 2**n threads share the levels."""
    jit.inline()
    return np.int32(np.int32(level ^ level >> 32) * np.int32(0x2F0B4C47)) >> 16 & np.int32(
        shares - 1
    )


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
    """Give no steps to each free pixel that has a higher neighbour.

    Given `waiting`, instead give one step to those beside such a pixel on their plateau, and count
    them and the rest, for each item and each share of the levels.
    """
    shares = len(waiting) // items
    free = _free(steps)
    below = scratch.view(np.int8)
    given = steps.dtype.type(shares > 0)
    none = np.uint64(0)
    for _ in range(most):
        item = claim(counter)
        if item >= items:
            return
        stop = min(begin + (item + 1) * BLOCK, end)
        for at in range(begin + item * BLOCK, stop, PIECE):
            here = np.uint64(at)
            count = np.uint64(min(stop - at, PIECE))
            for x in range(count):
                below[x] = 0
            for offset in offsets:
                there = np.uint64(at + offset)
                for x in range(none if shares else count):
                    below[x] |= levels[there + x] > levels[here + x]
                for x in range(count if shares else none):
                    below[x] |= (levels[there + x] == levels[here + x]) & (steps[there + x] == 0)
            for x in range(count):
                own = steps[here + x]
                steps[here + x] = given if (own == free) & (below[x] != 0) else own
            for share in range(shares):
                total = 0
                for x in range(count):
                    queued = (steps[here + x] == free) | (steps[here + x] == 1)
                    total += queued & (_share(levels[here + x], shares) == share)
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
    """Queue a cell's free neighbours on its plateau, with no branch to mispredict."""
    jit.inline()
    level = levels[np.uint64(cell)]
    further = steps[np.uint64(cell)] + 1
    free = _free(steps)
    for offset in offsets:
        other = np.uint64(cell + offset)
        takes = (steps[other] == free) & (levels[other] == level)
        # No other cell may be written, even with what it holds: it could be another thread's.
        steps[other if takes else np.uint64(cell)] = further if takes else further - 1
        queue[np.uint64(tail)] = other
        tail += takes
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

    The cells in `late` have steps already, in ascending order, and join when the queue gets there.
    """
    cell = state[_SCANNED]
    head = state[_HEAD]
    tail = state[_TAIL]
    joined = state[_LATE]
    reach = offsets[len(offsets) - 1] if len(offsets) else 0
    end = len(steps) - reach
    while cell < end and most > 0:
        if cell + lanes(steps) <= end:
            found = ~unequal(load(steps, cell), splat(steps, 1)) & ~(-1 << lanes(steps))
            size = lanes(steps)
        else:
            found = int(steps[cell] == 1)
            size = 1
        while found:
            queue[np.uint64(tail)] = other = cell + trailing_zeros(found)
            tail = tail + (_share(levels[np.uint64(other)], shares) == share)
            found = found & found - 1
        cell = cell + size
        most = most - 1
    while cell == end and most > 0 and (head < tail or joined < len(late)):
        if joined < len(late) and (head == tail or steps[late[joined]] <= steps[queue[head]]):
            served = late[joined]
            joined = joined + 1
        else:
            served = queue[np.uint64(head)]
            head = head + 1
            coming = queue[np.uint64(min(head + _AHEAD, tail - 1))]
            for place in (coming - reach, coming + reach):
                prefetch(steps, place)
                prefetch(levels, place)
        tail = _serve(levels, steps, offsets, queue, tail, served)
        most = most - 1
    state[_SCANNED] = cell
    state[_HEAD] = head
    state[_TAIL] = tail
    state[_LATE] = joined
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
    """Give each pixel that has been reached a bit for each cheapest neighbour, 32 to a plane."""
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
            for offset in offsets:
                there = np.uint64(at + offset)
                for x in range(count):
                    level = levels[there + x]
                    far = steps[there + x]
                    best = highest[x]
                    near = fewest[x]
                    better = (level > best) | ((level == best) & (far < near))
                    highest[x] = max(level, best)
                    fewest[x] = far if better else near
            for number in range(len(offsets)):
                there = np.uint64(at + offsets[number])
                bit = np.int32(1 << (number & 31))
                bits = np.uint64((number >> 5) * len(steps) + at)
                for x in range(count):
                    same = (levels[there + x] == highest[x]) & (steps[there + x] == fewest[x])
                    cheapest[bits + x] |= bit if same & (steps[here + x] < free) else np.int32(0)


@jit.helper
def _least_label(
    labels: np.ndarray, cheapest: np.ndarray, offsets: np.ndarray, flip: int, cell: int
) -> tuple[int, int]:
    """Return the least label of the cheapest neighbours, or else 0 and one that must come first.

    In a chunk one may be out of reach as yet, and counts as the highest label.
    """
    jit.inline()
    least = ~lowest_key(labels)
    first = 0
    for plane in range(0, len(cheapest), len(labels)):
        bits = np.int64(np.uint32(cheapest[np.uint64(plane + cell)]))
        while bits:
            other = cell + offsets[np.uint64(first + trailing_zeros(bits))]
            label = labels[np.uint64(other)]
            bits = bits & bits - 1
            if label:
                least = min(least, label ^ flip)
            elif _is_reached(labels, cheapest, other):
                return 0, other
        first += 32
    return least ^ flip, cell


@jit.helper
def _is_reached(labels: np.ndarray, cheapest: np.ndarray, cell: int) -> bool:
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
    """Label some cells, and all that they depend on. Return False if a path was too long.

    With `flip`, labels order as signed numbers do. If it `is_plain`, there is one plane, and no
    cheapest neighbour is out of reach.
    """
    for first in range(begin, end):
        if labels[np.uint64(first)] or not _is_reached(labels, cheapest, first):
            continue
        cell = first
        depth = 0
        while True:
            label = other = 0
            bits = np.int64(np.uint32(cheapest[np.uint64(cell)]))
            rest = bits & bits - 1
            if is_plain and not rest & rest - 1:  # Most have one or two, which take no loop.
                a = cell + offsets[np.uint64(trailing_zeros(bits))]
                b = cell + offsets[np.uint64(63 - leading_zeros(bits))]
                one = labels[np.uint64(a)]
                two = labels[np.uint64(b)]
                label = min(one ^ flip, two ^ flip) ^ flip if (one != 0) & (two != 0) else 0
                other = b if one else a
            else:
                label, other = _least_label(labels, cheapest, offsets, flip, cell)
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
                cell = other
                depth = depth + 1
    return True
