"""Large windows, by the ranks of a tile's pixels, after Weiss.

The tile is sorted once. The window then snakes through it, and keeps a flag for each rank that it
holds, and the count of its ranks below a pivot. So a step costs the cells that enter and leave, and
a short search from the pivot, 64 ranks at a time.

A box or a disk in a plane needs no flags, since vectors of 16-bit coordinates tell which ranks it
holds. A whole row of such windows moves down at once, each with its pivot in a lane.

A tile has at least a window's cells, and on some signals each search passes half of its ranks. So
no choice of tiles keeps each call of the kernel short, and Ctrl-C must stop it within a tile.
"""

import contextvars
import math
import operator
import threading

import numpy as np

from gpumorph import caches
from gpumorph.backend.cpu import threads
from gpumorph.backend.cpu.filters import tile_sizes
from gpumorph.backend.cpu.filters.tiling import AXIS, Launch, gapless
from gpumorph.backend.cpu.kernel import Kernel, pack, record
from gpumorph.backend.cpu.kernels.constants import BYTES, RADIX_BITS
from gpumorph.backend.cpu.kernels.ranks.constants import COUNTER_BYTES, SORT_BYTES_PER_CELL
from gpumorph.backend.cpu.native.declaration import ReadOnly
from gpumorph.backend.keys import bits_of
from gpumorph.backend.shared import ranks
from gpumorph.integers import ceil_div
from gpumorph.planning.axes import MAX_PIXEL_BYTES, Axes
from gpumorph.planning.ranks.quantile import Quantile

_JOB = record(
    *ranks.FIELDS,
    "table",  # the elements in a tile's table
    "q",  # the bits of the quantile, as a double
    "index",  # of the result among the sorted cells of a full window
    "circle",  # the squared radius of a window that can slide in rows, and else 0
    "is_abandoned",  # set by another thread, to stop the kernel within a tile
)
_MOVE = record(
    "axis",
    "first",  # where the window's front starts in the list of cells; its back follows
    "count",  # of the cells in the front, and likewise in the back
)
_FILTER = Kernel(
    "ranks.sliding.apply",
    "in",  # the image
    "out",  # the result
    _JOB,
    AXIS,
    _MOVE,  # one for each axis, the cheapest first
    ReadOnly(np.uint32),  # the offsets in the table of the window's cells, and then of each move's
    "out",  # the scratch memory
    np.int64,  # the counter of the tiles that have been claimed
    int,  # the number of tiles
    int,  # how many tiles this call may claim
)

# A larger tile sorts less halo, but its window holds fewer of the ranks that a search passes.
_HALOS_IN_A_TILE = 2
_LEAST_PIXELS = 1024  # in a tile
_MOST_UPDATES = 2**27  # in a tile, so that threads finish at about the same time
# A pass of the sort cannot be stopped, so a table is at most 1.5 times the largest window.
_MOST_CELLS = 3 * 2**23

# The kernel returns often enough for Ctrl-C if its table has at most so many cells, or if the whole
# image can take at most so many updates and steps of a search.
_BRIEF_TABLE = 2**15
_BRIEF_STEPS = 2**26
_STEPS_TO_SORT_A_CELL = 16
_SECONDS_BETWEEN_CHECKS = 0.05

# For a row of windows that moves at once, the square of the table's side must fit 16 bits.
_MOST_SIDE_ABREAST = 181
_HALO_LIMIT_ABREAST = 160  # A halo must be shorter, to leave room for a tile in that table.


def _updates_per_step(step: Quantile) -> int:
    """Return how many cells enter or leave the window in a step along the cheapest axis."""
    return 2 * min(len(front) for front, _ in step.faces)


def passes(step: Quantile) -> int:
    """Estimate the work, in passes of a vector over the image."""
    return 32 * (64 + _updates_per_step(step)) // step.dtype.itemsize


def apply(step: Quantile, image: np.ndarray, out: np.ndarray) -> None:
    """Filter `image` into `out`."""
    work = passes(step) * image.nbytes
    launch = lowered(step, threads.count(work))
    table = launch.tiles.table
    most_steps = image.size * (_updates_per_step(step) + table // BYTES)
    most_steps += launch.tiles.tiles * table * _STEPS_TO_SORT_A_CELL
    if table <= _BRIEF_TABLE or most_steps <= _BRIEF_STEPS:
        launch.run(image, out, work)
    else:
        _run_watched(launch, image, out, work)


def _run_watched(launch: Launch, image: np.ndarray, out: np.ndarray, work: int) -> None:
    """Run a launch on another thread, while this thread waits and so can notice Ctrl-C."""
    job = (
        launch.job.copy()
    )  # Other calls share the launch, and must not be abandoned with this one.
    finished = threading.Event()
    errors: list[BaseException] = []

    def filter_image() -> None:
        try:
            launch._replace(job=job).run(image, out, work)
        except BaseException as error:
            errors.append(error)
        finally:
            finished.set()

    context = contextvars.copy_context()  # It has the caller's bound on threads.
    worker = threading.Thread(
        target=context.run, args=(filter_image,), name="gpumorph", daemon=True
    )
    try:
        try:
            worker.start()
        except RuntimeError:  # The system is out of threads, or Python is exiting.
            launch.run(image, out, work)
            return
        while not finished.wait(_SECONDS_BETWEEN_CHECKS):
            threads.check_interrupt()
    finally:
        job["is_abandoned"] = True
        if worker.is_alive():  # Nothing may write to `out` once the call has ended.
            worker.join()
    if errors:
        raise errors[0]


@caches.bounded(maxsize=64)
def lowered(step: Quantile, team: int) -> Launch:
    """Prepare the kernel's launch for a team of so many threads."""
    # So wide an element keeps a last axis from being folded into the row as channels.
    axes = Axes.of(step.shape, step.window, MAX_PIXEL_BYTES + 1)
    width = step.dtype.itemsize
    circle = _circle(step, axes)
    tile = _tile(axes, _MOST_UPDATES // _updates_per_step(step), team, is_abreast=circle > 0)
    tiles = gapless(axes, tile)
    job = pack(
        _JOB,
        **ranks.fields(step),
        table=tiles.table,
        q=bits_of(step.q, np.dtype(float)),
        index=step.index(step.window.area),
        circle=circle,
        is_abandoned=False,
    )

    # The scratch memory has the keys and their marks. Then come two lists to sort between, of which
    # one ends as ranks and flags, the sort's counts, and a few vectors for the state and alignment.
    sort_bytes = SORT_BYTES_PER_CELL * tiles.table + COUNTER_BYTES * 2**RADIX_BITS
    room = 2 * tiles.table + (sort_bytes + 4 * BYTES) // width
    tables = _moves_and_cells(step, axes, tiles.strides)
    return Launch(_FILTER.compiled(width), tiles, job, tables, (room, step.dtype))


def _moves_and_cells(
    step: Quantile, axes: Axes, table_strides: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the kernel's moves, and the list of cells to which they refer."""
    faces = dict(zip(axes.places, step.faces, strict=True))
    # The cheapest axis comes first. Of equal axes the last does, since results lie along it.
    costs = {axis: len(front) for axis, (front, _) in faces.items()}
    cheapest_first = sorted(costs, key=lambda axis: (costs[axis], -axis))

    cells = [np.argwhere(step.window.dense()) @ table_strides]
    moves = []
    for axis in cheapest_first:
        front, back = faces[axis]
        first = sum(map(len, cells))
        moves.append((axis, first, len(front)))
        cells += [front @ table_strides, back @ table_strides]
    return np.array(moves, _MOVE), np.concatenate(cells).astype(np.uint32)


def _circle(step: Quantile, axes: Axes) -> int:
    """Return the squared radius if the window is the part of its box within a circle, or else 0."""
    *other_halos, vertical, horizontal = axes.halos
    halos = (vertical, horizontal)
    if any(other_halos):
        return 0
    if not all(halo % 2 == 0 and 0 < halo < _HALO_LIMIT_ABREAST for halo in halos):
        return 0

    dy, dx = (np.arange(-halo // 2, halo // 2 + 1) for halo in halos)
    squares = np.add.outer(dy**2, dx**2)
    cells = step.window.dense().reshape(squares.shape)
    squared_radius = int(squares[cells].max())
    return squared_radius if np.array_equal(squares <= squared_radius, cells) else 0


def _tile(axes: Axes, most_pixels: int, team: int, is_abreast: bool) -> list[int]:
    """Choose a tile's length along each axis, without its halo."""
    spanned = [axis for axis, halo in enumerate(axes.halos) if halo] or [len(axes.halos) - 1]
    least_side = _LEAST_PIXELS ** (1 / len(spanned))
    tile = [1] * len(axes.halos)
    for axis in spanned:
        side = int(max(_HALOS_IN_A_TILE * axes.halos[axis], least_side))
        tile[axis] = min(side, axes.lengths[axis])
        if is_abreast:
            tile[axis] = min(tile[axis], _MOST_SIDE_ABREAST - axes.halos[axis])

    # Halve the longest side until a tile is small enough, and each thread has a tile.
    while max(tile) > 1 and (
        math.prod(tile) > most_pixels
        or math.prod(map(operator.add, tile, axes.halos)) > _MOST_CELLS
        or tile_sizes.count(axes.lengths, tile) < team
    ):
        tile[tile.index(max(tile))] -= max(tile) // 2

    # Keep the number of tiles along each axis, but even out their sizes.
    return [
        ceil_div(length, ceil_div(length, size))
        for length, size in zip(axes.lengths, tile, strict=True)
    ]
