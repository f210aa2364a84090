"""Between an image and a table of its keys in global memory."""

import math
from collections.abc import Sequence

import numpy as np

from gpumorph.backend.cuda.image_structs import READING, ROWS, rows_of
from gpumorph.backend.cuda.kernel import (
    KEYS,
    LONG,
    WARP,
    WIDTHS,
    Module,
    Pointer,
    longs,
    pack,
    struct,
)
from gpumorph.backend.cuda.program import Buffer, Writer
from gpumorph.integers import ceil_div
from gpumorph.planning.axes import Axes, strides
from gpumorph.planning.gpu_work import Format

_WARPS = 4  # as in padding.cu

_AXIS = struct(**longs("length low extent stride table_stride"))
_LAYOUT = struct(rows=ROWS, **longs("low pitch strips rank"), axes=(_AXIS, 7))
_MODULE = Module("padding.cu", (1, *WIDTHS))
_ENTRIES = Pointer("entry")
_READ = _MODULE.kernel("table_read", KEYS, _ENTRIES, READING, _LAYOUT)
_WRITE = _MODULE.kernel("table_write", _ENTRIES, KEYS, READING, _LAYOUT, LONG)


class PaddedTable:
    """A table of `extents` in which the image starts `before` in.

    Along the last axis both are multiples of the pixels that are loaded together.
    """

    def __init__(
        self, axes: Axes, before: Sequence[int], extents: Sequence[int], bits: int
    ) -> None:
        self._axes = axes
        self._before = before
        self._extents = extents
        self._bits = bits
        self._lengths = axes.unfolded()[0]
        self._word = Format.of(bits).word
        self._entry = np.dtype(np.uint8 if bits == 1 else np.uint64 if bits == 64 else np.uint32)

    def _is_ragged(self, image: Buffer) -> bool:
        return bool(self._lengths[-1] % self._word or image.lead // image.itemsize % self._word)

    def _launching(self, image: Buffer, rows: int, strips: int) -> tuple[int, np.ndarray]:
        """Return the number of blocks, and the `Layout` struct."""
        lengths = self._lengths
        word = self._word
        lows = [-n for n in self._before]
        entries = [stride // word for stride in strides(list(self._extents))]
        axes = list(zip(lengths, lows, self._extents, strides(lengths), entries, strict=True))[:-1]
        reach = self._extents[-1] + lows[-1] - lengths[-1]
        layout = pack(
            _LAYOUT,
            rows=rows_of(self._axes, self._is_ragged(image), reach),
            low=lows[-1],
            pitch=self._extents[-1] // word,
            strips=strips,
            rank=len(axes),
            axes=axes,
        )
        return ceil_div(strips * ceil_div(rows, 8 if self._bits == 1 else 16), _WARPS), layout

    def read(self, writer: Writer, image: Buffer, table: Buffer, reading: np.ndarray) -> None:
        """Fill the table with the keys of the extended image."""
        *rows, length = self._extents
        blocks, layout = self._launching(
            image, math.prod(rows), ceil_div(length, (WARP - self._is_ragged(image)) * self._word)
        )
        arguments = image, table.view(self._entry), reading, layout
        writer.launch(_READ, self._bits, blocks, *arguments, block=(WARP * _WARPS,))

    def write(
        self, writer: Writer, table: Buffer, image: Buffer, reading: np.ndarray, origin: int = 0
    ) -> None:
        """Decode an image that starts `origin` elements into the table."""
        (*rows, length), ragged = self._lengths, self._is_ragged(image)
        strips = ceil_div(length + ragged * (self._word - 1), (WARP - ragged) * self._word)
        blocks, layout = self._launching(image, math.prod(rows), strips)
        arguments = table.view(self._entry), image, reading, layout, origin // self._word
        writer.launch(_WRITE, self._bits, blocks, *arguments, block=(WARP * _WARPS,))
