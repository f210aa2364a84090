"""Basins on the device; basins.cu explains them."""

import functools
from typing import Any

import numpy as np

from gpumorph.backend.cuda.compare import KIND, kind_of
from gpumorph.backend.cuda.kernel import (
    ANY,
    INT,
    KEYS,
    LONG,
    Kernel,
    Module,
    Pointer,
    blocks_for,
    blocks_over,
    longs,
    pack,
    struct,
)
from gpumorph.backend.cuda.padded import until_stable
from gpumorph.backend.cuda.pointwise import fill
from gpumorph.backend.cuda.program import Buffer, Writer
from gpumorph.backend.shared.margins import Margins
from gpumorph.planning.watershed.step import Basins

_TURNS = 6  # as in basins.cu
_CELLS_FOR_A_THREAD = 16  # in a wave. The host does not know a queue's length, and most are short.

_FRAME = struct(
    **longs("size cells rank width flip neighbours"), lengths=(LONG, 8), margins=(LONG, 8)
)
_LONGS, _INTS, _MAYBE = Pointer(8), Pointer(4), Pointer("any", True)
_WAVE = _LONGS, ANY, _LONGS, INT, INT, _FRAME
_MODULE = Module("watershed/basins.cu", COUNTER=(32, 64))
_READ = _MODULE.kernel(
    "basins_read", KEYS, ANY, Pointer(1, True), _MAYBE, KEYS, ANY, ANY, _FRAME, KIND
)
_START = _MODULE.kernel("basins_start", KEYS, ANY, _LONGS, ANY, _LONGS, _FRAME)
_STEPS = _MODULE.kernel("basins_steps", KEYS, ANY, _INTS, *_WAVE)
_CHOOSE = _MODULE.kernel("basins_choose", KEYS, ANY, ANY, _INTS, _LONGS, ANY, _LONGS, _FRAME)
_LABELS = _MODULE.kernel("basins_labels", KEYS, ANY, ANY, _INTS, *_WAVE)
_WRITE = _MODULE.kernel(
    "basins_write", KEYS, ANY, ANY, ANY, _MAYBE, _LONGS, ANY, _MAYBE, INT, _FRAME
)


def run(writer: Writer, step: Basins, operands: list[Buffer], out: Buffer | None) -> Any:
    image, markers, inside, known = [*operands, None, None][:4]
    assert image is not None
    assert markers is not None
    margins, variant = (
        Margins(image.shape, step.window),
        (8 * image.itemsize, 8 * step.counter.itemsize),
    )
    frame = pack(
        _FRAME,
        size=image.size,
        cells=margins.size,
        rank=len(image.shape),
        width=0 if step.dtype.kind == "b" else markers.itemsize,
        flip={"u": -(1 << 8 * markers.itemsize - 1), "b": 126}.get(step.dtype.kind, 0),
        neighbours=len(margins.offsets),
        lengths=list(image.shape),
        margins=margins.reach,
    )
    levels, steps, labels = (
        Buffer(margins.size, t) for t in (image.dtype, step.counter, step.dtype)
    )
    flags, queues = (
        fill(writer, Buffer(margins.size, INT), 0),
        Buffer(2 * margins.size, step.counter),
    )
    offsets, blocks = Buffer.holding(np.append(margins.offsets, 0)), blocks_for(margins.size)

    def flood(first: Kernel, listing: tuple[Buffer, ...], wave: Kernel, *tables: Buffer) -> None:
        lengths = fill(writer, Buffer(3, LONG), 0)
        writer.launch(first, variant, blocks, *listing, offsets, queues, lengths, frame)
        write = functools.partial(_wave, wave, variant, frame)
        pending = [turn % 3 for turn in range(_TURNS)]
        until_stable(writer, write, [lengths, *tables, offsets, queues], pending)

    given = image, markers, inside, known
    writer.launch(
        _READ, variant, blocks, *given, levels, steps, labels, frame, kind_of(image.dtype)
    )
    flood(_START, (levels, steps), _STEPS, levels, steps, flags)
    flood(_CHOOSE, (levels, steps, labels, flags), _LABELS, levels, steps, labels, flags)
    out, found = Buffer(image.shape, step.dtype), known and Buffer(image.shape, step.counter)
    arguments = levels, steps, labels, markers, known, offsets, out, found, step.lines, frame
    writer.launch(_WRITE, variant, blocks, *arguments)
    return out if found is None else (out, found)


def _wave(
    kernel: Kernel,
    variant: tuple[int, int],
    frame: np.ndarray,
    turn: int,
    writer: Writer,
    lengths: Buffer,
    *tables: Buffer,
) -> None:
    """All blocks serve one wave, and then one block serves many if they are short."""
    blocks = blocks_over(int(frame["cells"][0]) // _CELLS_FOR_A_THREAD + 1)
    writer.launch(kernel, variant, blocks, *tables, lengths, turn, False, frame)
    writer.launch(kernel, variant, 1, *tables, lengths, (turn + 1) % _TURNS, True, frame)
