"""Reconstruction across chunks: solve each, exchange faces, and revisit where those changed.

Only faces are kept between rounds. A chunk is solved from its inputs and its neighbours' faces
alone, so no chunk has to stay in memory, and losing a worker loses nothing.
"""

import dataclasses
import functools
import itertools
import zlib
from collections.abc import Callable, Iterator
from typing import Any

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph

from gpumorph import arrays
from gpumorph.arrays import Array
from gpumorph.backend.chunked.faces import Place, computed, directions, face, side, thick
from gpumorph.backend.chunked.worker import Worker, name_for
from gpumorph.planning.geodesic.steps import Reconstruct
from gpumorph.planning.plan import Plan


class _Face:
    """A slab of a chunk, compressed: faces travel in task graphs, and a mask's are mostly even."""

    def __init__(self, values: np.ndarray) -> None:
        self._form, self._bytes = (values.shape, values.dtype), zlib.compress(values.tobytes(), 1)

    def values(self) -> np.ndarray:
        return np.ndarray(*self._form, zlib.decompress(self._bytes))


# What a chunk knows of its surroundings: the values of the neighbour in each direction.
Inbox = dict[Place, _Face]


def run(worker: Worker, step: Reconstruct, operands: list[da.Array]) -> da.Array:
    """Converge on the faces now, and return the chunks' final solution as a lazy array."""
    reach, (marker, mask) = thick(step.window.reach, *operands)
    name = name_for("reconstruct", worker, step, marker, mask)
    solver = _Solver(step, reach, worker)
    inboxes: dict[Place, Inbox] = {place: {} for place in np.ndindex(mask.numblocks)}

    def tasks(name: str, solve: Callable[..., Any], places: list[Place]) -> dict[Any, Any]:
        return {
            (name, *at): (
                functools.partial(solve, dict(inboxes[at])),
                (marker.name, *at),
                (mask.name, *at),
            )
            for at in places
        }

    pending = list(inboxes) if any(reach) else []
    rounds = itertools.count()
    while pending:
        turn = f"faces{next(rounds)}-{name}"
        layer = tasks(turn, solver.faces, pending)
        faces = computed(turn, layer, list(layer), [marker, mask])
        changed = set()
        for place, found in zip(pending, faces, strict=True):
            for direction, piece in _pieces(found, reach):
                other = tuple(np.add(place, direction).tolist())
                if other in inboxes and _receive(inboxes[other], direction, piece, solver.neutral):
                    changed.add(other)
        pending = sorted(changed)

    graph = HighLevelGraph.from_collections(
        name, tasks(name, solver.solve, list(inboxes)), [marker, mask]
    )
    return da.Array(graph, name, mask.chunks, meta=worker.meta(step.dtype, mask.ndim))


def _pieces(
    faces: dict[tuple[int, int], _Face], reach: Place
) -> Iterator[tuple[Place, np.ndarray]]:
    """Yield what the neighbour in each direction sees of a chunk, corners included."""
    slabs = {key: slab.values() for key, slab in faces.items()}
    for direction in directions(reach):
        axis, way = next((axis, way) for axis, way in enumerate(direction) if way)
        yield direction, slabs[axis, way][tuple(map(side, direction, reach))]


def _receive(inbox: Inbox, direction: Place, piece: np.ndarray, neutral: Any) -> bool:
    """Keep a piece that was sent in this direction, and tell whether it is news."""
    back = tuple(-way for way in direction)
    known = inbox[back].values() if back in inbox else neutral
    if ((piece == known) | (piece != piece)).all():  # A NaN is a wall for good.
        return False
    inbox[back] = _Face(piece)
    return True


class _Solver:
    def __init__(self, step: Reconstruct, reach: Place, worker: Worker) -> None:
        self.plan = Plan.of(dataclasses.replace(step, sources=(0, 1)))
        self.neutral = step.dtype.type(arrays.limits(step.dtype)[not step.dilate])
        self.reach, self.worker, self.dtype = reach, worker, step.dtype

    def solve(self, inbox: Inbox, marker: Array, mask: Array) -> Array:
        """Frame both images with the neighbours' values, which thus are sources that stay put."""
        if not inbox:
            return self.worker.run(self.plan, marker, mask)
        inner = tuple(slice(far, far + n) for far, n in zip(self.reach, mask.shape, strict=True))
        shape = tuple(n + 2 * far for far, n in zip(self.reach, mask.shape, strict=True))
        framed = [arrays.empty_like(mask, self.dtype, shape) for _ in range(2)]
        for frame, image in zip(framed, (marker, mask), strict=True):
            arrays.assign(frame, self.neutral)
            arrays.assign(frame[inner], image)
            for direction, piece in inbox.items():
                parts = zip(direction, self.reach, inner, strict=True)
                arrays.assign(
                    frame[tuple(side(w, far) if w else rest for w, far, rest in parts)],
                    piece.values(),
                )
        return self.worker.run(self.plan, *framed)[inner]

    def faces(self, inbox: Inbox, marker: Array, mask: Array) -> dict[tuple[int, int], _Face]:
        result = self.solve(inbox, marker, mask)
        return {
            (axis, way): _Face(arrays.to_host("chunk", result[face(axis, way, far)]))
            for axis, far in enumerate(self.reach)
            for way in (-1, 1)
            if far
        }
