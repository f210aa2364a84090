"""Reconstruction of masks, 64 pixels to a word, with a queue of words.

A word is queued only when it gains a pixel, so the work is linear even in a maze.
"""

import functools
import math
from collections import defaultdict

import numpy as np

from gpumorph.backend.cpu import jit, threads
from gpumorph.backend.cpu.bits import above, blend
from gpumorph.backend.cpu.field import AXIS, row_axes, row_place
from gpumorph.backend.cpu.lanes import claim, load, load_first, splat, store, store_first
from gpumorph.planning.grid import Grid
from gpumorph.planning.plan import Reconstruct

_JOB = jit.record("origin", "rows", "batch", "invert")
# Moves a word's pixels to the word `offset` away, by the shifts `first` to `end`.
_MOVE = jit.record("offset", "first", "end")
# The three kinds of cell: not reached, reached but not yet passed on, and all of the mask.
_OPEN, _PENDING, _MASK, _KINDS = range(4)
_BATCH_BYTES, _WORDS_PER_CALL = 2**16, 2**23


def apply(
    step: Reconstruct, marker: np.ndarray, mask: np.ndarray, out: np.ndarray | None
) -> np.ndarray:
    axes, size, margin, moves, shifts, flows = _lowered(step)
    words = np.zeros(_KINDS * (size + 2 * margin), np.int64)
    job, items = _batches(step, int(axes["length"][-1]), margin)
    images = jit.keys_of(marker), jit.keys_of(mask)

    def convert(target: np.ndarray) -> None:
        arguments, work = (*images, target, words, axes, job), 2 * mask.size
        threads.run(_convert.compiled(1), arguments, items=items, work=work, scratch=(0, np.int8))

    convert(np.empty(0, np.int8))
    queue = np.empty(size + 1, np.int64)
    start = np.flatnonzero(words[_PENDING::_KINDS])
    queue[: len(start)] = start
    head, tail = 0, len(start)
    while head != tail:
        head, tail = _flood.compiled(1)(
            words.view(np.uint64), moves, shifts, queue, head, tail, *flows
        )
    out = np.empty(mask.shape, bool) if out is None else out
    convert(jit.keys_of(out))
    return out


@functools.lru_cache(maxsize=64)
def _batches(step: Reconstruct, length: int, margin: int) -> tuple[np.ndarray, int]:
    rows, batch = math.prod(step.shape) // length, max(_BATCH_BYTES // length, 1)
    invert = -(not step.dilate)  # Erosion works on complements.
    return jit.pack(_JOB, origin=margin, rows=rows, batch=batch, invert=invert), -(-rows // batch)


@functools.lru_cache(maxsize=64)
def _lowered(step: Reconstruct) -> tuple[np.ndarray, int, int, np.ndarray, np.ndarray, list[int]]:
    grid = Grid.of(step.shape, step.window, 1, shared=True, align=64)
    pushes = (-grid.offsets).tolist()
    by_word = defaultdict(list)  # Shifts are to the left, and negative ones to the right.
    for push in pushes:
        word, shift = divmod(push, 64)
        by_word[word].append(shift)
        if shift:
            by_word[word + 1].append(shift - 64)
    pixel = grid.axes.channels
    flows = [pixel * (way * pixel in pushes and pixel < 64) for way in (1, -1)]
    if set(by_word.get(0, ())) <= {pixel, -pixel}:  # The flow within a word does these.
        by_word.pop(0, None)
    moves: list[tuple[int, int, int]] = []
    shifts: list[int] = []
    for word, some in by_word.items():
        moves.append((word, len(shifts), len(shifts) + len(some)))
        shifts += some
    margin = max(map(abs, by_word), default=0)
    tables = np.array(moves, _MOVE), np.array(shifts, np.int64)
    return row_axes(grid), grid.size // 64, margin, *tables, flows


@jit.kernel("in", "in", "out", np.int64, AXIS, _JOB, "out", np.int64, int, int)
def _convert(
    marker: np.ndarray,
    mask: np.ndarray,
    target: np.ndarray,
    words: np.ndarray,
    axes: np.ndarray,
    jobs: np.ndarray,
    scratch: np.ndarray,
    counter: np.ndarray,
    items: int,
    most: int,
) -> None:
    """Pack the marker and the mask or, given a target, unpack what was reached."""
    jit.compact()
    job, size = jobs[0], axes[len(axes) - 1].length
    invert, writing, false, true = job.invert, len(target) > 0, splat(mask, 0), splat(mask, 1)
    for _ in range(most):
        item = claim(counter)
        if item >= items:
            return
        for row in range(item * job.batch, min((item + 1) * job.batch, job.rows)):
            word = _KINDS * (job.origin + row_place(axes, row) // 64)
            for at in range(row * size, (row + 1) * size, 64):
                count = min((row + 1) * size - at, 64)
                if writing:
                    pixels = blend(words[word + _MASK] ^ words[word + _OPEN] ^ invert, true, false)
                    if count == 64:
                        store(target, at, pixels)
                    else:
                        store_first(target, at, pixels, count)
                else:
                    if at + 64 <= len(mask):
                        seeds, ground = load(marker, at), load(mask, at)
                    else:
                        seeds, ground = load_first(marker, at, count), load_first(mask, at, count)
                    inside = (above(ground, false) | above(false, ground)) ^ invert
                    inside &= ~(-2 << count - 1)
                    reached = ((above(seeds, false) | above(false, seeds)) ^ invert) & inside
                    words[word + _OPEN], words[word + _PENDING] = inside ^ reached, reached
                    words[word + _MASK] = inside
                word += _KINDS


@jit.kernel(np.uint64, _MOVE, np.int64, np.int64, int, int, int, int)
def _flood(
    words: np.ndarray,
    moves: np.ndarray,
    shifts: np.ndarray,
    queue: np.ndarray,
    head: int,
    tail: int,
    upward: int,
    downward: int,
) -> tuple[int, int]:
    """Serve the ring `queue`, in which no word stands twice, and return its head and tail.

    `upward` and `downward` are the steps by which pixels flow along a row, or 0.
    """
    for _ in range(_WORDS_PER_CALL // (len(shifts) + 1) + 1):
        if head == tail:
            break
        word = queue[head]
        head = head + 1 if head + 1 < len(queue) else 0
        bits, room = words[_KINDS * word + _PENDING], words[_KINDS * word + _OPEN]
        if upward == 1:  # A carry runs through the open pixels above each one that is set.
            bits |= (((room | bits) + bits) ^ room) & room
        elif upward:
            through, reach = room, np.uint64(upward)
            while reach < 64:
                bits |= bits << reach & through
                through &= through << reach
                reach += reach
        if downward and bits >> np.uint64(downward) & room & ~bits:
            through, reach = room, np.uint64(downward)
            while reach < 64:
                bits |= bits >> reach & through
                through &= through >> reach
                reach += reach
        words[_KINDS * word + _PENDING], words[_KINDS * word + _OPEN] = 0, room & ~bits

        for move in moves:
            other = word + move.offset
            room = words[np.uint64(_KINDS * other + _OPEN)]
            if not room:
                continue
            new = np.uint64(0)
            for shift in range(move.first, move.end):
                by = shifts[np.uint64(shift)]
                new |= bits << np.uint64(by) if by >= 0 else bits >> np.uint64(-by)
            new &= room
            if new:
                if not words[_KINDS * other + _PENDING]:
                    queue[tail] = other
                    tail = tail + 1 if tail + 1 < len(queue) else 0
                words[_KINDS * other + _PENDING] |= new
                words[_KINDS * other + _OPEN] = room ^ new
    return head, tail
