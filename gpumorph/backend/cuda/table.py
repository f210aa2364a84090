"""Chains on a table in global memory: windows of any size, long lines, and packed masks."""

import functools
import math
from collections.abc import Sequence

import cupy
import numpy as np

from gpumorph.arrays import Array
from gpumorph.backend.cuda import launcher, van_herk
from gpumorph.backend.cuda.launcher import INT, KEYS, LONG, WORDS, Kernel, Pointer, pack, struct
from gpumorph.backend.cuda.reading import READING, reading_by, reading_of
from gpumorph.backend.keys import Codec, key_dtype
from gpumorph.planning import chains
from gpumorph.planning.axes import Axes, strides
from gpumorph.planning.plan import Filter

_CHUNK_BYTES = 1024  # as in table.cu
_MAX_LINE = 4  # read key by key

_AXIS = struct("length", "low", "halo", "stride", "table_stride")
_LAYOUT = struct("rank", "channels", "size", ("axes", _AXIS, 8))
_kernel = functools.partial(Kernel, "table.cu", widths=(1, *launcher.WIDTHS))
_READ = _kernel("table_read", KEYS, WORDS, READING, _LAYOUT)
_FOLD = _kernel("table_fold", WORDS, WORDS, Pointer(8, True), LONG, LONG, LONG, INT, INT)
_WRITE = _kernel("table_write", WORDS, KEYS, READING, _LAYOUT)


class Layout:
    """A table of `extents` in which the image starts `before` in. Its rows are whole words."""

    def __init__(
        self, axes: Axes, before: Sequence[int], extents: Sequence[int], bits: int
    ) -> None:
        self.lengths, self.extents, self.bits = axes.unfolded()[0], extents, bits
        self.strides = strides(list(extents))
        halos = np.subtract(extents, self.lengths)
        columns = self.lengths, np.negative(before), halos, strides(self.lengths), self.strides
        rows = list(zip(*columns, strict=True))
        size = math.prod(self.lengths)
        self._struct = pack(_LAYOUT, rank=len(rows), channels=axes.channels, size=size, axes=rows)

    def _blocks(self, sizes: Sequence[int]) -> int:
        chunks = -(-sizes[-1] * max(self.bits // 8, 1) // _CHUNK_BYTES)
        return launcher.blocks_for(math.prod(sizes[:-1]) * chunks * launcher.WARP)

    def read(self, image: Array, table: Array, reading: np.ndarray) -> None:
        """Fill the table with the keys of the extended image."""
        _READ.launch(self.bits, self._blocks(self.extents), image, table, reading, self._struct)

    def write(self, table: Array, image: Array, reading: np.ndarray) -> None:
        """Decode an image from the very start of the table."""
        _WRITE.launch(self.bits, self._blocks(self.lengths), table, image, reading, self._struct)


def apply(step: Filter, image: Array, out: Array) -> None:
    """Filter by the step's chain. For `bitpacked`, a word holds 32 pixels of a mask."""
    packed, is_mask, key = step.method == "bitpacked", step.dtype.kind == "b", key_dtype(step.dtype)
    bits = 1 if packed else 8 * image.itemsize
    word = np.dtype(f"u{launcher.word_bytes(bits)}")
    pixels = 8 * word.itemsize // bits
    axes = Axes.of(step.shape, step.window, image.itemsize)
    lengths, lows, halos = axes.unfolded()
    extents = [length + halo for length, halo in zip(lengths, halos, strict=True)]
    extents[-1] += -extents[-1] % pixels
    layout = Layout(axes, [-low for low in lows], extents, bits)
    steps = axes.steps(layout.strides)
    line_strides = [int(np.dot(line.step, steps)) for line, _ in step.chain]
    valid, wanted = math.prod(extents), 1 + int(np.subtract(lengths, 1) @ layout.strides)

    def new_table() -> Array:
        # Van Herk's pass sees the table as whole rows of one stride, so it needs that much slack.
        return cupy.empty((math.prod(extents) + max(line_strides)) // pixels + 2, word)

    def fold(
        source: Array, target: Array, taps: Array, stride: int, count: int, size: int, merge: bool
    ) -> None:
        words = -(-size // pixels)
        arguments = source, target, taps, stride, count, words, merge, is_mask
        _FOLD.launch(bits, launcher.blocks_for(words), *arguments)

    table, spare, results = new_table(), None, None
    layout.read(image, table, reading_of(step))
    offsets = cupy.asarray(np.concatenate([taps @ steps for _, taps in step.chain]).astype(LONG))
    for ((_, length), taps), stride in zip(step.chain, line_strides, strict=True):
        scanned = length > _MAX_LINE and not packed
        for hop, count in [(1, length)] if scanned else chains.hops(length):
            spare = new_table() if spare is None else spare
            sweep = van_herk.Sweep(1, -(-valid // stride), stride, 0, length)
            valid -= (count - 1) * hop * stride
            if scanned:
                van_herk.running(table.view(key), spare.view(key), reading_by(Codec.of(key)), sweep)
            else:
                fold(table, spare, None, hop * stride, count, valid, False)
            table, spare = spare, table
        if len(taps):
            merge = results is not None
            if not merge:  # After the last stage, the spare table is free to take the results.
                results = (
                    spare if spare is not None and taps is step.chain[-1].taps else new_table()
                )
            fold(table, results, offsets[: len(taps)], 0, len(taps), wanted, merge)
            offsets = offsets[len(taps) :]
    layout.write(results, out, reading_of(step))
