"""The nearest label, through the codes of a distance transform."""

from gpumorph.backend.cuda import pointwise
from gpumorph.backend.cuda.distance import transform
from gpumorph.backend.cuda.kernel import KEYS, Module, Pointer, blocks_for, longs, pack, struct
from gpumorph.backend.cuda.program import Buffer, Writer
from gpumorph.planning.axes import strides
from gpumorph.planning.labels.expand import Expand, search
from gpumorph.planning.pointwise import BOOL, Pointwise

_CODES = struct(**longs("size count"), digits=(struct(**longs("length stride")), 8))
_FETCH = Module("labels/expand.cu").kernel(
    "labels_fetch", KEYS, Pointer(1), Pointer(8), KEYS, _CODES
)


def run(writer: Writer, step: Expand, operands: list[Buffer], out: Buffer | None) -> Buffer:
    labels = operands[0]
    nonzero = Pointwise(sources=(0,), dtype=BOOL, operation="nonzero")
    nearest = search(step, "cuda", labels.shape)
    steps = strides(labels.shape)
    mask = pointwise.run(writer, nonzero, operands, None)
    within, codes = transform.run(writer, nearest, [mask], None)
    digits = [(along.radix, steps[along.axis]) for along in nearest.passes]
    described = pack(_CODES, size=labels.size, count=len(digits), digits=digits)
    out = Buffer(labels.shape, labels.dtype)
    arguments = labels, within, codes, out, described
    writer.launch(_FETCH, 8 * labels.itemsize, blocks_for(labels.size), *arguments)
    return out
