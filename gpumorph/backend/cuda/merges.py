"""The forest of the levels at which a table's cells become connected; merges.cuh explains it."""

import numpy as np

from gpumorph.backend.cuda import probes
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
# Each file that includes merges.cuh must be given this, for `each_walk`.
CELLS_FOR_A_LANE = 16
_CELLS_AT_ONCE = 8  # for which a thread reads a probe

# `jump` adds a launch of bounded hops for every 6 bits that the table's size has beyond 14. Such
# a launch gains only 5 bits for certain, but the last launch has no bound and does the rest.
_JUMP_FREE_BITS = 14
_BITS_PER_JUMP = 6
_BOUNDED_HOPS = 32
_UNBOUNDED_HOPS = 2**32 - 1

# The arrays, which merges.cu describes.
LINKS = Pointer(8)
_FLOORS = KEYS
_OFFSETS = Pointer(4)
_PROBES = Pointer(probes.DTYPE.itemsize)

CELLS = struct(wall=LONG, size=np.dtype(np.uint32))
_MODULE = Module(
    "merges.cu",
    CELLS_FOR_A_LANE=CELLS_FOR_A_LANE,
    CELLS_AT_ONCE=_CELLS_AT_ONCE,
    PROBES_IN_A_MASK=probes.IN_A_MASK,
)
_DESCEND = _MODULE.kernel("merges_descend", _FLOORS, LINKS, _OFFSETS, INT, CELLS)
_JUMP = _MODULE.kernel("merges_jump", LINKS, np.dtype(np.uint32), CELLS)
_CONNECT = _MODULE.kernel("merges_connect", _FLOORS, LINKS, _PROBES, INT, CELLS)


def jump(writer: Writer, bits: int, links: Buffer) -> None:
    """Lead each link straight to the end of its path.

    The blocks of a large launch do not all run at once, so the first blocks would walk long paths
    alone. A large table therefore first gets launches in which each link skips a bounded number of
    others. Each of those launches makes every link that many times as long.
    """
    cells = pack(CELLS, size=links.size, wall=0)
    blocks = blocks_for(links.size)
    bounded_launches = (links.size.bit_length() - _JUMP_FREE_BITS) // _BITS_PER_JUMP
    for _ in range(bounded_launches):
        writer.launch(_JUMP, bits, blocks, links, _BOUNDED_HOPS, cells)
    writer.launch(_JUMP, bits, blocks, links, _UNBOUNDED_HOPS, cells)


class Merges:
    """The forest of a field's floors. The field's neighbours must be symmetric."""

    def __init__(self, writer: Writer, field: Field) -> None:
        size = field.grid.size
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

        places = probes.around(field.grid)
        offsets = [probe.offset for probe in places if probe.neighbour_bit]
        # The spare entry keeps the array from being empty.
        held_offsets = Buffer.holding(np.array([*offsets, 0], INT))
        held_probes = Buffer.holding(probes.table(places))
        tables = field.floors, self.links
        self.for_each_cell(_DESCEND, *tables, held_offsets, len(offsets), at_once=_CELLS_AT_ONCE)
        jump(writer, field.bits, self.links)
        self.for_each_walk(_CONNECT, *tables, held_probes, len(places))

    def for_each_cell(self, kernel: Kernel, *arguments: object, at_once: int = 1) -> None:
        """Launch a kernel with a thread for so many cells. `Cells` is its last argument."""
        blocks = ceil_div(self._blocks, at_once)
        self._writer.launch(kernel, self._bits, blocks, *arguments, self._cells)

    def for_each_walk(self, kernel: Kernel, *arguments: object) -> None:
        """The same for a kernel that calls `each_walk`."""
        self.for_each_cell(kernel, *arguments, at_once=CELLS_FOR_A_LANE)
