"""The frontier queue; frontier.cu explains it."""

import numpy as np

from gpumorph.backend.cuda.kernel import INT, KEYS, LONG, Module, Pointer, blocks_over
from gpumorph.backend.cuda.padded import FIELD, Field, until_stable
from gpumorph.backend.cuda.pointwise import fill
from gpumorph.backend.cuda.program import Buffer, Writer
from gpumorph.planning.filters.step import Filter

_LONGS = Pointer(8)
_FLAGS = Pointer(4)
_MODULE = Module("filters/frontier.cu")
_FIND = _MODULE.kernel("frontier_find", KEYS, KEYS, _LONGS, _LONGS, _LONGS, FIELD)
_FETCH = _MODULE.kernel("frontier_fetch", KEYS, _LONGS, KEYS, _FLAGS, _LONGS, INT)
_PUSH = _MODULE.kernel(
    "frontier_push", KEYS, KEYS, _LONGS, _LONGS, KEYS, _LONGS, _FLAGS, _LONGS, INT, FIELD
)
_GHOSTS = _MODULE.kernel("frontier_ghosts", KEYS, _LONGS, LONG, _LONGS, _LONGS, INT)


def run(writer: Writer, step: Filter, operands: list[Buffer], out: Buffer | None) -> Buffer:
    """Apply all of the step's repeats."""
    field = Field(writer, step, operands[0], operands[1] if operands[1:] else None)
    advance(writer, field, step.repeats, step.mode)
    return field.result(writer)


def advance(writer: Writer, field: Field, steps: int | None, mode: str = "ignore") -> None:
    """Take this many steps, or with None all that change anything."""
    size = field.grid.size
    bits = field.bits
    # The host does not know a queue's length, and most are far shorter than the table.
    blocks = blocks_over(size // 4 + 1)
    offsets, counts = field.neighbours(field.grid.offsets)
    tables = (field.keys, field.floors, offsets)
    queues = [Buffer(size, LONG) for _ in range(2)]
    flags = fill(writer, Buffer(size // 32 + 1, np.uint32), 0)
    lengths = fill(writer, Buffer(2, LONG), 0)
    writer.launch(_FIND, bits, blocks_over(size), *tables, queues[0], lengths, counts)
    pairs = field.grid.ghosts(mode)

    def write(
        turn: int, writer: Writer, lengths: Buffer, flags: Buffer, values: Buffer, *rest: Buffer
    ) -> None:
        queue = rest[turn]
        later = rest[1 - turn]
        (keys, floors, offsets, *ghosts) = rest[2:]
        writer.launch(_FETCH, bits, blocks, keys, queue, values, flags, lengths, turn)
        arguments = keys, floors, offsets, queue, values, later, flags, lengths, turn, counts
        writer.launch(_PUSH, bits, blocks, *arguments)
        if ghosts:
            writer.launch(
                _GHOSTS,
                bits,
                blocks_over(len(pairs)),
                keys,
                *ghosts,
                len(pairs),
                later,
                lengths,
                turn,
            )

    buffers = [lengths, flags, Buffer(size, field.keys.dtype), *queues, *tables]
    until_stable(writer, write, buffers + [Buffer.holding(pairs)] * (len(pairs) > 0), (0, 1), steps)
