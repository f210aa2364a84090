"""The area opening; area.cu explains it. The host never waits."""

import numpy as np

from gpumorph.backend.cuda.kernel import INT, KEYS, LONG, WORDS, Module, Pointer, blocks_for
from gpumorph.backend.cuda.merges import CELLS, LINKS, Merges
from gpumorph.backend.cuda.padded import Field
from gpumorph.backend.cuda.pointwise import fill
from gpumorph.backend.cuda.program import Buffer, Writer
from gpumorph.planning.objects.area import AreaOpening

_INTS = Pointer(4)
_LENGTH = Pointer(8)
_SEARCHES = Pointer(16)
_MODULE = Module("objects/area.cu")
_SIZES = _MODULE.kernel("area_sizes", KEYS, LINKS, _INTS, _INTS, LONG, CELLS)
_HOMES = _MODULE.kernel("area_homes", KEYS, LINKS, _INTS, _INTS, KEYS, _INTS, WORDS, LONG, CELLS)
_START = _MODULE.kernel("area_searches", _INTS, _SEARCHES, _LENGTH, LONG, CELLS)
_COUNT = _MODULE.kernel("area_histograms", _INTS, KEYS, _INTS, _SEARCHES, _INTS, INT, INT, CELLS)
_NARROW = _MODULE.kernel("area_narrow", _SEARCHES, _LENGTH, _INTS, INT)
_FILL = _MODULE.kernel("area_fill", _INTS, KEYS, _INTS, _SEARCHES, WORDS, CELLS)


def run(writer: Writer, step: AreaOpening, operands: list[Buffer], out: Buffer | None) -> Buffer:
    image = operands[0]
    field = Field(writer, step, None, image)
    enough = min(step.min_size, image.size + 1)
    forest = Merges(writer, field)
    size = field.grid.size
    entries = field.keys
    sizes = fill(writer, Buffer(size, INT), 0)
    homes = Buffer(size, INT)
    forest.for_each_cell(_SIZES, field.floors, forest.links, sizes, homes, enough)

    counts = fill(writer, Buffer(size, INT), 0)
    gates = fill(writer, Buffer(size, LONG if field.bits == 64 else INT), field.wall)
    tables = sizes, homes, entries, counts, gates
    forest.for_each_cell(_HOMES, field.floors, forest.links, *tables, enough)

    # The larger the sets, the fewer the searches, and the more bins each can have.
    most = image.size // enough + 1
    widest = min(max(enough.bit_length(), 3), 8)
    searches = Buffer(most, np.complex128)
    length = fill(writer, Buffer(1, LONG), 0)
    forest.for_each_cell(_START, counts, searches, length, enough)
    bins = fill(writer, Buffer(most << widest, INT), 0)
    for left in range(field.bits, 0, -widest):
        bits = min(widest, left)
        forest.for_each_cell(_COUNT, homes, entries, counts, searches, bins, left - bits, bits)
        writer.launch(_NARROW, field.bits, blocks_for(most), searches, length, bins, bits)
    forest.for_each_cell(_FILL, homes, entries, counts, searches, gates)
    return field.result(writer)
