"""Solving each chunk, exchanging faces, and revisiting the chunks that have received news.

Only faces are kept between rounds, and with a scratch folder each chunk's latest solution. A chunk
is solved from its inputs and its neighbours' faces, so no chunk has to stay in memory, and losing a
worker loses nothing.
"""

import functools
import hashlib
from typing import Any, NamedTuple, Protocol

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph

from gpumorph import arrays
from gpumorph.arrays import Array
from gpumorph.backend.chunked import faces
from gpumorph.backend.chunked.call import Tasks
from gpumorph.backend.chunked.faces import Kept, Place
from gpumorph.backend.chunked.worker import Worker
from gpumorph.scratch import File

# What a chunk knows of its surroundings: the records of the neighbour in each direction.
Inbox = dict[Place, np.ndarray]


class Visit(NamedTuple):
    """A chunk's solution so far, and what its neighbours must know of it."""

    result: Array
    pieces: dict[Place, np.ndarray]  # the records that the neighbour in each direction can see
    matters: set[Place]  # the directions in which the piece might change the neighbour's solution


class Solver(Protocol):
    """Solves a step on one chunk, given what the chunk knows of its neighbours."""

    reach: Place
    offsets: np.ndarray  # of the step's window
    worker: Worker
    last_visit_is_final: bool  # whether `visit` has the result that `solve` would give

    def solve(self, inbox: Inbox, *chunks: Array) -> Array:
        """Return the chunk's result."""

    def visit(self, inbox: Inbox, directions: list[Place], *chunks: Array) -> Visit:
        """Solve, with a piece for the neighbour in each of these directions."""


class _Letter(NamedTuple):
    """A piece on its way to a neighbour."""

    piece: Kept
    digest: bytes  # by which the calling process tells a new piece without reading it
    matters: bool


Letters = dict[Place, _Letter]


def converged(name: str, solver: Solver, images: list[da.Array], dtype: np.dtype) -> da.Array:
    """Converge on the faces now, and return the chunks' final solution as a lazy array."""
    like = images[0]
    worker = solver.worker
    store = worker.store
    meta = worker.meta(dtype, like.ndim)
    inboxes: dict[Place, Letters] = {place: {} for place in np.ndindex(like.numblocks)}
    directions = faces.directions_within(solver.offsets, solver.reach)
    results = store.new(like.chunks, meta) if store and solver.last_visit_is_final else None

    def task(place: Place, solve: Any, *arguments: object) -> tuple[Any, ...]:
        """Return a chunk's task, with its inbox as it is now."""
        pieces = {direction: letter.piece for direction, letter in inboxes[place].items()}
        chunks = ((image.name, *place) for image in images)
        return functools.partial(solve, solver, pieces, *arguments), *chunks

    pending = set(inboxes) if directions or results else set()
    rounds = 0
    while pending:
        places = _next_turn(pending, rounds) if store else sorted(pending)
        round_name = f"faces{rounds}-{name}"
        letter_files = None if store is None else store.scratch.new_file()
        tasks: Tasks = {}
        for place in places:
            onward = [way for way in directions if faces.neighbour(place, way) in inboxes]
            letter_file = None if letter_files is None else letter_files.member(*place)
            result_file = None if results is None else results.files.member(*place)
            tasks[round_name, *place] = task(place, _visited, onward, letter_file, result_file)

        sent = worker.call.computed(round_name, tasks, list(tasks), images)
        pending -= set(places)
        for place, letters in zip(places, sent, strict=True):
            pending.update(_deliver(place, letters, inboxes))
        rounds += 1

    if store and results:
        for letters in inboxes.values():
            for letter in letters.values():
                letter.piece.discard()
        return store.opened(results)
    tasks = {(name, *place): task(place, _solved) for place in inboxes}
    graph = HighLevelGraph.from_collections(name, tasks, images)
    return da.Array(graph, name, like.chunks, meta=meta)


def _next_turn(pending: set[Place], rounds: int) -> list[Place]:
    """Return the pending chunks of one colour, as on a chessboard whose colours take turns.

    News then crosses one cut in each round, as it would if all chunks were solved, for half of the
    work. That pays only where half of the inputs cost half as much, as stored ones do.
    """
    return sorted([place for place in pending if sum(place) % 2 == rounds % 2] or pending)


def framed(like: Array, values: Any, reach: Place, neutral: Any, inbox: Inbox, field: str) -> Array:
    """Return a chunk's values in a frame, `reach` thick, of one field of the inbox's records.

    The frame is in the memory of the chunk `like`, and is `neutral` where nothing has been sent.
    """
    shape = tuple(length + 2 * far for far, length in zip(reach, like.shape, strict=True))
    frame = arrays.empty_like(like, neutral.dtype, shape)
    for axis, way in faces.face_keys(reach):
        arrays.assign(frame[faces.face(axis, way, reach[axis])], neutral[()])
    arrays.assign(frame[faces.within(reach, like.shape)], values)
    for direction, piece in inbox.items():
        arrays.assign(frame[faces.beyond(direction, reach, like.shape)], piece[field])
    return frame


def _opened(pieces: dict[Place, Kept]) -> Inbox:
    return {direction: piece.values() for direction, piece in pieces.items()}


def _solved(solver: Solver, pieces: dict[Place, Kept], *chunks: Array) -> Array:
    return solver.solve(_opened(pieces), *chunks)


def _visited(
    solver: Solver,
    pieces: dict[Place, Kept],
    directions: list[Place],
    letter_files: File | None,
    result_file: File | None,
    *chunks: Array,
) -> Letters:
    """The task of one chunk in one round: solve it, and return only its letters."""
    visit = solver.visit(_opened(pieces), directions, *chunks)
    if result_file is not None:
        result_file.overwrite(arrays.to_numpy(visit.result))
    letters = {}
    for direction, piece in visit.pieces.items():
        file = None if letter_files is None else letter_files.member(*direction)
        kept = faces.kept(piece, file)
        digest = hashlib.sha1(piece.tobytes(), usedforsecurity=False).digest()
        letters[direction] = _Letter(kept, digest, direction in visit.matters)
    return letters


def _deliver(place: Place, letters: Letters, inboxes: dict[Place, Letters]) -> list[Place]:
    """Put a chunk's letters in its neighbours' inboxes, and return the neighbours that got news."""
    have_news = []
    for direction, letter in letters.items():
        other = faces.neighbour(place, direction)
        back = faces.opposite(direction)
        earlier = inboxes[other].get(back)
        inboxes[other][back] = letter
        if earlier is not None:
            earlier.piece.discard()
        if letter.matters and (earlier is None or earlier.digest != letter.digest):
            have_news.append(other)
    return have_news
