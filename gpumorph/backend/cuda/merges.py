"""The forest of the levels at which a table's cells become connected; merges.cuh explains it."""

from typing import Any

import numpy as np

from gpumorph.backend.cuda.kernel import (
    INT,
    KEYS,
    LONG,
    Kernel,
    Module,
    Pointer,
    blocks_for,
    pack,
    struct,
)
from gpumorph.backend.cuda.padded import Field
from gpumorph.backend.cuda.program import Buffer, Writer
from gpumorph.integers import ceil_div

MAX_CELLS = 2**32 - 2**13  # so that each thread's number fits 32 bits
_HOPS = 32
_CELLS_FOR_A_LANE = 16  # as in merges.cuh

LINKS = Pointer(8)
CELLS = struct(wall=LONG, size=np.dtype(np.uint32))
_MODULE = Module("merges.cu")
_DESCEND = _MODULE.kernel("merges_descend", KEYS, LINKS, Pointer(4), INT, CELLS)
_JUMP = _MODULE.kernel("merges_jump", LINKS, np.dtype(np.uint32), CELLS)
_CONNECT = _MODULE.kernel("merges_connect", KEYS, LINKS, Pointer(4), INT, CELLS)


def jump(writer: Writer, bits: int, links: Buffer) -> None:
    """Lead each link straight to the end of its path.

    The blocks of a large launch do not all run at once, so the first would walk long paths alone.
    Each launch before the last makes every link so many times as long instead.
    """
    cells = pack(CELLS, size=links.size, wall=0)
    for most in [_HOPS] * ((links.size.bit_length() - 14) // 6) + [2**32 - 1]:
        writer.launch(_JUMP, bits, blocks_for(links.size), links, most, cells)


class Merges:
    """The forest of a field's floors. The field's neighbours must be symmetric."""

    def __init__(self, writer: Writer, field: Field) -> None:
        size = field.grid.size
        offsets = np.sort(field.grid.offsets[field.grid.offsets < 0])
        if size > MAX_CELLS:
            raise ValueError(
                f"with its margin the image has {size} pixels, and on a GPU this operator takes at "
                f"most {MAX_CELLS}; give it as a Dask array"
            )
        self._writer = writer
        self._bits = field.bits
        self._blocks = blocks_for(size)
        self._cells = pack(CELLS, size=size, wall=field.wall)
        self.links = Buffer(size, LONG)
        near = Buffer.holding(np.append(offsets, 0).astype(INT))
        self.for_each_cell(_DESCEND, field.floors, self.links, near, len(offsets))
        jump(writer, field.bits, self.links)
        self.for_each_walk(_CONNECT, field.floors, self.links, near, len(offsets))

    def for_each_cell(self, kernel: Kernel, *arguments: Any) -> None:
        self._writer.launch(kernel, self._bits, self._blocks, *arguments, self._cells)

    def for_each_walk(self, kernel: Kernel, *arguments: Any) -> None:
        blocks = ceil_div(self._blocks, _CELLS_FOR_A_LANE)
        self._writer.launch(kernel, self._bits, blocks, *arguments, self._cells)
