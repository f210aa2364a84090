"""What steps that exchange the faces of chunks share.

A face is the slab at one end of a chunk along one axis, as thick as the step's reach. A way is -1
for the start of an axis, 1 for its end, and 0 for neither. A direction has a way for each axis, and
so points to a neighbouring chunk.
"""

import itertools
import zlib
from collections.abc import Iterator

import dask.array as da
import numpy as np
from dask.array.overlap import ensure_minimum_chunksize

from gpumorph.scratch import File

_MOST_BYTES_WITHOUT_A_FILE = 4096

# An integer for each axis: a chunk's index, a position, a direction or a reach.
Place = tuple[int, ...]
# An axis and a way, which name one face of a chunk.
FaceKey = tuple[int, int]


class Compressed:
    """An array that travels in task graphs. Masks are mostly uniform, and so compress well."""

    def __init__(self, values: np.ndarray) -> None:
        self._shape = values.shape
        self._dtype = values.dtype
        self._bytes = zlib.compress(values.tobytes(), level=1)

    def values(self) -> np.ndarray:
        """Return the array, read-only."""
        return np.ndarray(self._shape, self._dtype, zlib.decompress(self._bytes))

    def discard(self) -> None:
        """Do nothing, since it has no file."""


Kept = Compressed | File


def kept(values: np.ndarray, file: File | None) -> Kept:
    """Keep an array for a later task: in the file if there is one, unless the array is tiny."""
    if file is None or values.nbytes <= _MOST_BYTES_WITHOUT_A_FILE:
        return Compressed(values)
    file.write(values)
    return file


def corners(image: da.Array) -> Iterator[Place]:
    """Yield where each chunk starts, in C order."""
    starts = [np.cumsum((0, *sizes[:-1])).tolist() for sizes in image.chunks]
    return itertools.product(*starts)


def within(reach: Place, shape: Place) -> tuple[slice, ...]:
    """Return where a chunk lies in its frame, which is the chunk with a margin of `reach`."""
    return tuple(slice(far, far + n) for far, n in zip(reach, shape, strict=True))


def thick(reach: Place, *images: da.Array) -> tuple[Place, list[da.Array]]:
    """Rechunk images so that no reach passes beyond the next chunk.

    Return the reach across the cuts, which is 0 along an axis that is not cut, and the images.
    """
    chunks = tuple(
        (length,) if far >= length else ensure_minimum_chunksize(far, sizes)
        for far, length, sizes in zip(reach, images[0].shape, images[0].chunks, strict=True)
    )
    across = tuple(far if len(sizes) > 1 else 0 for far, sizes in zip(reach, chunks, strict=True))
    return across, [image.rechunk(chunks) for image in images]


def side(way: int, far: int) -> slice:
    """Return the first or the last `far` positions of an axis, or all for a way of 0."""
    if way < 0:
        return slice(far)
    if way > 0:
        return slice(-far, None)
    return slice(None)


def face(axis: int, way: int, far: int) -> tuple[slice, ...]:
    """Return the index of a chunk's face that is `far` thick."""
    return (slice(None),) * axis + (side(way, far),)


def facing(direction: Place, reach: Place) -> tuple[slice, ...]:
    """Return the part of a chunk that the neighbour in a direction can see."""
    return tuple(map(side, direction, reach))


def beyond(direction: Place, reach: Place, shape: Place) -> tuple[slice, ...]:
    """Return the part of a chunk's frame that belongs to the neighbour in a direction."""
    return tuple(
        side(way, far) if way else middle
        for way, far, middle in zip(direction, reach, within(reach, shape), strict=True)
    )


def face_keys(reach: Place) -> list[FaceKey]:
    """Return the faces that have a thickness."""
    return [(axis, way) for axis, far in enumerate(reach) if far for way in (-1, 1)]


def seen_from(direction: Place, reach: Place) -> tuple[FaceKey, tuple[slice, ...]]:
    """Return a face, and the part of it that the neighbour in a direction can see."""
    key = next((axis, way) for axis, way in enumerate(direction) if way)
    return key, facing(direction, reach)


def neighbour(place: Place, direction: Place) -> Place:
    """Return the index of the next chunk in a direction. It may lie outside the array."""
    return tuple(index + way for index, way in zip(place, direction, strict=True))


def wrapped(place: Place, counts: Place, wrap_axes: tuple[int, ...]) -> Place:
    """Bring a chunk's index back into the array along some axes, which have `counts` chunks."""
    return tuple(
        index % counts[axis] if axis in wrap_axes else index for axis, index in enumerate(place)
    )


def opposite(direction: Place) -> Place:
    return tuple(-way for way in direction)


def directions(reach: Place) -> Iterator[Place]:
    """Yield the directions of all neighbouring chunks, corners included."""
    ways = [(-1, 0, 1) if far else (0,) for far in reach]
    return (direction for direction in itertools.product(*ways) if any(direction))


def directions_within(offsets: np.ndarray, reach: Place) -> list[Place]:
    """Return the directions of the chunks that a window joins, for a cross only those at faces."""
    signs = np.sign(np.concatenate([offsets, -offsets]))
    return [
        direction
        for direction in directions(reach)
        if ((signs == direction) | np.equal(direction, 0)).all(axis=1).any()
    ]
