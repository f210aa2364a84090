"""The kernels of `gpumorph.backend.cpu.labels.expand`, which explains them.

`spread` costs a vector of pixels at most one addition and one minimum for each offset within the
radius along its axis. `fetch` is one pass.
"""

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

_TAPS_BETWEEN_TESTS = 8  # for an early exit
_PREFETCH_ROWS = 4  # ahead


@jit.helper
def _read(
    mask: np.ndarray, keys: np.ndarray, at: int, count: int, table: np.ndarray, to: int, absent: int
) -> None:
    """Copy `count` keys into the table.

    If there is a mask, make the keys instead: 0 for a true pixel, and `absent` for a false one.
    """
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
        if len(mask):
            table[to + x] = 0 if mask[at + x] else absent
        else:
            table[to + x] = keys[at + x]
        x += 1


@jit.helper
def _take_minima(
    table: np.ndarray, at: int, size: int, lines: int, taps: np.ndarray, job: np.record
) -> None:
    """Find, for each of `size` keys, the least sum of a tap and the key at the tap's offset.

    The keys follow a margin that starts at `at`. Each result is stored a margin's length before its
    key, where nothing is read any more. Four vectors are done at once.
    """
    jit.compact()
    n = lanes(table)
    absent = splat(table, job.absent)
    margin = job.reach * lines
    for x in range(at, at + size, 4 * n):
        a = b = c = d = absent
        for tap in range(len(taps)):
            added = splat(table, taps[np.uint64(tap)])
            # The taps ascend. So once no result exceeds a tap, no later tap can win.
            is_tested = tap % _TAPS_BETWEEN_TESTS == _TAPS_BETWEEN_TESTS - 1
            if is_tested and not above(higher(higher(a, b), higher(c, d)), added):
                break
            offset = (tap >> 1) ^ -(tap & 1)  # 0, -1, 1, -2, 2 and so on
            place = x + margin + offset * lines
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
    """Take `keys` through the pass along one axis. In the first pass, they are made from `mask`.

    A strip is some neighbouring lines along the axis, and an item is a batch of strips. Each strip
    is copied into `table`, where it lies flat between two margins of absent keys.
    """
    jit.compact()
    job = jobs[0]
    n = lanes(table)
    base = first_aligned(table)
    length = job.length
    inner = job.inner
    absent = job.absent
    for _ in range(most):
        item = claim(counter)
        if item >= items:
            return
        for strip in range(item * job.batch, min((item + 1) * job.batch, job.total)):
            column = strip % job.strips * job.lines
            start = strip // job.strips * length * inner + column
            lines = min(job.lines, inner - column)
            if lines == inner:  # The strip is contiguous, and so is copied as one long row.
                rows = 1
                count = length * lines
            else:
                rows = length
                count = lines
            margin = job.reach * lines
            size = length * lines

            for x in range(base, base + margin, n):
                store(table, x, splat(table, absent))
            for y in range(rows):
                to = base + margin + y * lines
                _read(mask, keys, start + y * inner, count, table, to, absent)
            for x in range(base + margin + size, base + 2 * margin + size, n):
                store(table, x, splat(table, absent))

            _take_minima(table, base, size, lines, taps, job)

            for y in range(rows):
                at = base + y * lines
                to = start + y * inner
                x = 0
                while x + n <= count:
                    prefetch(keys, to + _PREFETCH_ROWS * inner + x)
                    store(keys, to + x, load(table, at + x))
                    x += n
                while x < count:
                    keys[to + x] = table[at + x]
                    x += 1


@jit.helper
def _locate_by_keys(
    keys: np.ndarray, absent: int, fields: np.ndarray, at: int, count: int, sources: np.ndarray
) -> None:
    """Move `count` flat indices in `sources` by the offsets in the keys from `at` on."""
    first = np.uint64(at)
    for field in fields:
        shift = field.shift
        mask = field.mask
        bias = field.bias
        stride = field.stride
        for x in range(np.uint64(count)):
            key = keys[first + x]
            sources[x] += (((key >> shift) & mask) - bias) * stride if key < absent else 0


@jit.helper
def _locate_by_codes(
    codes: np.ndarray,
    within: np.ndarray,
    fields: np.ndarray,
    at: int,
    count: int,
    sources: np.ndarray,
) -> None:
    """Move `count` flat indices in `sources` to the positions in the codes from `at` on.

    The pixels lie in one row, so their own index changes only along the axis whose stride is 1.
    """
    first = np.uint64(at)
    for field in fields:
        shift = field.shift
        mask = field.mask
        stride = field.stride
        first_index = at // stride % field.length
        index_step = stride == 1
        for x in range(np.uint64(count)):
            nearest_index = (codes[first + x] >> shift) & mask
            offset = nearest_index - first_index - index_step * np.int64(x)
            sources[x] += offset * stride if within[first + x] else 0


def fetch(
    labels: np.ndarray,
    out: np.ndarray,
    keys: np.ndarray,
    absent: int,
    codes: np.ndarray,
    within: np.ndarray,
    fields: np.ndarray,
    row_length: int,
    sources: np.ndarray,
    counter: np.ndarray,
    items: int,
    most: int,
) -> None:
    """Give each pixel the label of the pixel that its key names, or if `keys` is empty its code.

    A pixel keeps its own value if its key is `absent`, or if it is not `within` the radius.
    `fields` tells where a key or a code holds each axis. `sources` is room for `PIECE` flat
    indices, and an item is `BLOCK` pixels.
    """
    for _ in range(most):
        item = claim(counter)
        if item >= items:
            return
        at = item * BLOCK
        end = min((item + 1) * BLOCK, len(out))
        while at < end:
            # With codes, a piece must not go past the end of its row.
            longest = PIECE if len(keys) else min(row_length - at % row_length, PIECE)
            count = min(end - at, longest)

            for x in range(np.uint64(count)):
                sources[x] = at + np.int64(x)
            if len(keys):
                _locate_by_keys(keys, absent, fields, at, count, sources)
            else:
                _locate_by_codes(codes, within, fields, at, count, sources)
            for x in range(np.uint64(count)):
                out[np.uint64(at) + x] = labels[np.uint64(sources[x])]
            at += count
