"""Solving each chunk, exchanging faces, and revisiting the chunks that have received news.

Only faces are kept between rounds. A chunk is solved from its inputs and its neighbours' faces
alone, so no chunk has to stay in memory, and losing a worker loses nothing.
"""

import functools
from collections.abc import Callable
from typing import Any, Protocol

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph

from gpumorph import arrays
from gpumorph.arrays import Array
from gpumorph.backend.chunked import faces
from gpumorph.backend.chunked.call import Tasks
from gpumorph.backend.chunked.faces import Compressed, FaceKey, Place
from gpumorph.backend.chunked.worker import Worker

# What a chunk knows of its surroundings: the values of the neighbour in each direction.
Inbox = dict[Place, Compressed]
# The index of a part of a chunk.
Part = tuple[slice, ...]


class Solver(Protocol):
    """Solves a step on one chunk, given what the chunk knows of its neighbours."""

    reach: Place
    worker: Worker
    neutral: Any  # the NumPy scalar or record that stands for a neighbour that has sent nothing

    def solve(self, inbox: Inbox, *chunks: Array) -> Array:
        """Return the chunk's result."""

    def slabs(self, inbox: Inbox, parts: list[Part], *chunks: Array) -> list[np.ndarray]:
        """Solve, and return what neighbours must know of some parts of the chunk."""


def converged(name: str, solver: Solver, images: list[da.Array], dtype: np.dtype) -> da.Array:
    """Converge on the faces now, and return the chunks' final solution as a lazy array."""
    like = images[0]
    inboxes: dict[Place, Inbox] = {place: {} for place in np.ndindex(like.numblocks)}

    def tasks(name: str, solve: Callable[..., Any], places: list[Place]) -> Tasks:
        """Return a task for each place, with its inbox as it is now."""
        return {
            (name, *place): (
                functools.partial(solve, dict(inboxes[place])),
                *((image.name, *place) for image in images),
            )
            for place in places
        }

    pending = list(inboxes) if any(solver.reach) else []
    rounds = 0
    while pending:
        round_name = f"faces{rounds}-{name}"
        layer = tasks(round_name, functools.partial(_solved_faces, solver), pending)
        results = solver.worker.call.computed(round_name, layer, list(layer), images)
        have_news: set[Place] = set()
        for place, solved in zip(pending, results, strict=True):
            have_news.update(_send(solver, place, solved, inboxes))
        pending = sorted(have_news)
        rounds += 1

    graph = HighLevelGraph.from_collections(name, tasks(name, solver.solve, list(inboxes)), images)
    return da.Array(graph, name, like.chunks, meta=solver.worker.meta(dtype, like.ndim))


def framed(
    like: Array, values: Any, reach: Place, neutral: Any, inbox: Inbox, field: str | None = None
) -> Array:
    """Return a chunk's values in a frame of its neighbours' values, which is `reach` thick.

    The frame is in the memory of the chunk `like`. If the inbox holds records, `field` names the
    field to take.
    """
    inner = faces.within(reach, like.shape)
    shape = tuple(length + 2 * far for far, length in zip(reach, like.shape, strict=True))
    frame = arrays.empty_like(like, neutral.dtype, shape)
    arrays.assign(frame, neutral[()])
    arrays.assign(frame[inner], values)

    for direction, piece in inbox.items():
        part = tuple(
            faces.side(way, far) if way else middle
            for way, far, middle in zip(direction, reach, inner, strict=True)
        )
        known = piece.values() if field is None else piece.values()[field]
        arrays.assign(frame[part], known)
    return frame


def _solved_faces(solver: Solver, inbox: Inbox, *chunks: Array) -> dict[FaceKey, Compressed]:
    """The task of one chunk in one round: solve it, and return only its faces."""
    keys = faces.face_keys(solver.reach)
    parts = [faces.face(axis, way, solver.reach[axis]) for axis, way in keys]
    slabs = solver.slabs(inbox, parts, *chunks)
    return dict(zip(keys, map(Compressed, slabs), strict=True))


def _send(
    solver: Solver, place: Place, solved: dict[FaceKey, Compressed], inboxes: dict[Place, Inbox]
) -> list[Place]:
    """Put a chunk's faces in its neighbours' inboxes, and return the neighbours that got news."""
    slabs = {key: slab.values() for key, slab in solved.items()}
    have_news = []
    for direction in faces.directions(solver.reach):
        other = faces.neighbour(place, direction)
        if other in inboxes:
            key, part = faces.seen_from(direction, solver.reach)
            if _receive(inboxes[other], direction, slabs[key][part], solver.neutral):
                have_news.append(other)
    return have_news


def _receive(inbox: Inbox, direction: Place, piece: np.ndarray, neutral: Any) -> bool:
    """Keep a piece that was sent in this direction, and tell whether it is news."""
    back = faces.opposite(direction)
    known = inbox[back].values() if back in inbox else neutral
    is_nan = piece != piece  # A NaN is a wall that never changes, so it is never news.
    if ((piece == known) | is_nan).all():
        return False
    inbox[back] = Compressed(piece)
    return True
