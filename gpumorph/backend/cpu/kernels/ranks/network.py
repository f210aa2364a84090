"""The kernel of `gpumorph.backend.cpu.ranks.network`, which explains it.

Two rows share the sort of their common cells, as in Adams's work. The cost per pixel is fixed by
the size of the network. The networks are unrolled in Python, while LLVM's code is emitted.
"""

from collections.abc import Callable, Iterator

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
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
from gpumorph.backend.cpu.kernels.ranks.constants import HIGHEST_KEYS, LOWEST_KEYS, TABLE
from gpumorph.backend.cpu.kernels.ranks.marks import read_marked

# Emits the code that gives the lower and the higher of two vectors, lane by lane.
_Comparator = Callable[[ir.Value, ir.Value], tuple[ir.Value, ir.Value]]


def _sorted(compare: _Comparator, values: list[ir.Value]) -> list[ir.Value]:
    """Emit Batcher's odd-even merge sort."""
    if len(values) < 2:
        return values
    half = len(values) // 2
    first = _sorted(compare, values[:half])
    second = _sorted(compare, values[half:])
    return list(_merged(compare, first, second))


def _merged(
    compare: _Comparator, first: list[ir.Value], second: list[ir.Value]
) -> Iterator[ir.Value]:
    """Emit Batcher's odd-even merge of two sorted lists."""
    if not first or not second:
        yield from first + second
        return
    if len(first) == len(second) == 1:
        yield from compare(first[0], second[0])
        return

    even = list(_merged(compare, first[0::2], second[0::2]))
    odd = list(_merged(compare, first[1::2], second[1::2]))
    yield even[0]
    for pair in zip(odd, even[1:], strict=False):
        yield from compare(*pair)
    # One of the lists may have a last value that found no partner.
    yield from even[len(odd) + 1 :]
    yield from odd[len(even) - 1 :]


def _median(compare: _Comparator, shared: list[ir.Value], own: list[ir.Value]) -> ir.Value:
    """Emit the median of two sorted lists, without merging them.

    Each way of taking the lower half, median included, from the fronts of the two lists has a
    highest value. The median is the lowest of those values.
    """
    middle = (len(shared) + len(own)) // 2
    median = shared[middle]
    for taken_from_own, key in enumerate(own, 1):
        _, highest = compare(key, shared[middle - taken_from_own])
        median, _ = compare(median, highest)
    return median


def _network(size: int) -> Callable[[np.ndarray, np.ndarray, int], None]:
    """Return a helper that takes the medians of two rows of windows, each of `size` keys."""
    shared = NETWORKS[size]
    cells = 2 * size - shared  # in both windows together

    @intrinsic
    def two_medians(
        _: Context, keys: types.Array, places: types.Array, x: types.Integer
    ) -> tuple[Signature, Callable[..., None]]:
        """Store half a vector of medians for each of two rows, from column `x` on.

        `places` has the rows' starts in `keys`: for the shared cells, for the first window's own,
        for the second window's own, and for the two results.
        """
        bits = keys.dtype.bitwidth
        index_type = ir.IntType(64)
        # Whole vectors would all spill from the registers.
        half_vector = ir.VectorType(ir.IntType(bits), 8 * BYTES // bits // 2)

        def emit(
            context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: list[ir.Value]
        ) -> None:
            keys_value, places_value, column = args

            def pointer(number: int) -> ir.Value:
                entry = address(context, builder, places, places_value, index_type(number))
                index = builder.add(builder.load(entry), column)
                place = address(context, builder, keys, keys_value, index)
                return builder.bitcast(place, half_vector.as_pointer())

            def compare(a: ir.Value, b: ir.Value) -> tuple[ir.Value, ir.Value]:
                is_less = builder.icmp_signed("<", a, b)
                return builder.select(is_less, a, b), builder.select(is_less, b, a)

            def sorted_cells(start: int, stop: int) -> list[ir.Value]:
                values = [builder.load(pointer(n), align=1) for n in range(start, stop)]
                return _sorted(compare, values)

            common = sorted_cells(0, shared)
            first = _median(compare, common, sorted_cells(shared, size))
            second = _median(compare, common, sorted_cells(size, cells))

            first_result = pointer(cells)
            second_result = pointer(cells + 1)
            builder.store(first, first_result, align=1)
            builder.store(second, second_result, align=1)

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
    """Run the network of this size on `count` columns."""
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
def _redo_if_marked(
    keys: np.ndarray,
    at: int,
    to: int,
    job: np.record,
    taps: np.ndarray,
    lows: np.ndarray,
    copy_places: np.ndarray,
) -> None:
    """Work out the vector of results at `to` anew, if a window from `at` on has a marked cell.

    The windows are copied to `copy_places`. In each lane, as many marked or padding cells become
    the lowest key as make the quantile of the unmarked cells the network's median.
    """
    jit.compact()
    n = lanes(keys)
    zero = splat(keys, 0)
    present = splat(keys, job.cells)
    for tap in taps:
        present = add(present, load(keys, at + job.table + tap))  # A mark is -1.
    if not unequal(present, splat(keys, job.cells)):
        return

    # Look up how many lowest keys each lane needs. Lanes beyond the end of the row have counted
    # junk, so the counts are clamped first.
    store(keys, to, higher(lower(present, splat(keys, job.cells)), zero))
    for lane in range(to, to + n):
        keys[lane] = lows[keys[lane]]
    lows_needed = load(keys, to)

    minimum = neutral(keys)
    lowest = splat(keys, lowest_key(keys))
    for cell in range(job.size):
        key = neutral(keys)  # Padding counts as a marked cell with the highest key.
        mark = splat(keys, -1)
        if cell < len(taps):
            key = load(keys, at + taps[cell])
            mark = load(keys, at + job.table + taps[cell])
        becomes_lowest = choose(lows_needed, zero, zero, mark)  # -1 or 0
        lows_needed = add(lows_needed, becomes_lowest)
        minimum = lower(minimum, key)
        store(keys, copy_places[cell], choose(becomes_lowest, zero, key, lowest))

    copy_places[len(copy_places) - 2] = to  # the place of the first window's result
    _medians(job.size, keys, copy_places, n)

    # The result is the window's minimum if that is a NaN that propagates, or if no cell is present.
    found = choose(higher(minimum, splat(keys, job.low)), minimum, load(keys, to), minimum)
    store(keys, to, choose(present, zero, minimum, found))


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
    """Filter `source` into `target`. An item is a tile.

    taps: the offsets of the window's cells in the tile's table.
    lows: for each count of unmarked cells, how many lowest keys pad the window.
    starts: the places in `scratch` that the network reads and writes for a tile's first rows.
    scratch: four rows, the table, its marks, copies of one vector of windows, and two lists of
        places like `starts`.
    """
    jit.compact()
    job = jobs[0]
    n = lanes(scratch)
    rank = len(axes)
    keys = scratch[first_aligned(scratch) :]
    codec = codec_of(job, 0)
    row = job.row
    table = TABLE * job.row
    count = len(starts)
    target_pitch = axes[rank - 2].stride
    table_pitch = axes[rank - 2].table_stride

    # The copies are a vector for each cell, and one more that stands in for the second window.
    copies = table + 2 * job.table
    list_bytes = 2 * count * 8
    lists = keys[copies + (job.size + 1) * n :][: list_bytes * n // BYTES].view(np.int64)
    places = lists[:count]
    copy_places = lists[count:]

    # Fill the two rows of padding. Clear the table too, since its gaps must not look like NaN.
    for x in range(LOWEST_KEYS * row, table + job.table, n):
        if x < HIGHEST_KEYS * row:
            fill = lowest_key(keys)
        elif x < table:
            fill = ~lowest_key(keys)
        else:
            fill = 0
        store(keys, x, splat(keys, fill))
    for cell in range(count):
        copy_places[cell] = copies + min(cell, job.size) * n

    for _ in range(most):
        item = claim(counter)
        if item >= items:
            return
        top, height = tile_span(axes, rank - 2, item)
        left, width = tile_span(axes, rank - 1, item)
        corner = top * target_pitch + left * job.channels
        length = width * job.channels
        _extent, has_marks = read_marked(source, axes, item, job, keys, table)

        plane = 0
        while True:
            to, at = locate_plane(axes, item, plane, 0, job.mode)
            if at < 0:  # past the last plane
                break
            to += corner
            at += table
            plane += 1

            for y in range(height):
                result_row = y % job.rows
                if result_row == 0:
                    # Places in the table move with the row. Those of padding and results stay.
                    for cell in range(count):
                        is_in_table = starts[cell] >= table
                        places[cell] = starts[cell] + (at - table) * is_in_table
                    _medians(job.size, keys, places, length)

                marked_length = length if has_marks else 0
                for x in range(0, marked_length, n):
                    _redo_if_marked(
                        keys, at + x, result_row * row + x, job, taps, lows, copy_places
                    )

                x = 0
                found = keys[result_row * row :]
                while x + n <= length:
                    store(target, to + x, decode(load(found, x), codec))
                    x += n
                if x < length:
                    store_first(target, to + x, decode(load(found, x), codec), length - x)
                to += target_pitch
                at += table_pitch
