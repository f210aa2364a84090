"""The frontier queue; frontier.cu explains it."""

import numpy as np

from gpumorph.backend.cuda.kernel import INT, KEYS, LONG, Module, Pointer, blocks_over
from gpumorph.backend.cuda.padded import FIELD, Field, until_stable
from gpumorph.backend.cuda.pointwise import fill
from gpumorph.backend.cuda.program import Buffer, Writer
from gpumorph.planning.filters.step import Filter

_FLAGS_PER_WORD = 32

# The arrays, which frontier.cu describes.
_FLOORS = KEYS
_VALUES = KEYS
_OFFSETS = Pointer(8)
_QUEUE = Pointer(8)
_LENGTHS = Pointer(8)
_PAIRS = Pointer(8)
_FLAGS = Pointer(4)
_TURN = INT

_MODULE = Module("filters/frontier.cu", FLAGS_PER_WORD=_FLAGS_PER_WORD)
_FIND = _MODULE.kernel("frontier_find", KEYS, _FLOORS, _OFFSETS, _QUEUE, _LENGTHS, FIELD)
_FETCH = _MODULE.kernel("frontier_fetch", KEYS, _QUEUE, _VALUES, _FLAGS, _LENGTHS, _TURN)
_PUSH = _MODULE.kernel(
    "frontier_push",
    KEYS,
    _FLOORS,
    _OFFSETS,
    _QUEUE,
    _VALUES,
    _QUEUE,
    _FLAGS,
    _LENGTHS,
    _TURN,
    FIELD,
)
_GHOSTS = _MODULE.kernel("frontier_ghosts", KEYS, _PAIRS, LONG, _QUEUE, _LENGTHS, _TURN)


def run(writer: Writer, step: Filter, operands: list[Buffer], out: Buffer | None) -> Buffer:
    """Apply all of the step's repeats."""
    limit = operands[1] if len(operands) > 1 else None
    field = Field(writer, step, operands[0], limit)
    advance(writer, field, step.repeats, step.mode)
    return field.result(writer)


def advance(writer: Writer, field: Field, steps: int | None, mode: str = "ignore") -> None:
    """Take this many steps, or with None as many as change anything."""
    size = field.grid.size
    bits = field.bits
    offsets, counts = field.neighbours(field.grid.offsets)
    tables = field.keys, field.floors, offsets
    queues = [Buffer(size, LONG), Buffer(size, LONG)]
    values = Buffer(size, field.keys.dtype)
    flags = fill(writer, Buffer(size // _FLAGS_PER_WORD + 1, np.uint32), 0)
    lengths = fill(writer, Buffer(len(queues), LONG), 0)
    writer.launch(_FIND, bits, blocks_over(size), *tables, queues[0], lengths, counts)

    # The host does not know a queue's length, and most queues are far shorter than the table.
    blocks = blocks_over(size // 4 + 1)
    ghosts = field.grid.ghosts(mode)

    def write_round(
        turn: int,
        writer: Writer,
        lengths: Buffer,
        flags: Buffer,
        values: Buffer,
        even_queue: Buffer,
        odd_queue: Buffer,
        keys: Buffer,
        floors: Buffer,
        offsets: Buffer,
        pairs: Buffer | None = None,
    ) -> None:
        queue, next_queue = even_queue, odd_queue
        if turn == 1:
            queue, next_queue = next_queue, queue

        writer.launch(_FETCH, bits, blocks, keys, queue, values, flags, lengths, turn)
        pushing = keys, floors, offsets, queue, values, next_queue, flags, lengths, turn, counts
        writer.launch(_PUSH, bits, blocks, *pushing)
        if pairs is not None:
            copying = keys, pairs, len(ghosts), next_queue, lengths, turn
            writer.launch(_GHOSTS, bits, blocks_over(len(ghosts)), *copying)

    buffers = [lengths, flags, values, *queues, *tables]
    if len(ghosts) > 0:
        buffers.append(Buffer.holding(ghosts))
    until_stable(writer, write_round, buffers, pending=(0, 1), most=steps)
