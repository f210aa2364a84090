"""Reconstruction by labelling: union_find.cu explains it for masks, and merged.cu for grey."""

from gpumorph.backend.cuda.kernel import (
    INT,
    KEYS,
    LONG,
    WARP,
    Module,
    Pointer,
    blocks_for,
    pack,
    struct,
)
from gpumorph.backend.cuda.merges import CELLS, LINKS, Merges
from gpumorph.backend.cuda.padded import Field
from gpumorph.backend.cuda.program import Buffer, Writer
from gpumorph.planning.geodesic.steps import Reconstruct

_MAX_OFFSETS = 64  # as in union_find.cu

_INTS = Pointer(4)
_CELLS = struct(size=LONG, flows=INT)
_OFFSETS = struct(count=INT, all=(LONG, _MAX_OFFSETS))
_LABELLING = Module("geodesic/union_find.cu", (32, 64))
_START = _LABELLING.kernel("union_find_start", _INTS, _INTS, KEYS, _CELLS)
_LINK = _LABELLING.kernel("union_find_link", _INTS, KEYS, _CELLS, _OFFSETS)
_MARK = _LABELLING.kernel("union_find_mark", _INTS, _INTS, KEYS, _CELLS)
_MERGED = Module("geodesic/merged.cu")
_OFFER, _TAKE, _SPREAD = (
    _MERGED.kernel(f"merged_{name}", KEYS, KEYS, LINKS, CELLS)
    for name in ("offer", "take", "spread")
)


def label_bits(size: int) -> int:
    return 32 if size < 2**32 - 2 * WARP else 64


def run(writer: Writer, step: Reconstruct, operands: list[Buffer], out: Buffer | None) -> Buffer:
    is_mask = step.dtype.kind == "b"
    field = Field(writer, step, operands[0], operands[1], packed=is_mask)
    (_in_a_mask if is_mask else _in_levels)(writer, field)
    return field.result(writer)


def _in_levels(writer: Writer, field: Field) -> None:
    forest = Merges(writer, field)
    tables = field.keys, field.floors, forest.links
    forest.for_each_walk(_OFFER, *tables)
    forest.for_each_walk(_TAKE, *tables)
    forest.for_each_cell(_SPREAD, *tables)


def _in_a_mask(writer: Writer, field: Field) -> None:
    size = field.grid.size
    offsets = [n for n in field.grid.offsets.tolist() if n < 0]
    bits = label_bits(size)
    blocks = blocks_for(field.keys.size)
    flows = -1 in offsets
    parents = Buffer((field.keys.size * WARP >> flows) + 1, f"u{bits // 8}")
    cells = pack(_CELLS, size=size, flows=flows)
    writer.launch(_START, bits, blocks, field.keys, field.floors, parents, cells)
    for first in range(0, len(offsets), _MAX_OFFSETS):
        some = offsets[first : first + _MAX_OFFSETS]
        near = pack(_OFFSETS, count=len(some), all=some)
        writer.launch(_LINK, bits, blocks, field.floors, parents, cells, near)
    writer.launch(_MARK, bits, blocks, field.keys, field.floors, parents, cells)
