"""The winners of a window with heights."""

import math
from typing import Any

import numpy as np

from gpumorph.backend.cuda.kernel import (
    ANY,
    DIVISOR,
    INT,
    KEYS,
    Module,
    Pointer,
    blocks_for,
    divisor,
    ints,
    longs,
    pack,
    struct,
)
from gpumorph.backend.cuda.program import Buffer, Writer
from gpumorph.backend.keys import bits_of
from gpumorph.planning.gradients.winners import Tilted

_INTS = Pointer(4)
_TILTING = struct(
    **longs("cval infinity"),
    **ints("size count rank rows highest omit is_constant is_given"),
    lengths=(DIVISOR, 8),
    sizes=(DIVISOR, 8),
    tables=(INT, 8),
)
_TILTED = Module("gradients/tilted.cu", (32, 64)).kernel(
    "winners_tilted", KEYS, KEYS, _INTS, _INTS, _INTS, ANY, _TILTING
)


def run(writer: Writer, step: Tilted, operands: list[Buffer], out: Buffer | None) -> Any:
    image = operands[0]
    by = step.by
    tilting = pack(
        _TILTING,
        cval=bits_of(by.cval, step.real),
        infinity=bits_of(np.inf, step.real),
        size=image.size,
        count=step.count,
        rank=len(image.shape),
        rows=math.prod(step.window.shape[:-1]),
        highest=by.highest,
        omit=by.omit_nan,
        is_constant=by.mode == "constant",
        is_given=step.is_given,
        lengths=[*map(divisor, image.shape)],
        sizes=[*map(divisor, step.window.shape)],
        tables=np.cumsum([0, *map(len, step.reads)])[:-1].tolist(),
    )
    heights = operands[1] if step.is_given else Buffer.holding(step.heights)
    tables = Buffer.holding(step.slots), Buffer.holding(np.concatenate(step.reads))
    results = Buffer(image.shape, step.dtype), Buffer(*step.extra(image.shape))
    arguments = image, heights, *tables, *results, tilting
    writer.launch(_TILTED, 8 * image.itemsize, blocks_for(image.size), *arguments)
    return results
