"""A mask as rows of words; rows.cuh explains them."""

import math

from gpumorph.backend.cuda.kernel import (
    DIVISOR,
    INT,
    KEYS,
    WARP,
    Module,
    Pointer,
    divisor,
    ints,
    longs,
    pack,
    struct,
)
from gpumorph.backend.cuda.pointwise import fill
from gpumorph.backend.cuda.program import Buffer, Writer
from gpumorph.integers import ceil_div

BLOCK = 128  # as in packing.cu

_TILES = "across", "down", "deep"
ROWS = struct(
    **longs("words length"), **ints("pitch height depth"), **dict.fromkeys(_TILES, DIVISOR)
)
_MODULE = Module("skeletons/packing.cu", (8,))
_PACK = _MODULE.kernel("rows_pack", KEYS, Pointer(4), ROWS)
_UNPACK = _MODULE.kernel("rows_unpack", Pointer(4), KEYS, ROWS)


class PackedRows:
    """The last axes are spanned, one for each side of a tile's `core`."""

    def __init__(self, writer: Writer, mask: Buffer, core: tuple[int, ...]) -> None:
        rank = len(core)
        self._shape = mask.shape
        (depth, height, length) = (1, *mask.shape[-rank:])[-3:]
        pitch = ceil_div(length, WARP)
        self.words = Buffer(math.prod(mask.shape[:-1]) * pitch, "u4")
        sizes = {"length": length, "pitch": pitch, "height": height, "depth": depth}
        counts = [ceil_div(n, side) for n, side in zip(mask.shape[-rank:], core, strict=True)]
        tiles = dict(zip(_TILES, map(divisor, [*counts[::-1], 1]), strict=False))
        self.tiles = math.prod((*mask.shape[:-rank], *counts))
        self.struct = pack(ROWS, words=self.words.size, **sizes, **tiles)
        self.blocks = ceil_div(self.words.size, BLOCK)
        writer.launch(_PACK, 8, self.blocks, mask, self.words, self.struct, block=(BLOCK,))

    def buffers(self, writer: Writer, period: int) -> list[Buffer]:
        """Return the counts of an `Unrest`, and the two tables, of which the first has the mask."""
        # Tiles need not cover the ends of the last words.
        other = fill(writer, Buffer.like(self.words), 0)
        counts = fill(writer, Buffer(2 + 2 * self.tiles, INT), period)
        return [counts, self.words, other]

    def result(self, writer: Writer, table: Buffer) -> Buffer:
        out = Buffer(self._shape, bool)
        writer.launch(_UNPACK, 8, self.blocks, table, out, self.struct, block=(BLOCK,))
        return out
