"""A watershed in a sparse mask, by a heap of its pixels alone.

A pixel's place in their list is the count of the mask's bits before it. Parts of the mask that do
not touch are flooded in groups, which suits the cache and the threads.
"""

import numpy as np

from gpumorph.backend import steps
from gpumorph.backend.cpu import Cpu, threads
from gpumorph.backend.cpu.kernel import Kernel
from gpumorph.backend.cpu.native.declaration import ReadOnly
from gpumorph.backend.cpu.objects.select import Components
from gpumorph.backend.shared.margins import ranks
from gpumorph.planning.axes import strides
from gpumorph.planning.objects.step import Objects
from gpumorph.planning.watershed.step import InMask

_SPARSE = 12  # A pixel costs the heap about as much as so many cost the passes.
_GROUP = 2**12  # pixels
_AT_ONCE = 2**24  # cells times neighbours, so that Ctrl-C is noticed

_FLOOD = Kernel(
    "watershed.sparse.flood", *[ReadOnly(np.int64)] * 6, *[np.int64] * 3, int, int, widths=(8,)
)


def run(step: InMask, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    image, markers, mask = operands
    if np.count_nonzero(mask) * _SPARSE > mask.size:
        return steps.run_steps(Cpu().run, step.otherwise, operands, out)
    places = np.flatnonzero(mask if mask.dtype.kind == "b" else mask != 0)
    values = image.take(places)
    places = places[values == values]
    values = ranks(values[values == values])
    if values.itemsize > 4:
        values = np.unique(values, return_inverse=True)[1]
    words = np.zeros(mask.size // 64 + 1, np.int64)
    np.add.at(words, places >> 6, 1 << (places & 63))
    counts = np.bitwise_count(words.view(np.uint64))
    index = np.stack([words, counts.cumsum(dtype=np.int64) - counts], axis=1)

    # A cost has the level above the steps. Labels are numbered in their order, from 1.
    levels = values.astype(np.int64) << 32
    given = markers.take(places)
    seeds = np.flatnonzero(given)
    parts = Objects(
        sources=(),
        dtype=mask.dtype,
        operation="label",
        members="nonzero",
        window=step.window,
        batch=0,
    )
    found = Components(parts, mask)
    groups = (
        found.numbers_at(places[seeds]) * np.int64(len(places) // _GROUP + 1) // (found.counts + 1)
    )
    order = np.lexsort((levels[seeds], groups))  # Sorted, a group's seeds are a heap.
    seeds = seeds[order]
    cuts = np.flatnonzero(np.diff(groups[order])) + 1
    names, numbers = np.unique(given[seeds], return_inverse=True)
    labels = np.zeros(len(places), np.int64)
    sources = np.full(len(places), np.iinfo(np.int64).max)
    labels[seeds] = numbers + 1
    offsets = step.window.offsets
    tables = np.array(mask.shape), offsets, offsets @ strides(mask.shape), places, index, levels

    def flood(own: np.ndarray) -> None:
        heap = np.empty((len(places), 2), np.int64)
        waiting = len(own)
        heap[:waiting, 0] = levels[own]
        heap[:waiting, 1] = own
        while waiting:
            threads.check_interrupt()
            most = _AT_ONCE // (len(offsets) + 16) + 1
            waiting = _FLOOD.compiled(8)(*tables, sources, labels, heap, waiting, most)

    threads.each(flood, np.split(seeds, cuts))
    result = np.zeros(mask.shape, step.dtype)
    names = np.append(np.zeros(1, step.dtype), names)

    def paint(share: range) -> None:
        own = slice(share.start, share.stop)
        result.reshape(-1)[places[own]] = names[labels[own]]

    threads.each(paint, threads.shares(len(places) or 1, result.nbytes))
    return result
