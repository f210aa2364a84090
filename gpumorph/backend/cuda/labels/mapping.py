"""Mapping labels, through a hash table."""

import numpy as np

from gpumorph import arrays
from gpumorph.arrays import Array
from gpumorph.backend.cuda import pointwise
from gpumorph.backend.cuda.kernel import ANY, KEYS, LONG, Module, Pointer, blocks_for, pack, struct
from gpumorph.backend.cuda.program import Buffer, Writer
from gpumorph.backend.shared import lookup
from gpumorph.planning.labels.mapping import MapLabels

_LOOKUP = struct(**dict.fromkeys(lookup.FIELDS, LONG))
_MAP = Module("labels/mapping.cu").kernel(
    "labels_map",
    ANY,  # labels
    Pointer(8),  # keys
    KEYS,  # values
    Pointer("key", optional=True),  # out
    Pointer(4, optional=True),  # refused
    LONG,  # size
    _LOOKUP,
)


def run(writer: Writer, step: MapLabels, operands: list[Buffer], out: Buffer | None) -> Buffer:
    """Look each label up. If one might be refused, look for such before anything is written."""
    labels = operands[0]
    table = lookup.table_for(step)
    slots = Buffer.holding(table.keys), Buffer.holding(table.values)
    fields = pack(_LOOKUP, **table.fields)

    def launch(result: Buffer | None, refused: Buffer | None) -> None:
        bits = 8 * step.dtype.itemsize
        arguments = labels, *slots, result, refused, labels.size, fields
        writer.launch(_MAP, bits, blocks_for(labels.size), *arguments)

    def raise_if_set(flags: tuple[Array, ...]) -> None:
        if arrays.to_numpy(flags[0]).any():
            raise step.refusal()

    if step.may_refuse:
        flag = pointwise.fill(writer, Buffer(1, np.int32), 0)
        launch(None, flag)
        writer.call(raise_if_set, flag)
    out = Buffer(labels.shape, step.dtype)
    launch(out, None)
    return out
