"""What steps that exchange the faces of chunks share."""

import itertools
import zlib
from collections.abc import Iterator
from typing import Any

import dask.array as da
import numpy as np
from dask.array.overlap import ensure_minimum_chunksize
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph

Place = tuple[int, ...]


class Compressed:
    """Values that travel in task graphs. Those of a mask are mostly even."""

    def __init__(self, values: np.ndarray) -> None:
        self._form = (values.shape, values.dtype)
        self._bytes = zlib.compress(values.tobytes(), 1)

    def values(self) -> np.ndarray:
        return np.ndarray(*self._form, zlib.decompress(self._bytes))


def corners(image: da.Array) -> Iterator[Place]:
    """Yield where each chunk starts, in C order."""
    return itertools.product(*(np.cumsum((0, *sizes[:-1])).tolist() for sizes in image.chunks))


def within(reach: Place, shape: Place) -> tuple[slice, ...]:
    """Return where a chunk lies in its frame."""
    return tuple(slice(far, far + n) for far, n in zip(reach, shape, strict=True))


def thick(reach: Place, *images: da.Array) -> tuple[Place, list[da.Array]]:
    """Return the reach across the cuts, and images in which it ends in the next chunk."""
    chunks = tuple(
        (length,) if far >= length else ensure_minimum_chunksize(far, sizes)
        for far, length, sizes in zip(reach, images[0].shape, images[0].chunks, strict=True)
    )
    across = tuple(far * (len(sizes) > 1) for far, sizes in zip(reach, chunks, strict=True))
    return across, [image.rechunk(chunks) for image in images]


def side(way: int, far: int) -> slice:
    return slice(far) if way < 0 else slice(-far, None) if way > 0 else slice(None)


def face(axis: int, way: int, far: int) -> tuple[slice, ...]:
    return (slice(None),) * axis + (side(way, far),)


def directions(reach: Place) -> Iterator[Place]:
    """Yield the directions of all neighbouring chunks, corners included."""
    return filter(any, itertools.product(*((-1, 0, 1) if far else (0,) for far in reach)))


def computed(name: str, tasks: dict[Any, Any], wanted: list[Any], images: list[da.Array]) -> Any:
    """Run tasks on the images' chunks now, and return the results of some."""
    graph = HighLevelGraph.from_collections(name, {**tasks, name: (list, wanted)}, images)
    return Delayed(name, graph).compute()
