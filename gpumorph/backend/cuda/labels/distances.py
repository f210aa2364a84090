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
_ENDS = _MODULE.kernel(
    "labels_run_ends",
    ANY,  # labels
    Pointer(1),  # ends
    INT,  # width
    LONG,  # size
    LONG,  # span
    LONG,  # inner
)
_COSTS = _MODULE.kernel(
    "labels_run_costs",
    ANY,  # labels
    KEYS,  # steps
    Pointer("key", optional=True),  # so_far
    INT,  # width
    _COSTING,
)


def run(writer: Writer, step: LabelPass, operands: list[Buffer], out: Buffer | None) -> Buffer:
    """Return the lesser of the earlier costs' envelope and the cost of leaving the pixel's run."""
    labels = operands[0]
    along = step.along._replace(result=None)  # Costs become distances only at the end.
    bits = 8 * along.store.itemsize
    blocks = blocks_for(labels.size)

    so_far = None
    if not along.first:
        so_far, _ = transform.one_pass(writer, along, operands[1], codes=None, owned=False)

    ends = Buffer(labels.shape, bool)
    span = math.prod(labels.shape[along.axis :])
    inner = span // labels.shape[along.axis]
    writer.launch(_ENDS, bits, blocks, labels, ends, labels.itemsize, labels.size, span, inner)

    # A first pass in integers counts the steps to the nearest end of a run.
    counting = along._replace(
        metric="cityblock", store=key_dtype(along.store), first=True, to_true=True
    )
    steps, _ = transform.one_pass(writer, counting, ends, codes=None, owned=False)

    costs = steps.view(along.store)
    costing = pack(
        _COSTING,
        size=labels.size,
        squared=along.metric == "euclidean",
        none=bits_of(along.none, along.store),
        weight=bits_of(along.weight, along.store) if along.store.kind == "f" else 0,
    )
    writer.launch(_COSTS, bits, blocks, labels, costs, so_far, labels.itemsize, costing)
    return transform.finished(writer, step.along, costs)
