"""A pass of the distances within labels. `gpumorph.planning.labels.distances` explains it."""

import math

from gpumorph.backend.cuda.distance import transform
from gpumorph.backend.cuda.kernel import (
    ANY,
    INT,
    KEYS,
    LONG,
    Module,
    Pointer,
    blocks_for,
    longs,
    pack,
    struct,
)
from gpumorph.backend.cuda.program import Buffer, Writer
from gpumorph.backend.keys import bits_of, key_dtype
from gpumorph.planning.labels.distances import LabelPass

_COSTING = struct(**longs("size squared none weight"))
_MODULE = Module("labels/distances.cu", (32, 64))
_ENDS = _MODULE.kernel("labels_run_ends", ANY, Pointer(1), INT, LONG, LONG, LONG)
_COSTS = _MODULE.kernel("labels_run_costs", ANY, KEYS, Pointer("key", True), INT, _COSTING)


def run(writer: Writer, step: LabelPass, operands: list[Buffer], out: Buffer | None) -> Buffer:
    along = step.along._replace(result=None)
    labels = operands[0]
    so_far = None
    bits = 8 * along.store.itemsize
    blocks = blocks_for(labels.size)
    width = labels.itemsize
    if not along.first:
        so_far = transform.one_pass(writer, along, operands[1], None, False)[0]
    ends = Buffer(labels.shape, bool)
    span = math.prod(labels.shape[along.axis :])
    sizes = labels.size, span, span // labels.shape[along.axis]
    writer.launch(_ENDS, bits, blocks, labels, ends, width, *sizes)
    counting = along._replace(
        metric="cityblock", store=key_dtype(along.store), first=True, to_true=True
    )
    costs = transform.one_pass(writer, counting, ends, None, False)[0].view(along.store)
    costing = pack(
        _COSTING,
        size=labels.size,
        squared=along.metric == "euclidean",
        none=bits_of(along.none, along.store),
        weight=bits_of(along.weight, along.store) if along.store.kind == "f" else 0,
    )
    writer.launch(_COSTS, bits, blocks, labels, costs, so_far, width, costing)
    return transform.finished(writer, step.along, costs)
