"""A Dask array in a scratch folder, with a file for each chunk.

Any region of such an array is read from the files alone. So a halo or another chunking keeps no
chunk in memory, whereas Dask would keep each chunk until its last neighbour has had its part.
"""

import functools
import itertools
import uuid
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph
from dask.tokenize import tokenize

from gpumorph import arrays
from gpumorph.arrays import Array
from gpumorph.backend.chunked.call import Tasks
from gpumorph.scratch import File, Scratch

Chunks = tuple[tuple[int, ...], ...]


class _Stretch(NamedTuple):
    """What a region takes of one stored chunk, along one axis."""

    chunk: int  # its index
    source: slice  # within the chunk
    target: slice  # within the region


class _Region(NamedTuple):
    """The task that reads a box of a stored array."""

    files: File
    stretches: tuple[list[_Stretch], ...]  # for each axis
    is_a_stored_chunk: bool
    dtype: np.dtype
    on_device: bool

    def read(self, *_: None) -> Array:
        """The arguments are the results of the tasks that have written the files."""
        if self.is_a_stored_chunk:
            values = self.files.member(*(only.chunk for (only,) in self.stretches)).values()
        else:
            values = np.empty(self.shape, self.dtype)
            for box in itertools.product(*self.stretches):
                place, source, target = zip(*box, strict=True)
                values[target] = self.files.member(*place).mapped()[source]
        return arrays.to_device(values) if self.on_device else values

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(_length, self.stretches))

    def places(self) -> set[tuple[int, ...]]:
        """Return the indices of the stored chunks that it needs."""
        indices = ([stretch.chunk for stretch in along] for along in self.stretches)
        return set(itertools.product(*indices))


class Stored:
    """The files of an array's chunks. They need not have been written yet."""

    def __init__(self, scratch: Scratch, chunks: Chunks, meta: Array) -> None:
        self.files = scratch.new_file()
        self.chunks = chunks
        self.meta = meta
        self._is_complete = False

    def places(self) -> Iterator[tuple[int, ...]]:
        return np.ndindex(*map(len, self.chunks))

    def is_complete(self) -> bool:
        if not self._is_complete:
            self._is_complete = all(self.files.member(*at).exists() for at in self.places())
        return self._is_complete

    def discard(self) -> None:
        self.files.discard_members()
        self._is_complete = False

    def writing(self, image: da.Array) -> tuple[str, Tasks]:
        """Return the name and the tasks that write an image's chunks."""
        name = f"gpumorph-store-{tokenize(self.files)}"
        tasks: Tasks = {}
        for place in self.places():
            write = functools.partial(_write, self.files.member(*place), image.dtype)
            tasks[name, *place] = write, (image.name, *place)
        return name, tasks

    def array(
        self,
        chunks: Chunks | None = None,
        halos: Sequence[int] | None = None,
        wraps: bool = False,
        unwritten: da.Array | None = None,
        name: str | None = None,
    ) -> da.Array:
        """Return the lazy array that reads the files, in any chunks.

        With `halos` each chunk is extended as by Dask's `overlap`, round the ends if it `wraps`.
        If the files do not exist yet, they are written on the way from the image `unwritten`.
        """
        chunks = chunks or self.chunks
        halos = halos or (0,) * len(chunks)
        along_axes = [
            list(_stretches(stored, wanted, halo, wraps))
            for stored, wanted, halo in zip(self.chunks, chunks, halos, strict=True)
        ]
        are_stored_chunks = chunks == self.chunks and not any(halos)
        # With equal names, Dask would keep what one reader has read until the other wants it.
        name = name or f"gpumorph-read-{uuid.uuid4().hex}"
        needs = []
        if unwritten is not None:
            writer, writing = self.writing(unwritten)
            graph = HighLevelGraph.from_collections(writer, writing, [unwritten])
            needs = [da.Array(graph, writer, self.chunks, meta=self.meta)]

        tasks: Tasks = {}
        places = np.ndindex(*map(len, chunks))
        on_device = arrays.on_device(self.meta)
        for place, stretches in zip(places, itertools.product(*along_axes), strict=True):
            is_whole = are_stored_chunks and all(stretches)  # An empty chunk has no stretch.
            region = _Region(self.files, stretches, is_whole, self.meta.dtype, on_device)
            awaited = [(writes.name, *at) for writes in needs for at in sorted(region.places())]
            tasks[name, *place] = (functools.partial(_Region.read, region), *awaited)

        graph = HighLevelGraph.from_collections(name, tasks, needs)
        extended = tuple(tuple(map(_length, regions)) for regions in along_axes)
        return da.Array(graph, name, extended, meta=self.meta)


def _length(stretches: list[_Stretch]) -> int:
    return stretches[-1].target.stop if stretches else 0


def _stretches(
    stored: tuple[int, ...], wanted: tuple[int, ...], halo: int, wraps: bool
) -> Iterator[list[_Stretch]]:
    """Yield, for each wanted chunk along an axis, what it takes of the stored chunks."""
    length = sum(stored)
    ends = np.cumsum(stored)
    for low, high in itertools.pairwise(itertools.accumulate(wanted, initial=0)):
        start = low - halo if wraps else max(low - halo, 0)
        stop = high + halo if wraps else min(high + halo, length)
        found = []
        done = 0
        while start + done < stop:
            position = (start + done) % length
            index = int(np.searchsorted(ends, position, side="right"))
            rest = int(ends[index]) - position
            offset = stored[index] - rest
            count = min(rest, stop - start - done)
            found.append(_Stretch(index, slice(offset, offset + count), slice(done, done + count)))
            done += count
        yield found


def as_declared(dtype: np.dtype, chunk: Array) -> Array:
    """Refuse a chunk whose dtype is not its array's, which Dask itself never checks."""
    if arrays.native(chunk.dtype) != arrays.native(dtype):
        raise TypeError(
            f"the Dask array is declared {dtype}, but a chunk of it is {chunk.dtype}; "
            "give map_blocks the dtype that its function returns"
        )
    return chunk


def _write(file: File, dtype: np.dtype, chunk: Array) -> None:
    if not file.exists():  # Other tasks may be reading it.
        file.write(arrays.to_numpy(as_declared(dtype, chunk)).astype(dtype, copy=False))
