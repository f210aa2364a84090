"""The kernels of `gpumorph.backend.cpu.watershed.flood`, which describes their arguments.

The unit of work is a visit to a word of cells. It lowers their keys by those of their sources, and
flags the words that can then fall in their turn.
"""

from typing import NamedTuple

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.aliases import Record, Vec
from gpumorph.backend.cpu.kernels.arithmetic import add, lower, subtract
from gpumorph.backend.cpu.kernels.bits import above, blend, funnel
from gpumorph.backend.cpu.kernels.lanes import after_first, before_second, lowest_key
from gpumorph.backend.cpu.kernels.objects.runs import bits_up_to
from gpumorph.backend.cpu.kernels.watershed.constants import HEAD, HORIZON, LATER, TAIL, WORD
from gpumorph.backend.cpu.kernels.watershed.wide import (
    carry_left,
    carry_right,
    load_wide,
    splat_wide,
    store_wide,
)

_U = np.uint64  # An unsigned index spares Numba's test for a negative one.
# The bits of a word's flag
_FLAGGED = 1
_PUT_OFF = 2
_ROUND = 64  # by which the horizon moves on

_LAST = WORD - 1  # lane
_ALL_BUT_THE_LAST = 2**_LAST - 1


class _Job(NamedTuple):
    """The job's fields. Unlike the record's, they need not be read again after each store."""

    margin: int
    reach: int
    left: int
    bias: int
    rise: int


class _Band(NamedTuple):
    """One thread's part of a flood."""

    keys: np.ndarray
    sources: np.ndarray
    offsets: np.ndarray
    flags: np.ndarray
    job: _Job
    begin: int  # the first word
    end: int
    # A sweep does not use these.
    queue: np.ndarray
    later: np.ndarray
    state: np.ndarray


@jit.helper
def _job_of(job: Record) -> _Job:
    jit.inline()
    return _Job(job.margin, job.reach, job.left, job.bias, job.rise)


@jit.helper
def _flag(band: _Band, word: int, can_fall: bool, tail: int, queues: bool) -> int:
    """Flag a word if it can fall, unless it is another thread's, and return the queue's tail."""
    jit.inline()
    if _U(word - band.begin) < _U(band.end - band.begin):
        if queues:
            band.queue[_U(tail & (len(band.queue) - 1))] = word
            tail += can_fall & (band.flags[_U(word)] & _FLAGGED == 0)
        band.flags[_U(word)] |= can_fall
    return tail


@jit.helper
def _put_off(band: _Band, word: int) -> None:
    """List a word for the next round, unless it is listed already."""
    jit.inline()
    if not band.flags[_U(word)] & _PUT_OFF:
        band.flags[_U(word)] |= _PUT_OFF
        band.later[_U(band.state[LATER])] = word
        band.state[LATER] += 1


@jit.helper
def _takers(band: _Band, word: int, neighbour: int) -> int:
    """Return a bit for each cell of a word that has a certain neighbour as a source."""
    jit.inline()
    return band.sources[_U((word + band.job.margin) * len(band.offsets) + neighbour)]


@jit.helper
def _key_in_each_lane(band: _Band, cell: int) -> Vec:
    """Return the biased key of a cell, or any key if it lies beyond the image."""
    jit.inline()
    keys = band.keys
    return splat_wide(keys, keys[_U(min(max(cell, 0), len(keys) - 1))] + band.job.bias)


@jit.helper
def _lower_word(band: _Band, word: int, tail: int, queues: bool, careful: bool) -> int:
    """Lower a word, flag those that can fall by it, and return the queue's tail.

    The neighbours before and after a cell are taken from registers. Loading them would stall, since
    they overlap what has just been stored.
    """
    jit.inline()
    keys = band.keys
    job = band.job
    offsets = band.offsets
    at = word * WORD
    left = job.left
    right = len(offsets) - 1 - left
    bias = splat_wide(keys, job.bias)
    rise = splat_wide(keys, job.rise)

    old = add(load_wide(keys, at, careful), bias)
    new = old
    for neighbour in range(len(offsets)):
        if neighbour != left and neighbour != right:
            offered = add(load_wide(keys, at + offsets[neighbour], careful), add(bias, rise))
            new = blend(_takers(band, word, neighbour), lower(new, offered), new)

    has_row = left >= 0
    from_left = _takers(band, word, left) if has_row else 0
    from_right = _takers(band, word, right) if has_row else 0
    before = _key_in_each_lane(band, at - 1)
    after = _key_in_each_lane(band, at + WORD)
    new = blend(from_left, lower(new, add(before_second(before, old), rise)), new)
    new = blend(from_right, lower(new, add(after_first(old, after), rise)), new)
    fallen = above(old, new)
    if not fallen:
        return tail
    if (
        queues
        and job.rise
        and not fallen & above(splat_wide(keys, band.state[HORIZON] + job.bias), new)
    ):
        _put_off(band, word)
        return tail

    if from_left & (fallen << 1):
        new = carry_right(new, from_left & ~1, job.rise)
    if from_right & (fallen >> 1):
        new = carry_left(new, from_right & _ALL_BUT_THE_LAST, job.rise)
    store_wide(keys, at, subtract(new, bias), careful)

    offered = add(new, rise)
    if has_row:
        falls_before = (_takers(band, word - 1, right) >> _LAST) & above(before, offered) & 1
        falls_after = _takers(band, word + 1, left) & (above(after, offered) >> _LAST) & 1
        tail = _flag(band, word - 1, falls_before != 0, tail, queues)
        tail = _flag(band, word + 1, falls_after != 0, tail, queues)
    for neighbour in range(len(offsets)):
        if neighbour != left and neighbour != right:
            # The cells that have this word's cells as such neighbours straddle two words.
            other = at - offsets[neighbour]
            first = other // WORD
            takers = funnel(
                _takers(band, first, neighbour), _takers(band, first + 1, neighbour), other
            )
            falling = takers & above(add(load_wide(keys, other, careful), bias), offered)
            in_first = bits_up_to(_LAST - other % WORD)
            tail = _flag(band, first, (falling & in_first) != 0, tail, queues)
            tail = _flag(band, first + 1, (falling & ~in_first) != 0, tail, queues)
    return tail


@jit.helper
def _lower_outer_word(band: _Band, word: int, tail: int, queues: bool) -> int:
    """Lower a word whose neighbours pass an end of the image. Few do, so this is not inlined."""
    jit.compact()
    return _lower_word(band, word, tail, queues, True)


@jit.helper
def _visit(band: _Band, word: int, tail: int, queues: bool) -> int:
    jit.inline()
    band.flags[_U(word)] &= ~_FLAGGED
    reach = band.job.reach
    if reach <= word * WORD <= len(band.keys) - WORD - reach:
        return _lower_word(band, word, tail, queues, False)
    return _lower_outer_word(band, word, tail, queues)


def sweep(
    keys: np.ndarray,
    sources: np.ndarray,
    offsets: np.ndarray,
    flags: np.ndarray,
    jobs: np.ndarray,
    begin: int,
    end: int,
    start: int,
    stop: int,
) -> int:
    """Visit the flagged words from `start` to before `stop`, either way. Return the visits."""
    jit.compact()
    band = _Band(
        keys, sources, offsets, flags, _job_of(jobs[0]), begin, end, offsets, offsets, offsets
    )
    direction = 1 if start < stop else -1
    visits = 0
    word = start
    while word != stop:
        if not flags[_U(word)]:
            word += direction
            continue
        _visit(band, word, 0, False)
        visits += 1
        # Keys that flow against the sweep, along a row, are followed at once.
        if word != start and flags[_U(word - direction)]:
            word -= direction
    return visits


def drain(
    keys: np.ndarray,
    sources: np.ndarray,
    offsets: np.ndarray,
    flags: np.ndarray,
    jobs: np.ndarray,
    begin: int,
    end: int,
    queue: np.ndarray,
    later: np.ndarray,
    state: np.ndarray,
    most: int,
) -> bool:
    """Visit up to `most` words from the queue, and tell whether none is left."""
    jit.compact()
    band = _Band(keys, sources, offsets, flags, _job_of(jobs[0]), begin, end, queue, later, state)
    head = state[HEAD]
    tail = state[TAIL]
    for _ in range(most):
        if head == tail:
            if not state[LATER]:
                return True
            for word in later[: state[LATER]]:
                flags[_U(word)] = 0
                tail = _flag(band, word, True, tail, True)
            state[LATER] = 0
            state[HORIZON] = min(state[HORIZON], ~lowest_key(keys) - _ROUND) + _ROUND
        tail = _visit(band, queue[_U(head & (len(queue) - 1))], tail, True)
        head += 1
    state[HEAD] = head
    state[TAIL] = tail
    return False
