"""The winners of a window with heights. Each cell is offered to a piece of a row at once."""

import numpy as np

from gpumorph.backend.cpu import threads
from gpumorph.backend.cpu.kernel import Kernel, pack, record
from gpumorph.backend.cpu.kernels.constants import BYTES
from gpumorph.backend.cpu.kernels.gradients.constants import PARTS
from gpumorph.backend.cpu.native.declaration import ReadOnly
from gpumorph.backend.keys import Codec, bits_of, key_dtype
from gpumorph.integers import ceil_div
from gpumorph.planning.gradients.winners import COPIES, INDEX, Tilted

_PIECE = 1024  # pixels of a row, at most

_JOB = record(
    "length",  # of a row of the image
    "window_width",
    "piece",
    "room",  # the elements in each part of the scratch memory
    "last_reads",  # where the last axis's table starts among the reads
    "is_constant",  # whether the outside takes part, with the value "cval"
    "copy_mask",  # the bits of a pixel's index that choose its copy of the heights
    "sign_bit",  # flipped in each pixel if the highest wins, and else 0
    "cval",  # as bits
    "absent",  # the bits of the height that stands for no cell
    "least_key",  # Keys are clamped to this range, which leaves one key for all NaNs.
    "greatest_key",
    *Codec._fields,
)
_ROWS = Kernel(
    "gradients.tilted.rows",
    "in",  # the image
    "in",  # the heights
    ReadOnly(INDEX),  # for each cell of the window, the slot of its height
    ReadOnly(INDEX),  # the tables of `Tilted.reads`, one after the other
    ReadOnly(np.int64),  # for each axis but the last: two lengths, and the start of its table
    INDEX,  # the winners
    INDEX,  # the slots of the winning heights
    _JOB,
    "out",  # the scratch memory
    np.int64,  # the counter of the pieces that have been claimed
    int,  # the number of pieces
    int,  # how many pieces this call may claim
    widths=(4, 8),
    usual=(4,),
)


def run(step: Tilted, operands: list[np.ndarray], out: np.ndarray | None) -> tuple[np.ndarray, ...]:
    image = operands[0]
    window = step.window
    by = step.by
    real = step.real
    heights = operands[1] if step.is_given else step.heights

    reads_starts = np.cumsum([0, *map(len, step.reads)])[:-1]
    axes = np.column_stack([image.shape, window.shape, reads_starts])[:-1]
    length = image.shape[-1]
    window_width = window.shape[-1]
    room = _PIECE + window_width + BYTES

    codec = Codec.of(real, omit_nan=by.omit_nan)
    key_range = np.iinfo(key_dtype(real))
    job = pack(
        _JOB,
        length=length,
        window_width=window_width,
        piece=_PIECE,
        room=room,
        last_reads=reads_starts[-1],
        is_constant=by.mode == "constant",
        copy_mask=COPIES - 1 if step.is_given else 0,
        sign_bit=key_range.min if by.highest else 0,
        cval=bits_of(by.cval, real),
        absent=bits_of(-np.inf, real),
        least_key=max(codec.encode(-np.inf, real) - 1, key_range.min),
        greatest_key=min(codec.encode(np.inf, real) + 1, key_range.max),
        **codec._asdict(),
    )

    winners = np.empty(image.shape, INDEX)
    slots = np.empty(image.shape, INDEX)
    threads.run(
        _ROWS.compiled(real.itemsize),
        (image, heights, step.slots, np.concatenate(step.reads), axes, winners, slots, job),
        items=image.size // length * ceil_div(length, _PIECE),
        work=8 * image.nbytes * window.area,
        scratch=(PARTS * room, real),
    )
    if step.is_given:
        return winners, slots

    # A dilation adds its height, and an erosion subtracts it. With no winner, nothing is added.
    sign = 1 if by.highest else -1
    added = sign * np.append(heights, real.type(0))
    return winners, added.take(slots)
