"""The kernels of `gpumorph.backend.cpu.labels.expand`, which explains them."""

from typing import Any

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.arithmetic import add, choose, higher, lower
from gpumorph.backend.cpu.kernels.bits import above
from gpumorph.backend.cpu.kernels.constants import BLOCK, PIECE
from gpumorph.backend.cpu.kernels.lanes import (
    claim,
    first_aligned,
    lanes,
    load,
    load_truth,
    prefetch,
    splat,
    store,
)


@jit.helper
def _read(
    mask: np.ndarray, keys: np.ndarray, at: int, count: int, table: np.ndarray, to: int, absent: int
) -> None:
    """Copy some keys, or make them from the mask if there is one."""
    jit.inline()
    n = lanes(table)
    zero = splat(table, 0)
    x = 0
    while x + n <= count:
        if len(mask):
            found = choose(load_truth(mask, at + x, table), zero, splat(table, absent), zero)
        else:
            found = load(keys, at + x)
        store(table, to + x, found)
        x += n
    while x < count:
        table[to + x] = (0 if mask[at + x] else absent) if len(mask) else keys[at + x]
        x += 1


@jit.helper
def _least(table: np.ndarray, at: int, size: int, lines: int, taps: np.ndarray, job: Any) -> None:
    """Put each key's best offer `reach` lines before it, where nothing is read any more."""
    jit.compact()
    n = lanes(table)
    absent = splat(table, job.absent)
    middle = job.reach * lines
    for x in range(at, at + size, 4 * n):
        a = b = c = d = absent
        for tap in range(len(taps)):
            added = splat(table, taps[np.uint64(tap)])
            if tap & 7 == 7 and not above(higher(higher(a, b), higher(c, d)), added):
                break
            place = x + middle + (tap >> 1 ^ -(tap & 1)) * lines
            a = lower(a, add(load(table, place), added))
            b = lower(b, add(load(table, place + n), added))
            c = lower(c, add(load(table, place + 2 * n), added))
            d = lower(d, add(load(table, place + 3 * n), added))
        store(table, x, a)
        store(table, x + n, b)
        store(table, x + 2 * n, c)
        store(table, x + 3 * n, d)


def spread(
    mask: np.ndarray,
    keys: np.ndarray,
    jobs: np.ndarray,
    taps: np.ndarray,
    table: np.ndarray,
    counter: np.ndarray,
    items: int,
    most: int,
) -> None:
    """Take strips of lines through one pass, in a table in which they lie flat."""
    jit.compact()
    job = jobs[0]
    n = lanes(table)
    base = first_aligned(table)
    length = job.length
    inner = job.inner
    absent = job.absent
    for _ in range(most):
        claimed = claim(counter)
        if claimed >= items:
            return
        for item in range(claimed * job.batch, min((claimed + 1) * job.batch, job.total)):
            column = item % job.strips * job.lines
            start = item // job.strips * length * inner + column
            lines = min(job.lines, inner - column)
            rows, count = (1, length * lines) if lines == inner else (length, lines)
            margin = job.reach * lines
            size = length * lines
            for x in range(base, base + margin, n):
                store(table, x, splat(table, absent))
            for y in range(rows):
                _read(
                    mask, keys, start + y * inner, count, table, base + margin + y * lines, absent
                )
            for x in range(base + margin + size, base + 2 * margin + size, n):
                store(table, x, splat(table, absent))
            _least(table, base, size, lines, taps, job)
            for y in range(rows):
                at = base + y * lines
                to = start + y * inner
                x = 0
                while x + n <= count:
                    prefetch(keys, to + 4 * inner + x)
                    store(keys, to + x, load(table, at + x))
                    x += n
                while x < count:
                    keys[to + x] = table[at + x]
                    x += 1


@jit.helper
def _locate_by_keys(
    keys: np.ndarray, absent: int, fields: np.ndarray, at: int, count: int, steps: np.ndarray
) -> None:
    first = np.uint64(at)
    for field in fields:
        shift = field.shift
        mask = field.mask
        bias = field.bias
        stride = field.stride
        for x in range(np.uint64(count)):
            key = keys[first + x]
            steps[x] += ((key >> shift & mask) - bias) * stride if key < absent else 0


@jit.helper
def _locate_by_codes(
    codes: np.ndarray,
    within: np.ndarray,
    fields: np.ndarray,
    at: int,
    count: int,
    steps: np.ndarray,
) -> None:
    """The pixels lie in one row."""
    first = np.uint64(at)
    for field in fields:
        shift = field.shift
        mask = field.mask
        stride = field.stride
        own = at // stride % field.length
        along = stride == 1
        for x in range(np.uint64(count)):
            gap = (codes[first + x] >> shift & mask) - own - along * np.int64(x)
            steps[x] += gap * stride if within[first + x] else 0


def fetch(
    labels: np.ndarray,
    out: np.ndarray,
    keys: np.ndarray,
    absent: int,
    codes: np.ndarray,
    within: np.ndarray,
    fields: np.ndarray,
    length: int,
    steps: np.ndarray,
    counter: np.ndarray,
    items: int,
    most: int,
) -> None:
    """Give each pixel the label that its key or its code names. With none, it names itself."""
    for _ in range(most):
        item = claim(counter)
        if item >= items:
            return
        at = item * BLOCK
        end = min((item + 1) * BLOCK, len(out))
        while at < end:
            count = min(end - at, PIECE if len(keys) else min(length - at % length, PIECE))
            for x in range(np.uint64(count)):
                steps[x] = at + np.int64(x)
            if len(keys):
                _locate_by_keys(keys, absent, fields, at, count, steps)
            else:
                _locate_by_codes(codes, within, fields, at, count, steps)
            for x in range(np.uint64(count)):
                out[np.uint64(at) + x] = labels[np.uint64(steps[x])]
            at += count
