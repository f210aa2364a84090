"""The nearest label, through the codes of a distance transform."""

from gpumorph.arrays import MAX_RANK
from gpumorph.backend.cuda import pointwise
from gpumorph.backend.cuda.distance import transform
from gpumorph.backend.cuda.kernel import KEYS, Module, Pointer, blocks_for, longs, pack, struct
from gpumorph.backend.cuda.offer import OFFER
from gpumorph.backend.cuda.program import Buffer, Writer
from gpumorph.planning.axes import strides
from gpumorph.planning.labels.expand import Expand, search
from gpumorph.planning.pointwise import BOOL, Pointwise

_DIGIT = struct(**longs("length stride"))
_CODES = struct(**longs("size count"), digits=(_DIGIT, MAX_RANK))
_FETCH = Module("labels/expand.cu").kernel(
    "labels_fetch",
    KEYS,  # labels
    Pointer(1),  # within
    Pointer(8),  # codes
    KEYS,  # out
    _CODES,
)


def run(writer: Writer, step: Expand, operands: list[Buffer], out: Buffer | None) -> Buffer:
    """Find each pixel's nearest labelled pixel, and fetch its label if it is near enough."""
    labels = operands[0]
    nonzero = Pointwise(sources=(0,), dtype=BOOL, operation="nonzero")
    mask = pointwise.run(writer, nonzero, operands, None)
    nearest = search(step, OFFER.passes, labels.shape)
    within, codes = transform.run(writer, nearest, [mask], None)

    label_strides = strides(labels.shape)
    digits = [(along.radix, label_strides[along.axis]) for along in nearest.passes]
    coding = pack(_CODES, size=labels.size, count=len(digits), digits=digits)
    out = Buffer(labels.shape, labels.dtype)
    blocks = blocks_for(labels.size)
    writer.launch(_FETCH, 8 * labels.itemsize, blocks, labels, within, codes, out, coding)
    return out
