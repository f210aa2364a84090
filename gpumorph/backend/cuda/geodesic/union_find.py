"""Reconstruction by labelling: union_find.cu explains it for masks, and merged.cu for grey."""

from gpumorph.backend.cuda.kernel import (
    INT,
    KEYS,
    LONG,
    Module,
    Pointer,
    blocks_for,
    pack,
    struct,
)
from gpumorph.backend.cuda.merges import CELLS, CELLS_FOR_A_LANE, LINKS, Merges
from gpumorph.backend.cuda.padded import Field
from gpumorph.backend.cuda.program import Buffer, Writer
from gpumorph.planning.geodesic.steps import Reconstruct

_MAX_OFFSETS = 64  # that one launch links
_WORD_CELLS = 32  # in a word of a packed mask

# The arrays for masks, which union_find.cu describes.
_MARKER = Pointer(4)
_MASK = Pointer(4)
_PARENTS = KEYS  # In that module, the variant's width is that of a label.

_MASK_CELLS = struct(size=LONG, flows=INT)
_OFFSETS = struct(count=INT, all=(LONG, _MAX_OFFSETS))
_FOR_MASKS = Module(
    "geodesic/union_find.cu", (32, 64), MAX_OFFSETS=_MAX_OFFSETS, WORD_CELLS=_WORD_CELLS
)
_START = _FOR_MASKS.kernel("union_find_start", _MARKER, _MASK, _PARENTS, _MASK_CELLS)
_LINK = _FOR_MASKS.kernel("union_find_link", _MASK, _PARENTS, _MASK_CELLS, _OFFSETS)
_MARK = _FOR_MASKS.kernel("union_find_mark", _MARKER, _MASK, _PARENTS, _MASK_CELLS)

_FLOORS = KEYS
_FOR_GREY = Module("geodesic/merged.cu", CELLS_FOR_A_LANE=CELLS_FOR_A_LANE)
_OFFER = _FOR_GREY.kernel("merged_offer", KEYS, _FLOORS, LINKS, CELLS)
_TAKE = _FOR_GREY.kernel("merged_take", KEYS, _FLOORS, LINKS, CELLS)
_SPREAD = _FOR_GREY.kernel("merged_spread", KEYS, _FLOORS, LINKS, CELLS)


def label_bits(size: int) -> int:
    """Return the width of the labels for a table of this many cells, rounded up to whole words."""
    return 32 if size < 2**32 - 2 * _WORD_CELLS else 64


def run(writer: Writer, step: Reconstruct, operands: list[Buffer], out: Buffer | None) -> Buffer:
    """Reconstruct in a fixed number of launches. The connectivity must be symmetric."""
    is_mask = step.dtype.kind == "b"
    field = Field(writer, step, operands[0], operands[1], packed=is_mask)
    if is_mask:
        _reconstruct_mask(writer, field)
    else:
        _reconstruct_grey(writer, field)
    return field.result(writer)


def _reconstruct_grey(writer: Writer, field: Field) -> None:
    forest = Merges(writer, field)
    tables = field.keys, field.floors, forest.links
    forest.for_each_walk(_OFFER, *tables)
    forest.for_each_walk(_TAKE, *tables)
    forest.for_each_cell(_SPREAD, *tables)


def _reconstruct_mask(writer: Writer, field: Field) -> None:
    size = field.grid.size
    words = field.keys.size
    bits = label_bits(size)
    blocks = blocks_for(words)
    earlier = [offset for offset in field.grid.offsets.tolist() if offset < 0]

    # If each cell is connected with the next, at most every second cell starts a run.
    flows = -1 in earlier
    labels_per_word = _WORD_CELLS // 2 if flows else _WORD_CELLS
    parents = Buffer(1 + words * labels_per_word, f"u{bits // 8}")  # Label 0 is the marker's.
    cells = pack(_MASK_CELLS, size=size, flows=flows)

    writer.launch(_START, bits, blocks, field.keys, field.floors, parents, cells)
    for first in range(0, len(earlier), _MAX_OFFSETS):
        some = earlier[first : first + _MAX_OFFSETS]
        offsets = pack(_OFFSETS, count=len(some), all=some)
        writer.launch(_LINK, bits, blocks, field.floors, parents, cells, offsets)
    writer.launch(_MARK, bits, blocks, field.keys, field.floors, parents, cells)
