"""Chains on a table in global memory: windows of any size, long lines, and packed masks."""

import math

import cupy
import numpy as np

from gpumorph.arrays import Array
from gpumorph.backend.cuda import launcher, van_herk
from gpumorph.backend.cuda.launcher import (
    INT,
    KEYS,
    LONG,
    WARP,
    WORDS,
    Kernel,
    Pointer,
    pack,
    struct,
)
from gpumorph.backend.cuda.reading import READING, reading_by, reading_of
from gpumorph.backend.keys import Codec, key_dtype
from gpumorph.planning import chains
from gpumorph.planning.axes import Axes, strides
from gpumorph.planning.plan import Filter

_CHUNK_BYTES, _MAX_RANK = 1024, 8  # as in table.cu
_MAX_LINE = 4  # read key by key

_AXIS = struct("length", "low", "halo", "stride", "table_stride")
_LAYOUT = struct("rank", "channels", "size", ("axes", _AXIS, _MAX_RANK))
_WIDTHS = (1, *launcher.WIDTHS)
_READ = Kernel("table.cu", "table_read", KEYS, WORDS, READING, _LAYOUT, widths=_WIDTHS)
_FOLD = Kernel(
    "table.cu",
    "table_fold",
    WORDS,
    WORDS,
    Pointer(8, True),
    LONG,
    LONG,
    LONG,
    INT,
    INT,
    widths=_WIDTHS,
)
_WRITE = Kernel("table.cu", "table_write", WORDS, KEYS, READING, _LAYOUT, widths=_WIDTHS)


def apply(step: Filter, image: Array, out: Array) -> None:
    """Filter by the step's chain. For `bitpacked`, a word holds 32 pixels of a mask."""
    packed = step.method == "bitpacked"
    bits = 1 if packed else 8 * image.itemsize
    word = np.dtype(f"u{launcher.word_bytes(bits)}")
    pixels = 8 * word.itemsize // bits
    axes = Axes.of(step.shape, step.window, image.itemsize)
    lengths, lows, halos = axes.unfolded()
    extents = [length + halo for length, halo in zip(lengths, halos, strict=True)]
    in_table = strides(extents, extents[-1] + -extents[-1] % pixels)
    rows = list(zip(lengths, lows, halos, strides(lengths), in_table, strict=True))
    layout = pack(_LAYOUT, rank=len(rows), channels=axes.channels, size=image.size, axes=rows)
    steps = axes.steps(in_table)
    line_strides = [int(np.dot(line.step, steps)) for line, _ in step.chain]

    def blocks(sizes: tuple[int, ...] | list[int]) -> int:
        chunks = -(-sizes[-1] * image.itemsize // _CHUNK_BYTES)
        return launcher.blocks_for(math.prod(sizes[:-1]) * chunks * WARP)

    def words(elements: int) -> int:
        return -(-elements // pixels)

    def end_of(sizes: tuple[int, ...] | list[int]) -> int:
        return 1 + sum((size - 1) * stride for size, stride in zip(sizes, in_table, strict=True))

    def fold(source: Array, target: Array, taps: Array, *rest: int) -> None:
        _FOLD.launch(
            bits, launcher.blocks_for(rest[2]), source, target, taps, *rest, step.dtype.kind == "b"
        )

    # Van Herk's pass sees the table as whole rows of one stride, so it needs that much slack.
    capacity = words(in_table[0] * extents[0] + max(line_strides)) + 1
    table, spare, results = cupy.empty(capacity, word), None, None
    _READ.launch(bits, blocks(extents), image, table, reading_of(step), layout)
    all_taps = cupy.asarray(np.concatenate([taps @ steps for _, taps in step.chain]).astype(LONG))
    valid, first = end_of(extents), 0
    for ((_, length), taps), stride in zip(step.chain, line_strides, strict=True):
        scanned = length > _MAX_LINE and not packed
        for hop, count in [(1, length)] if scanned else chains.hops(length):
            spare = cupy.empty(capacity, word) if spare is None else spare
            sweep = van_herk.Sweep(1, -(-valid // stride), stride, 0, length)
            valid -= (count - 1) * hop * stride
            if scanned:
                key = key_dtype(step.dtype)
                van_herk.running(table.view(key), spare.view(key), reading_by(Codec.of(key)), sweep)
            else:
                fold(table, spare, None, hop * stride, count, words(valid), False)
            table, spare = spare, table
        if len(taps):
            merge = results is not None
            if taps is step.chain[-1].taps and not merge:
                if not taps.any():  # The last table is the result.
                    results = table
                    break
                results = spare
            results = cupy.empty(capacity, word) if results is None else results
            mine = all_taps[first : first + len(taps)]
            fold(table, results, mine, 0, len(taps), words(end_of(lengths)), merge)
            first += len(taps)
    _WRITE.launch(bits, blocks(lengths), results, out, reading_of(step), layout)
