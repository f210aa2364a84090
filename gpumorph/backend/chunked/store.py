"""Which Dask arrays have files in a scratch folder, and graphs that read those.

An array is recognised by the very object that is its layer of the graph. Its name would not do,
since a source that has been changed and opened again can have its old name.
"""

import dataclasses
import graphlib
import math
import weakref
from collections.abc import Callable, Sequence

import dask.array as da
from dask.highlevelgraph import HighLevelGraph, Layer

from gpumorph.arrays import Array
from gpumorph.backend.chunked.call import Call, Tasks
from gpumorph.backend.chunked.stored import Chunks, Stored
from gpumorph.scratch import Scratch


@dataclasses.dataclass
class _Entry:
    """What is known of one layer."""

    stored: Stored
    reads: bool = False  # whether the layer reads the files, in place of computing their values
    is_costly: bool = False  # whether it is to be stored before anything that is computed from it


class Store:
    """The arrays of a scratch folder, as one call uses them."""

    def __init__(self, scratch: Scratch, call: Call) -> None:
        self.scratch = scratch
        self._call = call
        self._entries: dict[int, _Entry] = scratch.entries
        self._intermediates: list[Stored] = []

    def taken(self, image: da.Array, check: Callable[[da.Array], da.Array]) -> da.Array:
        """Return a caller's image as the call should read it, which needs no `check` in files."""
        stored = self._entry(image).stored
        if stored in self._intermediates:
            self._intermediates.remove(stored)
        if stored.is_complete():
            return self.opened(stored)
        checked = check(self._shortened(image))
        self._enter(checked.dask.layers[checked.name], self._entry(image))
        return checked

    def new(self, chunks: Chunks, meta: Array) -> Stored:
        """Return the files of an intermediate, which have yet to be written."""
        stored = Stored(self.scratch, chunks, meta)
        self._intermediates.append(stored)
        return stored

    def opened(self, stored: Stored, name: str | None = None) -> da.Array:
        """Return the array that reads files which are complete."""
        image = stored.array(name=name)
        self._enter(image.dask.layers[image.name], _Entry(stored, reads=True))
        return image

    def stored(self, *images: da.Array) -> list[da.Array]:
        """Compute images into files now, unless they exist, and return the arrays of those.

        The images are computed together, so that a source which they share is read once.
        """
        wanted = [(image, self._entry(image).stored) for image in images]
        for image, stored in wanted:
            if not stored.is_complete():
                for earlier in self._costly_within(image):
                    self._write([earlier])
        self._write(wanted)
        return [self.opened(stored) for _, stored in wanted]

    def regions(
        self, image: da.Array, chunks: Chunks, halos: Sequence[int] = (), wraps: bool = False
    ) -> da.Array:
        """Return an image in other chunks or with halos, lazily, by way of its files."""
        self.note_costly(image)
        stored = self._entry(image).stored
        return stored.array(chunks, halos, wraps, None if stored.is_complete() else image)

    def note_costly(self, image: da.Array) -> None:
        """Have a lazy image stored as soon as a later call stores anything that needs it."""
        self._entry(image).is_costly = True

    def discard_all_but(self, result: da.Array) -> None:
        """Remove the files of the call's intermediates, once its result is stored."""
        kept = self._entry(result).stored
        for stored in self._intermediates:
            if stored is not kept:
                stored.discard()

    def _write(self, wanted: list[tuple[da.Array, Stored]]) -> None:
        """Compute those images whose files are not complete, in one round."""
        tasks: Tasks = {}
        sources = []
        for image, stored in wanted:
            if not stored.is_complete():
                name, writing = stored.writing(image)
                tasks |= writing
                sources.append(self._shortened(image))
        if tasks:
            self._call.computed(name, tasks, list(tasks), sources)

    def _entry(self, image: da.Array) -> _Entry:
        layer = image.dask.layers[image.name]
        if id(layer) not in self._entries:
            self._enter(layer, _Entry(self.new(image.chunks, image._meta)))
        return self._entries[id(layer)]

    def _enter(self, layer: Layer, entry: _Entry) -> None:
        self._entries[id(layer)] = entry
        weakref.finalize(layer, self._entries.pop, id(layer), None)

    def _costly_within(self, image: da.Array) -> list[tuple[da.Array, Stored]]:
        """Return the costly arrays that an image is computed from, each after those that it needs.

        One that is larger than the image is left out, since only a part of it may be needed.
        """
        graph = self._shortened(image).dask
        found = []
        for name in _in_order(graph, image.name):
            entry = self._entries.get(id(graph.layers[name]))
            if entry is not None and entry.is_costly:
                chunks = entry.stored.chunks
                if math.prod(map(sum, chunks)) <= image.size:
                    earlier = da.Array(graph, name, chunks, meta=entry.stored.meta)
                    found.append((earlier, entry.stored))
        return found

    def _shortened(self, image: da.Array) -> da.Array:
        """Return an image whose graph reads each array that is stored, and does not compute it."""
        layers: dict[str, Layer] = {}
        needs: dict[str, set[str]] = {}
        waiting = [image.name]
        while waiting:
            name = waiting.pop()
            if name in layers:
                continue
            layers[name] = image.dask.layers[name]
            needs[name] = image.dask.dependencies[name]
            entry = self._entries.get(id(layers[name]))
            if entry is not None and not entry.reads and entry.stored.is_complete():
                layers[name] = self.opened(entry.stored, name).dask.layers[name]
                needs[name] = set()
            waiting += needs[name]
        return da.Array(HighLevelGraph(layers, needs), image.name, image.chunks, meta=image._meta)


def _in_order(graph: HighLevelGraph, last: str) -> list[str]:
    """Return the names of the layers before the last, each after those that it needs."""
    ordered = graphlib.TopologicalSorter(graph.dependencies).static_order()
    return [name for name in ordered if name != last]
