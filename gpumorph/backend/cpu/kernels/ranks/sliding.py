"""The kernel of `gpumorph.backend.cpu.ranks.sliding`, which explains it."""

from typing import Any

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.arithmetic import codec_of, decode
from gpumorph.backend.cpu.kernels.bits import above, bits_set
from gpumorph.backend.cpu.kernels.constants import RADIX_BITS
from gpumorph.backend.cpu.kernels.filters.tiling import tile_span
from gpumorph.backend.cpu.kernels.lanes import BYTES, claim, first_aligned, lanes, load, splat
from gpumorph.backend.cpu.kernels.ranks.abreast import abreast
from gpumorph.backend.cpu.kernels.ranks.marks import read_marked
from gpumorph.backend.cpu.kernels.ranks.ordering import LOW_HALF, set_bit, sort

_U = np.uint64


@jit.helper
def _move(flags: Any, old: Any, new: Any, leaving: Any, entering: Any, pivot: int) -> int:
    """Change the flags, given the ranks from two places on. Return the gain below the pivot."""
    jit.inline()
    gain = 0
    limit = np.uint32(pivot)
    for n in range(len(leaving)):
        lost = old[leaving[n]]
        won = new[entering[n]]
        flags[lost] = 0
        flags[won] = 1
        gain += int(won < limit) - int(lost < limit)
    return gain


@jit.helper
def _marked(keys: np.ndarray, at: int, cells: np.ndarray, job: Any) -> int:
    """Count the absent cells in the lower half, and the NaNs that propagate in the upper."""
    jit.compact()
    total = 0
    for cell in cells:
        total -= np.int64(keys[at + job.table + cell]) << 32 * (keys[at + cell] < job.low)
    return total


def apply(
    source: np.ndarray,
    target: np.ndarray,
    jobs: np.ndarray,
    axes: np.ndarray,
    moves: np.ndarray,
    cells: np.ndarray,
    scratch: np.ndarray,
    counter: np.ndarray,
    items: int,
    most: int,
) -> None:
    job = jobs[0]
    keys = scratch[first_aligned(scratch) :]
    codec = codec_of(job, 0)
    size = job.table
    q = np.int64(job.q).view(np.float64)
    room = (16 * size + 4 * 2**RADIX_BITS + 2 * BYTES) * lanes(keys) // BYTES
    words = keys[2 * size :][:room].view(np.int64)
    counts = words[2 * size + 16 :].view(np.uint32)
    state = words[2 * size :]
    keys[:size] = 0
    for _ in range(most):
        item = claim(counter)
        if item >= items:
            return
        valid, is_marked = read_marked(source, axes, item, job, keys, 0)
        order, spare = sort(keys[:valid], words[:size], words[size : 2 * size], counts)

        # For each move: the steps that are left before it turns, and its direction
        left = state[:8]
        ways = state[8:]
        at = 0
        to = 0
        for m in range(len(moves)):
            start, length = tile_span(axes, moves[m].axis, item)
            left[m], ways[m], to = length - 1, 1, to + start * axes[moves[m].axis].stride
        if job.circle and not is_marked:
            shorts = spare.view(np.int16), counts.view(np.int16)
            abreast(target[to:], keys, order[:valid], *shorts, job, axes, moves, cells, left)
            continue

        ranks = spare.view(np.uint32)[:size]
        flags = spare.view(np.int8)[4 * size : 5 * size]
        for n in range(valid):
            ranks[_U(order[n] & LOW_HALF)] = n
        flags[:] = 0
        zero = splat(flags, 0)
        index = job.index
        pivot = below = steps = along = onward = 0
        leaving = entering = cells
        for cell in cells[: job.cells]:
            flags[ranks[cell]] = 1
        marked = _marked(keys, 0, cells[: job.cells], job) if is_marked else 0
        while True:
            if is_marked:
                count = job.cells - marked
                index = min(int(q * count), count - 1) if count > 0 else 0
            held = above(load(flags, pivot), zero)
            while below > index:
                pivot -= BYTES
                held = above(load(flags, pivot), zero)
                below -= bits_set(held)
            while below + bits_set(held) <= index:
                pivot = pivot + BYTES
                below = below + bits_set(held)
                held = above(load(flags, pivot), zero)
            found = order[_U(pivot + set_bit(held, index - below))] & LOW_HALF
            target[_U(to)] = decode(keys[_U(found)], codec)

            if steps == 0:
                m = 0
                while m < len(moves) and left[m] == 0:
                    left[m], ways[m] = tile_span(axes, moves[m].axis, item)[1] - 1, -ways[m]
                    m += 1
                if m == len(moves):
                    break
                move = moves[m]
                way = ways[m]
                steps = 1 if m else left[0]
                leaving = cells[move.first + move.count * (way > 0) :][: move.count]
                entering = cells[move.first + move.count * (way < 0) :][: move.count]
                along = way * axes[move.axis].table_stride
                onward = way * axes[move.axis].stride
                left[m] -= steps
            before = at
            at = at + along
            to = to + onward
            steps = steps - 1
            below += _move(flags, ranks[_U(before) :], ranks[_U(at) :], leaving, entering, pivot)
            if is_marked:
                marked += _marked(keys, at, entering, job) - _marked(keys, before, leaving, job)
