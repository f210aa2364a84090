"""The winners of a window with heights. Each cell is offered to a piece of a row at once."""

import numpy as np

from gpumorph.backend.cpu import threads
from gpumorph.backend.cpu.kernel import Kernel, pack, record
from gpumorph.backend.cpu.kernels.constants import BYTES
from gpumorph.backend.cpu.native.declaration import ReadOnly
from gpumorph.backend.keys import Codec, bits_of, key_dtype
from gpumorph.integers import ceil_div
from gpumorph.planning.gradients.winners import COPIES, INDEX, Tilted

_PIECE = 1024
_JOB = record(
    *("length", "wide", "piece", "room", "last", "is_constant", "copy_mask"),
    *("sign", "cval", "absent", "least", "most", *Codec._fields),
)
_ROWS = Kernel(
    "gradients.tilted.rows",
    "in",
    "in",
    *map(ReadOnly, (INDEX, INDEX, np.int64)),
    *(INDEX, INDEX, _JOB, "out", np.int64, int, int),
    widths=(4, 8),
    usual=(4,),
)


def run(step: Tilted, operands: list[np.ndarray], out: np.ndarray | None) -> tuple[np.ndarray, ...]:
    image = operands[0]
    window = step.window
    by = step.by
    heights = operands[1] if step.is_given else step.heights
    sign = -1 if by.highest else 1
    tables = np.cumsum([0, *map(len, step.reads)])[:-1]
    axes = np.column_stack([image.shape, window.shape, tables])[:-1]
    length = image.shape[-1]
    wide = window.shape[-1]
    real = step.real
    room = _PIECE + wide + BYTES
    codec = Codec.of(real, omit_nan=by.omit_nan)
    ends = np.iinfo(key_dtype(real))
    job = pack(
        _JOB,
        length=length,
        wide=wide,
        piece=_PIECE,
        room=room,
        last=tables[-1],
        is_constant=by.mode == "constant",
        copy_mask=(COPIES - 1) * step.is_given,
        sign=ends.min * by.highest,
        cval=bits_of(by.cval, real),
        absent=bits_of(-np.inf, real),
        least=max(codec.encode(-np.inf, real) - 1, ends.min),
        most=min(codec.encode(np.inf, real) + 1, ends.max),
        **codec._asdict(),
    )
    winners = np.empty(image.shape, INDEX)
    slots = np.empty(image.shape, INDEX)
    given = image, heights, step.slots, np.concatenate(step.reads), axes
    threads.run(
        _ROWS.compiled(real.itemsize),
        (*given, winners, slots, job),
        items=image.size // length * ceil_div(length, _PIECE),
        work=8 * image.nbytes * window.area,
        scratch=(5 * room, real),
    )
    if step.is_given:
        return winners, slots
    return winners, (-sign * np.append(heights, step.real.type(0))).take(slots)
