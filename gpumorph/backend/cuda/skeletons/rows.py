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

WORD_BITS = 32  # of a word of the rows
_PIXEL_BITS = 8  # of a pixel of the mask
_BLOCK = 128  # threads. With more, a megapixel would not fill a large GPU.
TURNS = 2  # since two tables take turns. Each file that includes rows.cuh must be given this.

ROWS = struct(
    **longs("words length"),
    **ints("pitch height depth"),
    across=DIVISOR,
    down=DIVISOR,
    deep=DIVISOR,
)

_MODULE = Module("skeletons/packing.cu", (_PIXEL_BITS,), BLOCK=_BLOCK, TURNS=TURNS)
_PACK = _MODULE.kernel(
    "rows_pack",
    KEYS,  # mask
    Pointer(4),  # words
    ROWS,
)
_UNPACK = _MODULE.kernel(
    "rows_unpack",
    Pointer(4),  # words
    KEYS,  # mask
    ROWS,
)


class PackedRows:
    """A mask packed into rows of words, and the tiles that cover it.

    `core` is the shape of a tile without its halo. Tiles span the mask's last two or three axes,
    and any earlier axes are a batch.
    """

    def __init__(self, writer: Writer, mask: Buffer, core: tuple[int, ...]) -> None:
        batch = mask.shape[: -len(core)]
        spanned = mask.shape[-len(core) :]
        counts = [ceil_div(size, side) for size, side in zip(spanned, core, strict=True)]
        # A plane is a volume of depth 1.
        depth, height, length = (1, *spanned)[-3:]
        deep, down, across = (1, *counts)[-3:]
        pitch = ceil_div(length, WARP)

        self._shape = mask.shape
        self.words = Buffer(math.prod(mask.shape[:-1]) * pitch, "u4")
        self.tiles = math.prod(batch) * math.prod(counts)
        self.struct = pack(
            ROWS,
            words=self.words.size,
            length=length,
            pitch=pitch,
            height=height,
            depth=depth,
            across=divisor(across),
            down=divisor(down),
            deep=divisor(deep),
        )
        self._blocks = ceil_div(self.words.size, _BLOCK)
        writer.launch(
            _PACK, _PIXEL_BITS, self._blocks, mask, self.words, self.struct, block=(_BLOCK,)
        )

    def buffers(self, writer: Writer, period: int) -> list[Buffer]:
        """Return the counts of an `Unrest`, and the two tables, of which the first has the mask.

        At first every tile is restless, for the `period` of launches after which the rule repeats.
        """
        # The second table is cleared, since the tiles need not cover the ends of the last words.
        other = fill(writer, Buffer.like(self.words), 0)
        counts = fill(writer, Buffer(TURNS * (1 + self.tiles), INT), period)
        return [counts, self.words, other]

    def result(self, writer: Writer, table: Buffer) -> Buffer:
        """Return one of the tables as a mask."""
        out = Buffer(self._shape, bool)
        writer.launch(_UNPACK, _PIXEL_BITS, self._blocks, table, out, self.struct, block=(_BLOCK,))
        return out
