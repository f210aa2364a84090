"""The kernel of `gpumorph.backend.cpu.ranks.network`, which explains it."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.arithmetic import add, choose, codec_of, decode, higher, lower
from gpumorph.backend.cpu.kernels.bits import unequal
from gpumorph.backend.cpu.kernels.constants import NETWORKS
from gpumorph.backend.cpu.kernels.filters.tiling import locate_plane, tile_span
from gpumorph.backend.cpu.kernels.lanes import (
    BYTES,
    address,
    claim,
    first_aligned,
    lanes,
    load,
    lowest_key,
    neutral,
    splat,
    store,
    store_first,
)
from gpumorph.backend.cpu.kernels.ranks.marks import read_marked


def _sorted(order: Any, values: list[Any]) -> list[Any]:
    """Batcher's odd-even merge sort. `order` gives the lower and the higher of two."""
    if len(values) < 2:
        return values
    half = len(values) // 2
    return [*_merged(order, _sorted(order, values[:half]), _sorted(order, values[half:]))]


def _merged(order: Any, first: list[Any], second: list[Any]) -> Iterator[Any]:
    if len(first) * len(second) < 2:
        yield from order(first[0], second[0]) if first and second else first + second
        return
    even, odd = ([*_merged(order, first[at::2], second[at::2])] for at in (0, 1))
    yield even[0]
    for pair in zip(odd, even[1:], strict=False):
        yield from order(*pair)
    yield from even[len(odd) + 1 :] + odd[len(even) - 1 :]


def _median(order: Any, shared: list[Any], own: list[Any]) -> Any:
    """Both are sorted. The median is the lowest of the higher of each pair that straddles it."""
    middle = (len(shared) + len(own)) // 2
    found = shared[middle]
    for count, key in enumerate(own, 1):
        found = order(found, order(key, shared[middle - count])[1])[0]
    return found


def _network(size: int) -> Any:
    shared = NETWORKS[size]

    @intrinsic
    def two_medians(_: Any, keys: Any, places: Any, x: Any) -> Any:
        """`places` has those of the shared keys, of each window's own, and of the two results."""
        bits = keys.dtype.bitwidth
        index_type = ir.IntType(64)
        half = ir.VectorType(ir.IntType(bits), 4 * BYTES // bits)  # Whole vectors would all spill.

        def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
            def at(number: int) -> Any:
                start = builder.load(address(context, builder, places, args[1], index_type(number)))
                place = address(context, builder, keys, args[0], builder.add(start, args[2]))
                return builder.bitcast(place, half.as_pointer())

            def order(a: Any, b: Any) -> tuple[Any, Any]:
                is_less = builder.icmp_signed("<", a, b)
                return builder.select(is_less, a, b), builder.select(is_less, b, a)

            def part(*ends: int) -> list[Any]:
                return _sorted(order, [builder.load(at(n), align=1) for n in range(*ends)])

            both = part(shared)
            end = 2 * size - shared
            found = [_median(order, both, part(*own)) for own in ((shared, size), (size, end))]
            for result, place in zip(found, [at(end), at(end + 1)], strict=True):
                builder.store(result, place, align=1)

        return types.void(keys, places, types.int64), emit

    @jit.helper
    def medians(keys: np.ndarray, places: np.ndarray, count: int) -> None:
        x = 0
        while x < count:
            two_medians(keys, places, x)
            x += lanes(keys) // 2

    return medians


_OF_9, _OF_13, _OF_25, _OF_27, _OF_49 = map(_network, NETWORKS)


@jit.helper
def _medians(size: int, keys: np.ndarray, places: np.ndarray, count: int) -> None:
    jit.compact()
    if size == 9:
        _OF_9(keys, places, count)
    elif size == 13:
        _OF_13(keys, places, count)
    elif size == 25:
        _OF_25(keys, places, count)
    elif size == 27:
        _OF_27(keys, places, count)
    else:
        _OF_49(keys, places, count)


@jit.helper
def _mend(
    keys: np.ndarray, at: int, to: int, job: Any, taps: np.ndarray, lows: np.ndarray, own: Any
) -> None:
    """Work out a vector of results anew if any of its cells is marked. `own` is room for those."""
    jit.compact()
    n = lanes(keys)
    zero = splat(keys, 0)
    count = splat(keys, job.cells)
    for tap in taps:
        count = add(count, load(keys, at + job.table + tap))
    if not unequal(count, splat(keys, job.cells)):
        return
    # Lanes beyond the end of the row have counted junk.
    store(keys, to, higher(lower(count, splat(keys, job.cells)), zero))
    for lane in range(to, to + n):
        keys[lane] = lows[keys[lane]]
    left = load(keys, to)
    lowest = neutral(keys)
    bottom = splat(keys, lowest_key(keys))
    for cell in range(job.size):
        key = neutral(keys)
        mark = splat(keys, -1)
        if cell < len(taps):
            key = load(keys, at + taps[cell])
            mark = load(keys, at + job.table + taps[cell])
        sinks = choose(left, zero, zero, mark)
        left = add(left, sinks)
        lowest = lower(lowest, key)
        store(keys, own[cell], choose(sinks, zero, key, bottom))
    own[len(own) - 2] = to
    _medians(job.size, keys, own, n)
    found = choose(higher(lowest, splat(keys, job.low)), lowest, load(keys, to), lowest)
    store(keys, to, choose(count, zero, lowest, found))


def apply(
    source: np.ndarray,
    target: np.ndarray,
    jobs: np.ndarray,
    axes: np.ndarray,
    taps: np.ndarray,
    lows: np.ndarray,
    starts: np.ndarray,
    scratch: np.ndarray,
    counter: np.ndarray,
    items: int,
    most: int,
) -> None:
    jit.compact()
    job = jobs[0]
    n = lanes(scratch)
    rank = len(axes)
    keys = scratch[first_aligned(scratch) :]
    codec = codec_of(job, 0)
    row = job.row
    table = 4 * job.row
    count = len(starts)
    line = axes[rank - 2].stride
    pitch = axes[rank - 2].table_stride
    spare = table + 2 * job.table
    lists = keys[spare + (job.size + 1) * n :][: count * 16 * n // BYTES].view(np.int64)
    places = lists[:count]
    own = lists[count:]
    # Two rows of results, one of the lowest key and one of the highest. Gaps must be no NaN.
    for x in range(2 * row, table + job.table, n):
        fill = lowest_key(keys) if x < 3 * row else ~lowest_key(keys) if x < table else 0
        store(keys, x, splat(keys, fill))
    for cell in range(count):
        own[cell] = spare + min(cell, job.size) * n

    for _ in range(most):
        item = claim(counter)
        if item >= items:
            return
        y0, height = tile_span(axes, rank - 2, item)
        x0, size = tile_span(axes, rank - 1, item)
        corner = y0 * line + x0 * job.channels
        size = size * job.channels
        is_marked = read_marked(source, axes, item, job, keys, table)[1]
        plane = 0
        while True:
            to, at = locate_plane(axes, item, plane, 0, job.mode)
            if at < 0:
                break
            to = to + corner
            at = at + table
            plane = plane + 1
            for y in range(height):
                turn = y % job.rows
                if turn == 0:
                    for cell in range(count):
                        places[cell] = starts[cell] + (at - table) * (starts[cell] >= table)
                    _medians(job.size, keys, places, size)
                for x in range(0, size * is_marked, n):
                    _mend(keys, at + x, turn * row + x, job, taps, lows, own)
                x = 0
                found = keys[turn * row :]
                while x + n <= size:
                    store(target, to + x, decode(load(found, x), codec))
                    x += n
                if x < size:
                    store_first(target, to + x, decode(load(found, x), codec), size - x)
                to = to + line
                at = at + pitch
