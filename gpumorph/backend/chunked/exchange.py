"""Solving each chunk, exchanging faces, and revisiting the chunks that have received news.

Only faces are kept between rounds. A chunk is solved from its inputs and its neighbours' faces
alone, so no chunk has to stay in memory, and losing a worker loses nothing.
"""

import functools
import itertools
from collections.abc import Callable
from typing import Any, Protocol

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph

from gpumorph import arrays
from gpumorph.arrays import Array
from gpumorph.backend.chunked.faces import (
    Compressed,
    Place,
    computed,
    directions,
    face,
    side,
    within,
)
from gpumorph.backend.chunked.worker import Worker

# What a chunk knows of its surroundings: the values of the neighbour in each direction.
Inbox = dict[Place, Compressed]


class Solver(Protocol):
    reach: Place
    worker: Worker
    neutral: Any  # what a chunk assumes of a neighbour that has not spoken

    def solve(self, inbox: Inbox, *chunks: Array) -> Array: ...

    def slabs(self, inbox: Inbox, parts: list[Any], *chunks: Array) -> list[np.ndarray]:
        """Solve, and return what neighbours must know of some parts of the chunk."""


def converged(name: str, solver: Solver, images: list[da.Array], dtype: np.dtype) -> da.Array:
    """Converge on the faces now, and return the chunks' final solution as a lazy array."""
    like = images[0]
    reach = solver.reach
    rounds = itertools.count()
    inboxes: dict[Place, Inbox] = {place: {} for place in np.ndindex(like.numblocks)}

    def tasks(name: str, solve: Callable[..., Any], places: list[Place]) -> dict[Any, Any]:
        return {
            (name, *at): (
                functools.partial(solve, dict(inboxes[at])),
                *((image.name, *at) for image in images),
            )
            for at in places
        }

    pending = list(inboxes) if any(reach) else []
    while pending:
        turn = f"faces{next(rounds)}-{name}"
        changed = set()
        layer = tasks(turn, functools.partial(_faces, solver), pending)
        for place, found in zip(pending, computed(turn, layer, list(layer), images), strict=True):
            slabs = {key: slab.values() for key, slab in found.items()}
            for direction in directions(reach):
                other = tuple(np.add(place, direction).tolist())
                first = next((axis, way) for axis, way in enumerate(direction) if way)
                piece = slabs[first][tuple(map(side, direction, reach))]
                if other in inboxes and _receive(inboxes[other], direction, piece, solver.neutral):
                    changed.add(other)
        pending = sorted(changed)

    graph = HighLevelGraph.from_collections(name, tasks(name, solver.solve, list(inboxes)), images)
    return da.Array(graph, name, like.chunks, meta=solver.worker.meta(dtype, like.ndim))


def framed(
    like: Array, values: Any, reach: Place, neutral: Any, inbox: Inbox, field: str | None = None
) -> Array:
    """Return a chunk's values in a frame of its neighbours', or of one field of those."""
    inner = within(reach, like.shape)
    shape = tuple(n + 2 * far for far, n in zip(reach, like.shape, strict=True))
    frame = arrays.empty_like(like, neutral.dtype, shape)
    arrays.assign(frame, neutral[()])
    arrays.assign(frame[inner], values)
    for direction, piece in inbox.items():
        parts = zip(direction, reach, inner, strict=True)
        known = piece.values() if field is None else piece.values()[field]
        arrays.assign(frame[tuple(side(w, far) if w else rest for w, far, rest in parts)], known)
    return frame


def _faces(solver: Solver, inbox: Inbox, *chunks: Array) -> dict[tuple[int, int], Compressed]:
    keys = [(axis, way) for axis, far in enumerate(solver.reach) for way in (-1, 1) if far]
    slabs = solver.slabs(
        inbox, [face(axis, way, solver.reach[axis]) for axis, way in keys], *chunks
    )
    return dict(zip(keys, map(Compressed, slabs), strict=True))


def _receive(inbox: Inbox, direction: Place, piece: np.ndarray, neutral: Any) -> bool:
    """Keep a piece that was sent in this direction, and tell whether it is news."""
    back = tuple(-way for way in direction)
    known = inbox[back].values() if back in inbox else neutral
    if ((piece == known) | (piece != piece)).all():  # A NaN is a wall for good.
        return False
    inbox[back] = Compressed(piece)
    return True
