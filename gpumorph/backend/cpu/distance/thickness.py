"""Local thickness, by painting the balls from the largest down.

First a ball is dropped if a neighbour's larger ball holds all its pixels. A table tells how large
the neighbour's must be, for each squared radius and direction.

The pixels that are still unpainted are the bits of words, called leaves. A brick is 64 leaves and
one more word, which has a bit for each leaf that still has an unpainted pixel. So a ball in a pore
costs little beyond the pixels that it paints.

That fails in wide, open spaces. By a slanted or curved wall few balls lie within a neighbour's,
and each brushes past the wall's unpainted pixels. So painting has an allowance of work for each
pixel, beyond which `ball_tree` takes over. That is slower on pores, but suits any content and rank.
"""

import functools
import itertools
import math

import numpy as np

from gpumorph.backend.cpu import threads
from gpumorph.backend.cpu.distance import ball_tree
from gpumorph.backend.cpu.kernel import Kernel, pack, record
from gpumorph.backend.cpu.kernels.distance.constants import (
    BACK,
    BOTTOM,
    FRONT,
    LEFT,
    LEVELS_IN_A_UNIT,
    PIXEL_RADIUS,
    RIGHT,
    ROW_LENGTH,
    TABLE_HEADER,
    TOP,
    WORD_BITS,
    WORDS_IN_A_BRICK,
)
from gpumorph.backend.cpu.native.declaration import SHAPE, ReadOnly
from gpumorph.integers import ceil_div, round_up
from gpumorph.planning.axes import strides
from gpumorph.planning.distance.thickness import WITHIN, Thickness

_DOUBLE = np.dtype(float)
_LONG = np.dtype(np.int64)

_NEIGHBOUR = record(
    "offset",  # from a pixel to this neighbour, in the flat volume
    "borders",  # a bit for each border of the volume on which a pixel lacks this neighbour
    "direction",  # the neighbour's column in the table of containment
)
# The part of a volume that one thread paints at a time
_SLAB = record(
    # The sides of a word, as powers of two
    "log_z",
    "log_y",
    "log_x",
    # The slab's corner, in bricks
    "first_z",
    "first_y",
    # The slab's extents, in bricks
    "bricks_z",
    "bricks_y",
    "bricks_x",
)

_CENTRES = Kernel(
    "distance.thickness.centres",
    ReadOnly(_DOUBLE),  # radii: of the ball around each pixel
    SHAPE,  # shape: of the volume
    _NEIGHBOUR,  # neighbours: from `_containment`
    _DOUBLE,  # table: from `_containment`
    _LONG,  # found: gets the flat indices of the centres that are kept
    int,  # start: the first pixel to look at
    int,  # stop: the pixel after the last
    widths=(8,),
)
_MARK = Kernel(
    "distance.thickness.mark",
    ReadOnly(_DOUBLE),  # radii: of the ball around each pixel, and 0 in the background
    SHAPE,  # shape: of the volume
    _SLAB,  # slabs: one record
    _LONG,  # words: the slab's bricks, which get the bits of the foreground
    widths=(8,),
)
_PAINT = Kernel(
    "distance.thickness.paint",
    ReadOnly(_DOUBLE),  # radii: of the balls to paint, from the largest down
    SHAPE,  # shape: of the volume
    _SLAB,  # slabs: one record
    _LONG,  # words: the slab's bricks, with the bits of the unpainted pixels
    _DOUBLE,  # weights: the squared spacing of each axis
    _LONG,  # centres: the balls' flat indices
    _DOUBLE,  # squares: scratch space for a ball's squared distances along each axis
    "out",  # out: the volume of float32 or float64 that is painted
    _LONG,  # progress: how many of the balls are finished
    int,  # most_tests: after which the kernel returns
    widths=(4, 8),
)

_AXES = 3  # of the volumes that the kernels take
_BORDERS = ((FRONT, BACK), (TOP, BOTTOM), (LEFT, RIGHT))  # for each axis
# The sides of a word as powers of two, by the number of axes that the balls span
_LOG_SIDES = {1: (0, 0, 6), 2: (0, 3, 3), 3: (2, 2, 2)}
_MOST_LEVELS = 2**20  # of squared radius, in the table of containment
_PIECE = 2**18  # pixels that a thread searches for centres at a time
_SLAB_PIXELS = 2**21  # roughly the most that a slab should have
_WORK_FOR_A_PIXEL = 64  # in the unit of `threads.count`: bytes that pass through a vector
_TESTS_IN_A_CALL = 2**24  # after which painting returns to Python, so that Ctrl-C is noticed

# Painting is given up once it has cost about as much as the search would.
_TESTS_FOR_A_PIXEL = {1: 16, 2: 64, 3: 160}  # by the number of axes that the balls span
_TESTS_TO_SORT_A_BALL = 32
# The table of containment is made from an octant of the largest ball. It does not pay if that
# octant is more than this share of the volume, and it would delay Ctrl-C beyond so many pixels.
_LARGEST_OCTANT_SHARE = 1 / 5
_LARGEST_OCTANT = 2**23


def run(step: Thickness, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    """Take the image as a stack of volumes. The axes of a batch come first."""
    radii = operands[0]
    rank = len(step.spans)
    if out is None:
        out = np.empty(radii.shape, step.dtype)

    # A batch of lines or planes is one volume, in which the batch's axis has a weight of 0.
    # In these shapes the first axis counts the volumes, and -1 stands for the batch.
    lengths = radii.shape[-rank:]
    if rank == 1:
        shape = (1, -1, 1, *lengths)
    elif rank == 2:
        shape = (1, -1, *lengths)
    else:
        shape = (-1, *lengths)
    weights = (0.0,) * (_AXES - rank) + step.weights[-rank:]

    volume_step = Thickness(sources=(), dtype=step.dtype, weights=weights)
    for volume, painted in zip(radii.reshape(shape), out.reshape(shape), strict=True):
        _fill_volume(volume_step, volume, painted)
    return out


def _fill_volume(step: Thickness, radii: np.ndarray, out: np.ndarray) -> None:
    """Write the local thickness of one volume to `out`."""
    flat = radii.reshape(-1)
    piece_size = round_up(_PIECE, radii.shape[-1])
    pieces = [slice(at, min(at + piece_size, flat.size)) for at in range(0, flat.size, piece_size)]

    def copy_radii(piece: slice) -> float:
        """Start each pixel at its own radius, and return the largest finite radius."""
        own = flat[piece]
        out.reshape(-1)[piece] = own
        largest = own.max()
        if largest < np.inf:
            return largest
        return own.max(where=own < np.inf, initial=0)

    largest = max(threads.each(copy_radii, pieces))
    reach = step.far(largest, radii.shape)
    if not any(reach):
        return
    if not _paint(step, radii, largest, pieces, out):
        ball_tree.search(radii, step.weights, reach, out)


def _paint(
    step: Thickness, radii: np.ndarray, largest: float, pieces: list[slice], out: np.ndarray
) -> bool:
    """Paint the balls over `out`, which has each pixel's own radius. Return False to give up."""
    flat = radii.reshape(-1)
    reach = step.far(largest, radii.shape)
    octant = math.prod(far + 1 for far in reach)
    if radii.ndim > _AXES or octant > min(_LARGEST_OCTANT_SHARE * flat.size, _LARGEST_OCTANT):
        return False
    neighbours, table = _containment(step.weights, reach, radii.shape, largest)

    def find_centres(piece: slice) -> np.ndarray:
        """Return the flat indices of the balls that must be painted, in ascending order."""
        found = np.empty(piece.stop - piece.start, _LONG)
        kernel = _CENTRES.compiled(_DOUBLE.itemsize)
        # The radii are passed twice, the second time only for their shape.
        count = kernel(radii, radii, neighbours, table, found, piece.start, piece.stop)
        return found[:count].copy()

    all_centres = np.concatenate(threads.each(find_centres, pieces))

    log_sides = _LOG_SIDES[len(step.spans)]
    # A brick has as many leaves along an axis as a leaf has pixels.
    brick_sides = [(2**log_side) ** 2 for log_side in log_sides]  # in pixels
    bricks = [ceil_div(length, side) for length, side in zip(radii.shape, brick_sides, strict=True)]
    cut_axis = 1 if len(radii) == 1 else 0  # A single plane is cut into bands of rows.

    allowance = _TESTS_FOR_A_PIXEL[len(step.spans)] * flat.size
    spent: list[int] = []  # Threads can append to a list at the same time.

    def paint_slab(layers: range) -> bool:
        """Paint some layers of bricks, counted along `cut_axis`, unless the allowance runs out."""
        # Take the balls whose centres are near enough to reach into the slab.
        low = layers.start * brick_sides[cut_axis] - reach[cut_axis]
        high = layers.stop * brick_sides[cut_axis] + reach[cut_axis]
        stride = strides(radii.shape)[cut_axis]
        first, stop = all_centres.searchsorted([low * stride, high * stride])
        spent.append(_TESTS_TO_SORT_A_BALL * int(stop - first))
        if sum(spent) > allowance:
            return False

        corner = [0, 0]
        corner[cut_axis] = layers.start
        extents = [*bricks]
        extents[cut_axis] = len(layers)
        slab = pack(
            _SLAB,
            log_z=log_sides[0],
            log_y=log_sides[1],
            log_x=log_sides[2],
            first_z=corner[0],
            first_y=corner[1],
            bricks_z=extents[0],
            bricks_y=extents[1],
            bricks_x=extents[2],
        )
        words = np.zeros(WORDS_IN_A_BRICK * math.prod(extents), _LONG)
        squares = np.empty(sum(radii.shape) + _AXES * WORD_BITS)
        _MARK.compiled(_DOUBLE.itemsize)(radii, radii, slab, words)

        # Sort from the largest down, with equal balls in random order. In raster order, each of a
        # row of equal balls would find a sliver left to paint. Shuffled, most soon find nothing.
        centres = all_centres[first:stop].copy()
        np.random.default_rng(0).shuffle(centres)
        centres = centres[np.argsort(flat.take(centres))[::-1]]
        ball_radii = flat.take(centres)

        weights = np.array(step.weights)
        progress = np.zeros(1, _LONG)
        arguments = ball_radii, radii, slab, words, weights, centres, squares, out, progress
        while progress[0] < len(centres):
            threads.check_interrupt()
            tests_left = allowance - sum(spent)
            if tests_left < 0:
                return False
            kernel = _PAINT.compiled(out.itemsize)
            spent.append(kernel(*arguments, min(tests_left, _TESTS_IN_A_CALL)))
        return True

    # Each thread gets the same number of slabs, if there are enough layers.
    team = threads.count(_WORK_FOR_A_PIXEL * flat.size)
    slab_count = team * ceil_div(flat.size, team * _SLAB_PIXELS)
    cuts = sorted({bricks[cut_axis] * slab // slab_count for slab in range(slab_count + 1)})
    slabs = [range(start, stop) for start, stop in itertools.pairwise(cuts)]
    return all(threads.each(paint_slab, slabs))


def _containment(
    weights: tuple[float, ...], reach: list[int], shape: tuple[int, ...], largest: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return a pixel's neighbours, and the table that tells when their balls contain the pixel's.

    After its header, the table has a row for each level of squared radius, and a column for each
    direction. An entry is the squared distance from the neighbour in that direction to the farthest
    pixel of a ball at that level.
    """
    least_weight = min(weight for weight in weights if weight)
    level_size = max(least_weight, largest**2 / _MOST_LEVELS)

    # The neighbours across faces come first. Mirror images share a direction.
    moves = [(0, -1, 1) if far else (0,) for far in reach]
    offsets = [*itertools.product(*moves)][1:]  # The first would be the pixel itself.
    offsets.sort(key=np.count_nonzero)
    directions = [*dict.fromkeys(tuple(map(abs, offset)) for offset in offsets)]

    neighbours = []
    for offset in offsets:
        borders = 0
        for move, (at_start, at_end) in zip(offset, _BORDERS, strict=True):
            if move:
                borders |= at_start if move < 0 else at_end
        column = directions.index(tuple(map(abs, offset)))
        neighbours.append((np.dot(offset, strides(shape)), borders, column))

    def squares_from(direction: tuple[int, ...]) -> np.ndarray:
        """Return the squared distances from a neighbour to the far octant of the ball's box."""
        along_axes = [
            weight * np.arange(shift, far + 1 + shift) ** 2
            for weight, far, shift in zip(weights, reach, direction, strict=True)
        ]
        return functools.reduce(np.add.outer, along_axes).ravel()

    # Find the level from which a ball holds each pixel of the octant.
    top_level = math.ceil(largest**2 / level_size) + 2
    from_centre = squares_from((0,) * len(reach))
    levels = np.minimum(from_centre // level_size + 1, top_level).astype(int)

    # A neighbour's ball must reach the pixels of a level, and those of all lower levels.
    needed = np.zeros((len(directions), top_level + 1))
    for by_level, direction in zip(needed, directions, strict=True):
        np.maximum.at(by_level, levels, squares_from(direction) / WITHIN)
    needed = np.maximum.accumulate(needed, axis=1)

    header = np.empty(TABLE_HEADER)
    header[LEVELS_IN_A_UNIT] = 1 / level_size
    header[ROW_LENGTH] = len(directions)
    header[PIXEL_RADIUS] = least_weight**0.5  # up to which a ball holds only its centre
    return np.array(neighbours, _NEIGHBOUR), np.append(header, needed.T)
