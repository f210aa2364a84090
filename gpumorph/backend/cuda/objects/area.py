"""The area opening; area.cu explains it. The host never waits."""

import numpy as np

from gpumorph.backend.cuda.kernel import INT, KEYS, LONG, WORDS, Module, Pointer, blocks_for
from gpumorph.backend.cuda.merges import CELLS, CELLS_FOR_A_LANE, LINKS, Merges
from gpumorph.backend.cuda.padded import Field
from gpumorph.backend.cuda.pointwise import fill
from gpumorph.backend.cuda.program import Buffer, Writer
from gpumorph.planning.objects.area import AreaOpening

# The bounds on the bits of a digit. A search's histogram has a bin for each value of a digit.
_LEAST_DIGIT_BITS = 3
_MOST_DIGIT_BITS = 8

_INTS = Pointer(4)
_LENGTH = Pointer(8)
_SEARCH_DTYPE = np.dtype(np.complex128)  # stands for the 16 bytes of a `Search`
_SEARCHES = Pointer(_SEARCH_DTYPE.itemsize)

_MODULE = Module(
    "objects/area.cu", CELLS_FOR_A_LANE=CELLS_FOR_A_LANE, SEARCH_BYTES=_SEARCH_DTYPE.itemsize
)
_SIZES = _MODULE.kernel(
    "area_sizes",
    KEYS,  # floors
    LINKS,
    _INTS,  # sizes
    _INTS,  # homes
    LONG,  # enough
    CELLS,
)
_HOMES = _MODULE.kernel(
    "area_homes",
    KEYS,  # floors
    LINKS,
    _INTS,  # sizes
    _INTS,  # homes
    KEYS,  # entries
    _INTS,  # counts
    WORDS,  # gates
    LONG,  # enough
    CELLS,
)
_START = _MODULE.kernel(
    "area_searches",
    _INTS,  # counts
    _SEARCHES,
    _LENGTH,
    LONG,  # enough
    CELLS,
)
_COUNT = _MODULE.kernel(
    "area_histograms",
    _INTS,  # homes
    KEYS,  # entries
    _INTS,  # numbers
    _SEARCHES,
    _INTS,  # bins
    INT,  # shift
    INT,  # bits
    CELLS,
)
_NARROW = _MODULE.kernel(
    "area_narrow",
    _SEARCHES,
    _LENGTH,
    _INTS,  # bins
    INT,  # bits
)
_FILL = _MODULE.kernel(
    "area_fill",
    _INTS,  # homes
    KEYS,  # entries
    _INTS,  # numbers
    _SEARCHES,
    WORDS,  # gates
    CELLS,
)


def run(writer: Writer, step: AreaOpening, operands: list[Buffer], out: Buffer | None) -> Buffer:
    """Find each cell's home, then the level at which each home is large, and fill up to there."""
    image = operands[0]
    field = Field(writer, step, None, image)
    forest = Merges(writer, field)
    enough = min(step.min_size, image.size + 1)
    size = field.grid.size

    sizes = fill(writer, Buffer(size, INT), 0)
    homes = Buffer(size, INT)
    forest.for_each_cell(_SIZES, field.floors, forest.links, sizes, homes, enough)

    entries = field.keys
    counts = fill(writer, Buffer(size, INT), 0)
    gates = fill(writer, Buffer(size, LONG if field.bits == 64 else INT), field.wall)
    forest.for_each_cell(
        _HOMES, field.floors, forest.links, sizes, homes, entries, counts, gates, enough
    )

    most_searches = image.size // enough + 1
    searches = Buffer(most_searches, _SEARCH_DTYPE)
    length = fill(writer, Buffer(1, LONG), 0)
    forest.for_each_cell(_START, counts, searches, length, enough)
    numbers = counts  # The kernel has put the number of each home's search in place of its count.

    # The larger the sets, the fewer the searches, and the more bins each search can have.
    digit_bits = min(max(enough.bit_length(), _LEAST_DIGIT_BITS), _MOST_DIGIT_BITS)
    bins = fill(writer, Buffer(most_searches << digit_bits, INT), 0)
    for bits_left in range(field.bits, 0, -digit_bits):
        bits = min(digit_bits, bits_left)
        shift = bits_left - bits
        forest.for_each_cell(_COUNT, homes, entries, numbers, searches, bins, shift, bits)
        writer.launch(_NARROW, field.bits, blocks_for(most_searches), searches, length, bins, bits)

    forest.for_each_cell(_FILL, homes, entries, numbers, searches, gates)
    return field.result(writer)
