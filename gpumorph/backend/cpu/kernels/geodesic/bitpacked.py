"""The kernels of `gpumorph.backend.cpu.geodesic.bitpacked`, which explains them."""

from typing import Any

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.bits import above, blend
from gpumorph.backend.cpu.kernels.constants import KINDS, MASK, OPEN, PENDING
from gpumorph.backend.cpu.kernels.lanes import claim, load, load_first, splat, store, store_first
from gpumorph.backend.cpu.kernels.padded import row_place

_WORDS_PER_CALL = 2**23


@jit.helper
def _packed(image: np.ndarray, at: int, count: int, invert: int) -> int:
    jit.inline()
    pixels = load(image, at) if at + 64 <= len(image) else load_first(image, at, count)
    false = splat(image, 0)
    return ((above(pixels, false) | above(false, pixels)) ^ invert) & ~(-2 << count - 1)


@jit.helper
def _start(words: np.ndarray, word: int, seeds: int, inside: int) -> None:
    jit.inline()
    at = np.uint64(word)
    words[at + np.uint64(OPEN)] = inside & ~seeds
    words[at + np.uint64(PENDING)] = inside & seeds
    words[at + np.uint64(MASK)] = inside


@jit.helper
def _unpack(
    words: np.ndarray, word: int, invert: int, target: np.ndarray, at: int, count: int
) -> None:
    jit.inline()
    reached = words[word + MASK] ^ words[word + OPEN] ^ invert
    pixels = blend(reached, splat(target, 1), splat(target, 0))
    if count == 64:
        store(target, at, pixels)
    else:
        store_first(target, at, pixels, count)


@jit.helper
def _from(bit: int) -> int:
    """Return a word's bits from one on, which may lie beyond either end."""
    jit.inline()
    return -1 << max(bit, 0) if bit < 64 else 0


def convert(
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
    """Pack the marker or the `rim`, and the mask. Given a target, unpack what was reached."""
    jit.compact()
    job = jobs[0]
    last = len(axes) - 1
    invert = job.invert
    writing = len(target) > 0
    size = axes[last].length
    for _ in range(most):
        item = claim(counter)
        if item >= items:
            return
        for row in range(item * job.batch, min((item + 1) * job.batch, job.rows)):
            word = KINDS * (job.origin + row_place(axes, row) // 64)
            ends, rest = job.channels * (job.rim >> last & 1), row  # the seeds at the row's ends
            for a in range(last - 1 if job.rim and not writing else -1, -1, -1):
                rest, index = divmod(rest, axes[a].length)
                ends = size if job.rim >> a & 1 and not 0 < index < axes[a].length - 1 else ends
            if row == 0 and not writing:
                words[:word] = 0
            for x in range(0, size, 64):
                at = row * size + x
                count = min(size - x, 64)
                if writing:
                    _unpack(words, word, invert, target, at, count)
                elif job.rim:
                    seeds = ~_from(ends - x) | _from(size - ends - x)
                    _start(words, word, seeds, _packed(mask, at, count, invert))
                else:
                    seeds = _packed(marker, at, count, invert)
                    _start(words, word, seeds, _packed(mask, at, count, invert))
                word += KINDS
            if not writing:
                following = KINDS * (job.origin + row_place(axes, row + 1) // 64)
                words[word : following if row + 1 < job.rows else len(words)] = 0


@jit.helper
def _flow_along(bits: Any, room: Any, upward: int, downward: int) -> Any:
    """Let the pixels of a word flow both ways along its row, through those that are open."""
    jit.inline()
    if upward == 1:  # A carry runs through the open pixels above each one that is set.
        bits |= (((room | bits) + bits) ^ room) & room
    elif upward:
        through = room
        reach = np.uint64(upward)
        while reach < 64:
            bits |= bits << reach & through
            through &= through << reach
            reach += reach
    if downward and bits >> np.uint64(downward) & room & ~bits:
        through = room
        reach = np.uint64(downward)
        while reach < 64:
            bits |= bits >> reach & through
            through &= through >> reach
            reach += reach
    return bits


def flood(
    words: np.ndarray,
    moves: np.ndarray,
    shifts: np.ndarray,
    queue: np.ndarray,
    head: int,
    tail: int,
    upward: int,
    downward: int,
    begin: int,
    end: int,
) -> tuple[int, int]:
    """Serve the ring `queue`, in which no word stands twice, and return its head and tail.

    `upward` and `downward` are the steps by which pixels flow along a row, or 0. Only words from
    `begin` to `end` are changed.
    """
    for _ in range(_WORDS_PER_CALL // (len(shifts) + 1) + 1):
        if head == tail:
            break
        word = queue[head]
        head = head + 1 if head + 1 < len(queue) else 0
        bits = words[KINDS * word + PENDING]
        room = words[KINDS * word + OPEN]
        bits = _flow_along(bits, room, upward, downward)
        words[KINDS * word + PENDING] = 0
        words[KINDS * word + OPEN] = room & ~bits

        for move in moves:
            other = word + move.offset
            room = words[np.uint64(KINDS * other + OPEN)]
            if not room:
                continue
            new = np.uint64(0)
            for shift in range(move.first, move.end):
                by = shifts[np.uint64(shift)]
                new |= bits << np.uint64(by) if by >= 0 else bits >> np.uint64(-by)
            new &= room
            if new and begin <= other < end:
                if not words[KINDS * other + PENDING]:
                    queue[tail] = other
                    tail = tail + 1 if tail + 1 < len(queue) else 0
                words[KINDS * other + PENDING] |= new
                words[KINDS * other + OPEN] = room ^ new
    return head, tail


_serve = jit.helper(flood)


def whole(
    marker: np.ndarray,
    mask: np.ndarray,
    target: np.ndarray,
    shape: tuple[int, int, int],
    jobs: np.ndarray,
    moves: np.ndarray,
    shifts: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Pack, flood and unpack. The bits of `rim` name axes, from the last, whose ends are seeds."""
    jit.compact()
    job = jobs[0]
    (planes, height, width) = shape
    size = len(scratch) // (KINDS + 1)
    words = scratch[: KINDS * size]
    queue = scratch[KINDS * size :]
    invert = job.invert
    rim = job.rim
    pitch = width // 64 + 1
    origin = (planes > 1) * (height + 1) * pitch + pitch + 1
    tail = 0
    for word in range(KINDS * size):
        words[np.uint64(word)] = 0
    for writing in range(2):
        for z in range(planes):
            for y in range(height):
                word = origin + (z * (height + 1) + y) * pitch
                start = (z * height + y) * width
                face = (rim & 2 and not 0 < y < height - 1) or (rim & 4 and not 0 < z < planes - 1)
                for x in range(0, width, 64):
                    at = start + x
                    count = min(width - x, 64)
                    if writing:  # What a vector puts beyond a row is overwritten by the next.
                        count = 64 if at + 64 <= len(target) else count
                        _unpack(words, KINDS * word, invert, target, at, count)
                    else:
                        inside = _packed(mask, at, count, invert)
                        seeds = -1
                        if not rim:
                            seeds = _packed(marker, at, count, invert)
                        elif not face:
                            seeds = -(rim & 1) & ((x == 0) | (x + count == width) << count - 1)
                        _start(words, KINDS * word, seeds, inside)
                        queue[np.uint64(tail)] = word
                        tail += seeds & inside != 0
                    word += 1
        head = 0
        while head != tail and not writing:
            head, tail = _serve(
                words.view(np.uint64),
                moves,
                shifts,
                queue,
                head,
                tail,
                job.upward,
                job.downward,
                0,
                size,
            )
