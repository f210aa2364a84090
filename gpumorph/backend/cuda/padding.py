"""Moving an image into a table of its keys in global memory, and back; see padding.cu."""

import math
from collections.abc import Sequence

import numpy as np

from gpumorph.arrays import MAX_RANK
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
    word_bytes,
)
from gpumorph.backend.cuda.program import Buffer, Writer
from gpumorph.backend.cuda.work import Format
from gpumorph.integers import ceil_div
from gpumorph.planning.axes import Axes, strides

_WARPS = 4  # in a block
# The rows that one warp moves, of a packed mask and of any other image.
_MASK_ROWS = 8
_GREY_ROWS = 16

_AXIS = struct(**longs("length low extent stride table_stride"))
_LAYOUT = struct(rows=ROWS, **longs("low pitch strips rank"), axes=(_AXIS, MAX_RANK - 1))
_MODULE = Module(
    "padding.cu", (1, *WIDTHS), WARPS=_WARPS, MASK_ROWS=_MASK_ROWS, GREY_ROWS=_GREY_ROWS
)
_IMAGE = KEYS
_TABLE = Pointer("entry")
_READ = _MODULE.kernel("table_read", _IMAGE, _TABLE, READING, _LAYOUT)
_WRITE = _MODULE.kernel(
    "table_write",
    _TABLE,
    _IMAGE,
    READING,
    _LAYOUT,
    LONG,  # origin
)


class PaddedTable:
    """The shape of a table: its `extents`, and the margin `before` the image along each axis.

    Along the last axis, both are multiples of the pixels that are loaded together as one word.
    """

    def __init__(
        self, axes: Axes, before: Sequence[int], extents: Sequence[int], bits: int
    ) -> None:
        self._axes = axes
        self._before = before
        self._extents = extents
        self._bits = bits
        self._lengths, _, _ = axes.unfolded()
        self._word = Format.of(bits).word
        # What a word of the image becomes in the table. A mask's eight pixels become one byte.
        self._entry = np.dtype(np.uint8 if bits == 1 else f"u{word_bytes(bits)}")

    def read(self, writer: Writer, image: Buffer, table: Buffer, reading: np.ndarray) -> None:
        """Fill the table with the keys of the extended image."""
        *rows, length = self._extents
        strips = self._strips(image, length)
        blocks = self._blocks(math.prod(rows), strips)
        arguments = image, table.view(self._entry), reading, self._layout(image, strips)
        writer.launch(_READ, self._bits, blocks, *arguments, block=(WARP * _WARPS,))

    def write(
        self, writer: Writer, table: Buffer, image: Buffer, reading: np.ndarray, origin: int = 0
    ) -> None:
        """Decode an image that starts `origin` elements into the table."""
        *rows, length = self._lengths
        if self._is_ragged(image):
            length += self._word - 1  # A row may start this far into its first word.
        strips = self._strips(image, length)
        blocks = self._blocks(math.prod(rows), strips)
        layout = self._layout(image, strips)
        arguments = table.view(self._entry), image, reading, layout, origin // self._word
        writer.launch(_WRITE, self._bits, blocks, *arguments, block=(WARP * _WARPS,))

    def _is_ragged(self, image: Buffer) -> bool:
        """Tell whether some of the image's rows start in the middle of a word."""
        first_pixel = image.lead // image.itemsize
        return self._lengths[-1] % self._word != 0 or first_pixel % self._word != 0

    def _strips(self, image: Buffer, length: int) -> int:
        """Return the warps along a row. In ragged rows, one lane of each only passes pixels on."""
        lanes = WARP - 1 if self._is_ragged(image) else WARP
        return ceil_div(length, lanes * self._word)

    def _blocks(self, rows: int, strips: int) -> int:
        rows_per_warp = _MASK_ROWS if self._bits == 1 else _GREY_ROWS
        return ceil_div(strips * ceil_div(rows, rows_per_warp), _WARPS)

    def _layout(self, image: Buffer, strips: int) -> np.ndarray:
        """Return the `TableLayout` struct."""
        lengths = self._lengths
        lows = [-margin for margin in self._before]
        table_strides = [stride // self._word for stride in strides(list(self._extents))]
        *axes, _ = zip(lengths, lows, self._extents, strides(lengths), table_strides, strict=True)
        margin_after = self._extents[-1] - self._before[-1] - lengths[-1]
        return pack(
            _LAYOUT,
            rows=rows_of(self._axes, self._is_ragged(image), margin_after),
            low=lows[-1],
            pitch=self._extents[-1] // self._word,
            strips=strips,
            rank=len(axes),
            axes=axes,
        )
