"""Large windows with heights, by branch and bound; bounded.cu explains it."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from gpumorph.arrays import MAX_RANK
from gpumorph.backend.cuda.constants import MAX_KEPT_BYTES
from gpumorph.backend.cuda.filters import bounded_layout
from gpumorph.backend.cuda.filters.bounded_layout import RUN, Layout, numbered
from gpumorph.backend.cuda.filters.tiles import TILE_CONSTANTS, TILING, tiling_of
from gpumorph.backend.cuda.image_structs import READING, reading_of, rows_of
from gpumorph.backend.cuda.kernel import (
    DIVISOR,
    INT,
    KEYS,
    LONG,
    WARP,
    WIDTHS,
    Module,
    Pointer,
    divisor,
    ints,
    longs,
    pack,
    struct,
)
from gpumorph.backend.cuda.program import Buffer, Writer
from gpumorph.backend.shared import filters
from gpumorph.planning.filters.prices import Task
from gpumorph.planning.filters.step import Filter

_MEMBERS = RUN**2  # of a cluster
# Along each axis that the clusters span, one in so many lends a cell to the sample.
_SAMPLED = 3
_PROBED_AT_ONCE = 3  # The usual patches have three or six probes.

_TAP = struct(**ints("offset down up padding"))
_LONG_TAP = struct(**longs("offset down up"))  # for pixels of 64 bits
_PART = struct(shifts=(LONG, MAX_RANK), first=LONG, **ints("samples clusters"))
_BOUNDS = struct(
    **ints("parts floats merge cells results guards"),
    hops=(INT, 2),
    patches=INT,
    across=DIVISOR,
    width=DIVISOR,
    **ints("height probe_count"),
    probes=(INT, WARP + _PROBED_AT_ONCE),
)
_STRUCTS = Pointer(8)  # A list of structs is uploaded as 64-bit integers.

_BOUNDED = Module(
    "filters/bounded.cu", WIDTHS, RUN=RUN, PROBED_AT_ONCE=_PROBED_AT_ONCE, **TILE_CONSTANTS
).kernel(
    "bounded",
    KEYS,  # source
    KEYS,  # target
    _STRUCTS,  # listed_parts
    _STRUCTS,  # listed_taps
    READING,
    TILING,
    _BOUNDS,
)


class _Part(NamedTuple):
    """One part of the window. bounded.cu describes the fields."""

    shifts: list[int]
    taps: np.ndarray
    samples: int
    clusters: int


def apply(writer: Writer, step: Filter, image: Buffer) -> Buffer | None:
    """Filter an image once. If bounds do not suit the window, write nothing and return None."""
    task = Task(step.shape, image.itemsize, is_mask=False, window=step.window)
    flags = filters.height_flags(step)
    layout = bounded_layout.choose(task, flags["guarded"], writer.target(image))
    if layout is None:
        return None

    out = Buffer(image.shape, image.dtype)
    tile = layout.tile
    tiling = tiling_of(tile, layout.tables.end)
    tiling["rows"] = rows_of(task.axes, tile.ragged)  # The tile knows only one part's reach.
    cells = bounded_layout.cells_of(task)
    for number, parts in enumerate(_in_launches(_parts(step, layout, cells))):
        bounds = _bounds(layout, len(parts), flags["floats"], merge=number > 0)
        arguments = image, out, *_listed(parts), reading_of(step), tiling, bounds
        writer.launch(
            _BOUNDED,
            tile.format.bits,
            tile.blocks,
            *arguments,
            block=(WARP * layout.warps,),
            shared=layout.shared_bytes,
        )
    return out


def _bounds(layout: Layout, parts: int, floats: bool, merge: bool) -> np.ndarray:
    """Return the `Bounds` struct for a launch that takes so many parts."""
    tile = layout.tile
    probes = bounded_layout.probes(layout)
    return pack(
        _BOUNDS,
        parts=parts,
        floats=floats,
        merge=merge,
        cells=tile.cells,
        results=layout.tables.results,
        guards=layout.tables.guards,
        hops=layout.in_table(layout.clusters.hops).tolist(),
        patches=tile.outputs // WARP,
        across=divisor(tile.width // layout.patch.width),
        width=divisor(layout.patch.width),
        height=layout.patch.height,
        probe_count=len(probes),
        probes=probes,
    )


def _parts(step: Filter, layout: Layout, cells: np.ndarray) -> Iterator[_Part]:
    """Yield the parts that have cells.

    Among parts and among clusters the highest comes first, since it is the likeliest to win, and a
    good result so far lets the bounds skip more.
    """
    taps = np.zeros(len(cells), _LONG_TAP if step.dtype.itemsize == 8 else _TAP)
    taps["offset"] = layout.in_table(cells % layout.part) + layout.tile.shift
    taps["down"], taps["up"] = filters.drops(step).T

    # The heights are compared before they are rounded, so one that becomes -0.0 lies below 0.0.
    assert step.window.heights is not None
    highest_first = np.argsort(step.window.heights[step.window.dense()], kind="stable")[::-1]
    cells = cells[highest_first]
    taps = taps[highest_first]
    order, counts = _grouped(numbered(cells, layout.part))
    for own in np.split(order, counts.cumsum()[:-1]):
        yield _part(layout, cells[own], taps[own])


def _grouped(numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return an order that brings equal numbers together, and the size of each group.

    The groups are in the order of their first members, and within a group the order is kept.
    """
    _, firsts, groups, counts = np.unique(
        numbers, return_index=True, return_inverse=True, return_counts=True
    )
    return np.argsort(firsts[groups], kind="stable"), counts[np.argsort(firsts)]


def _part(layout: Layout, cells: np.ndarray, taps: np.ndarray) -> _Part:
    """Return one part, given its cells and their taps from the highest down."""
    corner = cells[0] // layout.part * layout.part
    shifts = corner.tolist()
    shifts[-1] *= layout.tile.axes.channels

    # Each cluster has a row of members, which its last cell fills up.
    shape = layout.clusters.shape
    order, counts = _grouped(numbered(cells - corner, shape))
    starts = counts.cumsum() - counts
    members = order[starts[:, None] + np.minimum(np.arange(_MEMBERS), counts[:, None] - 1)]
    highest = members[:, 0]

    positions = (cells[highest] - corner) // shape  # in the grid of clusters
    clusters = taps[highest]
    clusters["offset"] = layout.tile.cells + layout.in_table(positions * shape) + layout.tile.shift

    # On a slope a low cell wins, and each cluster on the way to it would beat the one before. A
    # sample of the cells finds a good result first.
    is_sampled = ((positions - positions[0])[:, shape > 1] % _SAMPLED == 0).all(axis=1)
    sample = taps[highest[is_sampled]]
    listed = np.concatenate([sample, clusters, taps[members.ravel()]])
    return _Part(shifts, listed, len(sample), len(clusters))


def _in_launches(parts: Iterable[_Part]) -> Iterator[list[_Part]]:
    """Share out the parts, so that each launch's lists stay on the device, as a graph needs."""
    launched: list[_Part] = []
    size = 0
    for part in parts:
        if launched and size + part.taps.nbytes > MAX_KEPT_BYTES:
            yield launched
            launched = []
            size = 0
        launched.append(part)
        size += part.taps.nbytes
    yield launched


def _listed(parts: list[_Part]) -> tuple[Buffer, Buffer]:
    """Return the list of `Part` structs and the list of `Tap` structs for one launch."""
    described = []
    first = 0
    for shifts, taps, samples, clusters in parts:
        described.append(
            pack(_PART, shifts=shifts, first=first, samples=samples, clusters=clusters)
        )
        first += len(taps)
    all_taps = np.concatenate([part.taps for part in parts])
    return Buffer.holding(np.concatenate(described).view(LONG)), Buffer.holding(all_taps.view(LONG))
