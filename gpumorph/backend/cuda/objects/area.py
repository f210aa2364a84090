"""The area opening, by a labelling for each bit; area.cu explains it. The host never waits."""

import numpy as np

from gpumorph import arrays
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
from gpumorph.backend.cuda.objects import forest, select
from gpumorph.backend.cuda.objects.forest import PAIRS, SHAPE
from gpumorph.backend.cuda.program import Buffer, Writer
from gpumorph.backend.keys import Codec, bits_of, key_dtype
from gpumorph.planning.objects.area import AreaOpening
from gpumorph.planning.objects.step import Objects

_ORDER = struct(**longs("magnitude infinity flip bottom"))
_MODULE = Module("objects/area.cu", (32, 64))
_PROPOSE = _MODULE.kernel(
    "area_propose", ANY, Pointer("any", True), ANY, ANY, INT, INT, LONG, _ORDER
)
_TOUCH = _MODULE.kernel("area_touch", ANY, PAIRS, KEYS, KEYS, Pointer(8), INT, LONG, SHAPE)


def run(writer: Writer, step: AreaOpening, operands: list[Buffer], out: Buffer | None) -> Buffer:
    image, key, kept = operands[0], key_dtype(step.dtype), None
    blocks, so_far, order = blocks_for(image.size), Buffer(image.shape, key), _order(step.dtype)
    small = Objects(
        sources=(0,),
        dtype=key,
        operation="small",
        members="values",
        window=step.window,
        batch=step.batch,
        amount=min(step.min_size, image.size + 1),
    )
    near = forest.with_flat(small.offsets, image.shape), len(small.offsets)
    for bit in range(8 * image.itemsize - 1, -2, -1):
        candidates = Buffer(image.shape, key if bit >= 0 else step.dtype)
        sizes = bit, image.itemsize, image.size, order
        writer.launch(_PROPOSE, 32, blocks, image, kept, so_far, candidates, *sizes)
        if bit >= 0:
            words, numbers, _ = forest.number(writer, small, candidates)
            table = select.tabulated(writer, small, candidates, words, numbers)
            arguments = so_far, words, numbers, table, *near, small.amount
            writer.launch(
                _TOUCH, 8 * numbers.itemsize, blocks, *arguments, forest.shape_of(small, so_far)
            )
            kept = select.cleared(writer, small, candidates, words, numbers, table)
    return candidates


def _order(dtype: np.dtype) -> np.ndarray:
    floats, sign = dtype.kind == "f", np.iinfo(key_dtype(dtype)).min
    codec = Codec(-sign - 1 if floats else 0, 0 if dtype.kind == "u" else sign, 0)
    infinity = bits_of(np.inf, dtype) if floats else 0
    bottom = codec.encode(arrays.limits(dtype)[0], dtype)
    return pack(
        _ORDER, magnitude=codec.magnitude, infinity=infinity, flip=codec.flip, bottom=bottom
    )
