"""The winners of a window with heights."""

import math

import numpy as np

from gpumorph.arrays import MAX_RANK
from gpumorph.backend.cuda.kernel import (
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
    **ints("size count copies rank rows highest omit is_constant is_given"),
    image_size=DIVISOR,
    sets=DIVISOR,
    lengths=(DIVISOR, MAX_RANK),
    sizes=(DIVISOR, MAX_RANK),
    tables=(INT, MAX_RANK),
)
_TILTED = Module("gradients/tilted.cu", (32, 64)).kernel(
    "winners_tilted",
    KEYS,  # image
    KEYS,  # heights
    _INTS,  # cells
    _INTS,  # reads
    _INTS,  # winners
    Pointer("any", optional=True),  # seconds
    _TILTING,
)


def run(
    writer: Writer, step: Tilted, operands: list[Buffer], out: Buffer | None
) -> Buffer | tuple[Buffer, Buffer]:
    """Return each pixel's winner, and unless the window is flat, its height or that one's index."""
    image = operands[0]
    by = step.by
    heights = operands[1] if step.is_given else Buffer.holding(step.heights)
    table_starts = np.cumsum([0, *map(len, step.reads)])[:-1]
    tilting = pack(
        _TILTING,
        cval=bits_of(by.cval, step.real),
        infinity=bits_of(np.inf, step.real),
        size=image.size,
        count=step.count,
        copies=by.copies,
        rank=len(image.shape),
        rows=math.prod(step.window.shape[:-1]),
        highest=by.highest,
        omit=by.omit_nan,
        is_constant=by.mode == "constant",
        is_given=step.is_given,
        image_size=divisor(step.size),
        sets=divisor(heights.size // step.count),
        lengths=[*map(divisor, image.shape)],
        sizes=[*map(divisor, step.window.shape)],
        tables=table_starts.tolist(),
    )

    cells = Buffer.holding(step.slots)
    reads = Buffer.holding(np.concatenate(step.reads))
    winners = Buffer(image.shape, step.dtype)
    extra = step.extra(image.shape)
    seconds = None if extra is None else Buffer(*extra)
    bits = 8 * image.itemsize
    blocks = blocks_for(image.size)
    writer.launch(_TILTED, bits, blocks, image, heights, cells, reads, winners, seconds, tilting)
    return winners if seconds is None else (winners, seconds)
