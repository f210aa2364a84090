"""A mask as rows of words; rows.cuh explains them."""

import math

from gpumorph.backend.cuda.kernel import KEYS, WARP, Module, Pointer, ints, longs, pack, struct
from gpumorph.backend.cuda.program import Buffer, Writer

BLOCK = 128  # as in rows.cuh

ROWS = struct(**longs("words length"), **ints("pitch height depth"))
_MODULE = Module("skeletons/packing.cu", (8,))
_PACK = _MODULE.kernel("rows_pack", KEYS, Pointer(4), ROWS)
_UNPACK = _MODULE.kernel("rows_unpack", Pointer(4), KEYS, ROWS)


class Rows:
    """The last `rank` axes are spanned."""

    def __init__(self, writer: Writer, mask: Buffer, rank: int) -> None:
        self._shape, (depth, height, length) = mask.shape, (1, *mask.shape[-rank:])[-3:]
        pitch = -(-length // WARP)
        self.words = Buffer(math.prod(mask.shape[:-1]) * pitch, "u4")
        sizes = {"length": length, "pitch": pitch, "height": height, "depth": depth}
        self.struct = pack(ROWS, words=self.words.size, **sizes)
        self.blocks = -(-self.words.size // BLOCK)
        writer.launch(_PACK, 8, self.blocks, mask, self.words, self.struct, block=(BLOCK,))

    def result(self, writer: Writer) -> Buffer:
        out = Buffer(self._shape, bool)
        writer.launch(_UNPACK, 8, self.blocks, self.words, out, self.struct, block=(BLOCK,))
        return out
