"""A watershed in a sparse mask, by a heap of its pixels alone.

A pixel's number in the list of those pixels is the count of the mask's bits before it. Parts of the
mask that do not touch are flooded in groups, which suits the cache and the threads.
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

_SPARSE = 12  # One pixel costs the heap about as much as so many cost the passes of `basins`.
_GROUP = 2**12  # pixels, on average
_AT_ONCE = 2**24  # cells times neighbours, so that Ctrl-C is noticed
_HEAP_WORK = 16  # In that budget, a cell's moves in the heap count as so many neighbours.

_LONGS = ReadOnly(np.int64)
_FLOOD = Kernel(
    "watershed.sparse.flood",
    _LONGS,  # the shape of the image
    _LONGS,  # the offsets of the neighbours along each axis
    _LONGS,  # the same as flat offsets
    _LONGS,  # the flat indices of the mask's pixels
    _LONGS,  # the index of the mask's bits
    _LONGS,  # each pixel's level, as a cost
    np.int64,  # for each pixel, the cost of its cheapest neighbour
    np.int64,  # each pixel's label, by its number
    np.int64,  # the heap
    int,  # the size of the heap
    int,  # how many entries this call may serve
    widths=(8,),
)


def run(step: InMask, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    image, markers, mask = operands
    if np.count_nonzero(mask) * _SPARSE > mask.size:
        return steps.run_steps(Cpu().run, step.otherwise, operands, out)

    places, levels = _places_and_levels(image, mask)
    index = _bit_index(places, mask.size)
    given = markers.take(places)
    seeds = np.flatnonzero(given)

    # Sorted by their costs, a group's seeds are a heap.
    groups = _groups(step, mask, places[seeds], len(places) // _GROUP + 1)
    order = np.lexsort((levels[seeds], groups))
    seeds = seeds[order]
    group_starts = np.flatnonzero(np.diff(groups[order])) + 1

    # The kernel knows the labels by their numbers in ascending order, from 1.
    distinct, numbers = np.unique(given[seeds], return_inverse=True)
    labels = np.zeros(len(places), np.int64)
    labels[seeds] = numbers + 1
    source_costs = np.full(len(places), np.iinfo(np.int64).max)

    offsets = step.window.offsets
    flat_offsets = offsets @ strides(mask.shape)
    tables = (np.array(mask.shape), offsets, flat_offsets, places, index, levels)
    most = _AT_ONCE // (len(offsets) + _HEAP_WORK) + 1

    def flood(own_seeds: np.ndarray) -> None:
        heap = np.empty((len(places), 2), np.int64)
        waiting = len(own_seeds)
        heap[:waiting, 0] = levels[own_seeds]
        heap[:waiting, 1] = own_seeds
        while waiting:
            threads.check_interrupt()
            waiting = _FLOOD.compiled(8)(*tables, source_costs, labels, heap, waiting, most)

    threads.each(flood, np.split(seeds, group_starts))

    result = np.zeros(mask.shape, step.dtype)
    labels_by_number = np.append(np.zeros(1, step.dtype), distinct)

    def paint(share: range) -> None:
        own = slice(share.start, share.stop)
        result.reshape(-1)[places[own]] = labels_by_number[labels[own]]

    threads.each(paint, threads.shares(len(places) or 1, result.nbytes))
    return result


def _places_and_levels(image: np.ndarray, mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the flat indices of the mask's pixels that are not NaN, and their levels as costs.

    A cost has the level in its upper half, and the steps across a plateau in its lower.
    """
    places = np.flatnonzero(mask if mask.dtype.kind == "b" else mask != 0)
    values = image.take(places)
    is_number = values == values
    levels = ranks(values[is_number])
    if levels.itemsize > 4:  # Numbered in their order, the levels fit half a cost.
        _, levels = np.unique(levels, return_inverse=True)
    return places[is_number], levels.astype(np.int64) << 32


def _bit_index(places: np.ndarray, size: int) -> np.ndarray:
    """Return a row for each 64 pixels: a bit for each one in `places`, and the count before."""
    words = np.zeros(size // 64 + 1, np.int64)
    np.add.at(words, places >> 6, 1 << (places & 63))
    counts = np.bitwise_count(words.view(np.uint64))
    return np.stack([words, counts.cumsum(dtype=np.int64) - counts], axis=1)


def _groups(step: InMask, mask: np.ndarray, places: np.ndarray, count: int) -> np.ndarray:
    """Share the mask's connected parts among `count` groups, and return the groups at `places`."""
    labelling = Objects(
        sources=(),
        dtype=mask.dtype,
        operation="label",
        members="nonzero",
        window=step.window,
        batch=0,
    )
    parts = Components(labelling, mask)
    return parts.numbers_at(places) * np.int64(count) // (parts.counts + 1)
