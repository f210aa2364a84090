"""The frontier queue; frontier.cu explains it."""

import cupy
import numpy as np

from gpumorph.arrays import Array
from gpumorph.backend.cuda.field import FIELD, Field, until_stable
from gpumorph.backend.cuda.launcher import INT, KEYS, LONG, Kernel, Pointer, blocks_over
from gpumorph.planning.plan import Filter

_LONGS, _FLAGS = Pointer(8), Pointer(4)
_FIND = Kernel("frontier.cu", "frontier_find", KEYS, KEYS, _LONGS, _LONGS, _LONGS, FIELD)
_FETCH = Kernel("frontier.cu", "frontier_fetch", KEYS, _LONGS, KEYS, _FLAGS, _LONGS, INT)
_PUSH = Kernel(
    "frontier.cu",
    "frontier_push",
    KEYS,
    KEYS,
    _LONGS,
    _LONGS,
    KEYS,
    _LONGS,
    _FLAGS,
    _LONGS,
    INT,
    FIELD,
)
_GHOSTS = Kernel("frontier.cu", "frontier_ghosts", KEYS, _LONGS, LONG, _LONGS, _LONGS, INT)


def apply(step: Filter, image: Array, limit: Array | None, out: Array | None) -> Array:
    """Apply all of the step's repeats."""
    field = Field(step, image, limit)
    advance(field, step.repeats, step.mode)
    return field.result(out)


def advance(field: Field, steps: int | None, mode: str = "ignore") -> None:
    """Take this many steps, or with None all that change anything."""
    size, bits = field.grid.size, field.bits
    # The host does not know a queue's length, and most are far shorter than the table.
    blocks = blocks_over(size // 4 + 1)
    offsets, counts = field.neighbours(field.grid.offsets)
    tables = field.keys, field.floors, offsets
    queues, values = [cupy.empty(size, LONG) for _ in range(2)], cupy.empty(size, field.keys.dtype)
    flags, lengths = cupy.zeros(size // 32 + 1, np.uint32), cupy.zeros(2, np.uint64)
    pairs = field.grid.ghosts(mode)
    ghosts = cupy.asarray(pairs) if len(pairs) else None
    _FIND.launch(bits, blocks_over(size), *tables, queues[0], lengths, counts)

    def launch(number: int) -> None:
        turn = number % 2
        queue, later = queues[turn], queues[1 - turn]
        _FETCH.launch(bits, blocks, field.keys, queue, values, flags, lengths, turn)
        _PUSH.launch(bits, blocks, *tables, queue, values, later, flags, lengths, turn, counts)
        if ghosts is not None:
            arguments = field.keys, ghosts, len(pairs), later, lengths, turn
            _GHOSTS.launch(bits, blocks_over(len(pairs)), *arguments)

    until_stable(launch, lambda done: lengths[done % 2], steps)
