"""The kernels of `gpumorph.backend.cpu.distance.thickness`, which explains the method.

`centres` and `mark` are linear in the number of pixels. `paint` writes each pixel at most once.
Beyond that, a ball costs one test for each leaf along the edges of its bounding box, one for each
brick in that box, and one for each leaf there that still has an unpainted pixel.

A word stands for a box of 64 cells in C order, whose sides are 2**log_z, 2**log_y and 2**log_x.
The cells of a leaf are pixels, and the cells of a brick are leaves.
"""

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.arithmetic import add_floats
from gpumorph.backend.cpu.kernels.bits import above, trailing_zeros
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
    WITHIN,
    WORD_BITS,
    WORDS_IN_A_BRICK,
    Slab,
)
from gpumorph.backend.cpu.kernels.lanes import load, picker, splat

# A plane of a 4 x 4 x 4 leaf is two vectors of eight doubles, each with two rows of four columns.
_FIRST_ROWS = picker([0] * 4 + [1] * 4)
_LAST_ROWS = picker([2] * 4 + [3] * 4)
_FOUR_COLUMNS = picker([0, 1, 2, 3] * 2)


def centres(
    radii: np.ndarray,
    shape: tuple[int, int, int],
    neighbours: np.ndarray,
    table: np.ndarray,
    found: np.ndarray,
    start: int,
    stop: int,
) -> int:
    """List the balls that hold several pixels, and that no neighbour's ball contains.

    The pixels from `start` to `stop` are whole rows. The centres' flat indices go to `found`, and
    their number is returned.
    """
    depth, height, width = shape
    count = 0
    last_container = np.uint64(0)
    scale = table[LEVELS_IN_A_UNIT] * WITHIN
    row_length = int(table[ROW_LENGTH])
    pixel_radius = table[PIXEL_RADIUS]
    needed_squares = table[TABLE_HEADER:]

    for row in range(start // width, stop // width):
        z, y = divmod(row, height)
        row_borders = (
            FRONT * (z == 0) + BACK * (z == depth - 1) + TOP * (y == 0) + BOTTOM * (y == height - 1)
        )
        for x in range(width):
            at = row * width + x
            radius = radii[np.uint64(at)]
            if not pixel_radius < radius < np.inf:
                continue

            borders = row_borders + LEFT * (x == 0) + RIGHT * (x == width - 1)
            level = int(radius * radius * scale) + 1
            table_row = np.uint64(level * row_length)

            # Attempt -1 takes the neighbour that contained the last dropped ball, because the
            # same neighbour mostly serves again.
            for attempt in range(-1, len(neighbours)):
                number = last_container if attempt < 0 else np.uint64(attempt)
                if not neighbours[number].borders & borders:
                    other = radii[np.uint64(at + neighbours[number].offset)]
                    needed = needed_squares[table_row + np.uint64(neighbours[number].direction)]
                    if (other > radius) & (other * other > needed):
                        last_container = number
                        break
            else:
                found[count] = at
                count += 1
    return count


@jit.helper
def _cell_of(bit: int, slab: Slab) -> tuple[int, int, int]:
    """Return the coordinates of a bit's cell within its word."""
    jit.inline()
    x = bit & ((1 << slab.log_x) - 1)
    row = bit >> slab.log_x
    z = row >> slab.log_y
    y = row & ((1 << slab.log_y) - 1)
    return z, y, x


@jit.helper
def _bit_of(z: int, y: int, x: int, slab: Slab) -> int:
    """Return the number of a cell's bit, given the cell's coordinates in the whole volume."""
    jit.inline()
    plane = z & ((1 << slab.log_z) - 1)
    row = (plane << slab.log_y) | (y & ((1 << slab.log_y) - 1))
    return (row << slab.log_x) | (x & ((1 << slab.log_x) - 1))


@jit.helper
def _brick_at(z: int, y: int, x: int, slab: Slab) -> int:
    """Return the index of a brick's own word. The words of its leaves follow that word."""
    jit.inline()
    row = (z - slab.first_z) * slab.bricks_y + y - slab.first_y
    return (row * slab.bricks_x + x) * WORDS_IN_A_BRICK


def mark(
    radii: np.ndarray, shape: tuple[int, int, int], slabs: np.ndarray, words: np.ndarray
) -> None:
    """Set the bits of a slab's foreground in `words`, which must start as zeros."""
    slab = slabs[0]
    depth, height, width = shape

    # A brick is a word of words, so its sides are 2**(2 * log) pixels.
    z_start = slab.first_z << (2 * slab.log_z)
    z_stop = min((slab.first_z + slab.bricks_z) << (2 * slab.log_z), depth)
    for z in range(z_start, z_stop):
        y_start = slab.first_y << (2 * slab.log_y)
        y_stop = min((slab.first_y + slab.bricks_y) << (2 * slab.log_y), height)
        for y in range(y_start, y_stop):
            row = radii[(z * height + y) * width :]
            first_bit = _bit_of(z, y, 0, slab)
            leaves_in_row = ((width - 1) >> slab.log_x) + 1
            for leaf_x in range(leaves_in_row):
                x_start = leaf_x << slab.log_x
                x_stop = min((leaf_x + 1) << slab.log_x, width)
                foreground = 0
                for x in range(x_start, x_stop):
                    foreground |= (row[np.uint64(x)] > 0) << (x - x_start)

                brick = _brick_at(
                    z >> (2 * slab.log_z), y >> (2 * slab.log_y), leaf_x >> slab.log_x, slab
                )
                leaf = _bit_of(z >> slab.log_z, y >> slab.log_y, leaf_x, slab)
                words[np.uint64(brick)] |= (foreground != 0) << leaf
                words[np.uint64(brick + 1 + leaf)] |= foreground << first_bit


@jit.helper
def _span(
    squares: np.ndarray, weight: float, centre: int, limit: float, length: int, log_side: int
) -> tuple[int, int]:
    """Return a ball's first and last leaf along one axis.

    For each pixel of those leaves, `squares` gets the squared distance from the centre along the
    axis.
    """
    jit.inline()
    reach = int(min(np.sqrt(limit / weight), length)) if weight else 0
    first = max(centre - reach, 0) >> log_side
    last = min(centre + reach, length - 1) >> log_side
    for at in range(first << log_side, (last + 1) << log_side):
        squares[np.uint64(at)] = weight * (at - centre) * (at - centre)
    return first, last


@jit.helper
def _least_square(squares: np.ndarray, centre: int, leaf: int, log_side: int) -> float:
    """Return the squared distance from the centre to a leaf's nearest pixel, along one axis."""
    jit.inline()
    nearest = min(max(centre, leaf << log_side), ((leaf + 1) << log_side) - 1)
    return squares[np.uint64(nearest)]


@jit.helper
def _leaves_between(
    first: int, last: int, brick: int, log_side: int, log_stride: int, repeats: int
) -> np.int64:
    """Return the bits of a brick's leaves that lie from leaf `first` to `last` along one axis.

    A step along the axis is 2**log_stride bits. `repeats` has a bit wherever the axis starts anew
    in the word.
    """
    jit.inline()
    low = max(first - (brick << log_side), 0)
    high = min(last + 1 - (brick << log_side), 1 << log_side)
    ones = ~np.uint64(0) >> np.uint64(WORD_BITS - ((high - low) << log_stride))
    return np.int64(ones << np.uint64(low << log_stride)) * repeats


@jit.helper
def _pixels_in_ball(
    unpainted: int,
    z_squares: np.ndarray,
    y_squares: np.ndarray,
    x_squares: np.ndarray,
    limit: float,
    slab: Slab,
) -> int:
    """Return the bits of a leaf's unpainted pixels that lie within a ball.

    The three arrays of squared distances start at the leaf's corner.
    """
    jit.inline()
    inside = 0
    if slab.log_z:  # The leaf is a cube. The same 16 sums for y and x serve its four planes.
        rows = load(y_squares.view(np.int64), 0)
        columns = load(x_squares.view(np.int64), 0)
        first_half = add_floats(_FIRST_ROWS(rows), _FOUR_COLUMNS(columns))
        last_half = add_floats(_LAST_ROWS(rows), _FOUR_COLUMNS(columns))
        for z in range(4):
            # Two floats compare as their bits do, provided that one of them is not negative.
            room = splat(x_squares.view(np.int64), np.float64(limit - z_squares[z]).view(np.int64))
            plane = above(room, first_half) | (above(room, last_half) << 8)
            inside |= plane << (16 * z)
        return inside & unpainted

    while unpainted:
        bit = trailing_zeros(unpainted)
        unpainted &= unpainted - 1
        y = np.uint64(bit >> slab.log_x)
        x = np.uint64(bit & ((1 << slab.log_x) - 1))
        square = z_squares[0] + y_squares[y] + x_squares[x]
        inside |= (square < limit) << bit
    return inside


def paint(
    radii: np.ndarray,
    shape: tuple[int, int, int],
    slabs: np.ndarray,
    words: np.ndarray,
    weights: np.ndarray,
    centres: np.ndarray,
    squares: np.ndarray,
    out: np.ndarray,
    progress: np.ndarray,
    most_tests: int,
) -> int:
    """Write each ball's radius to its unpainted pixels in `out`, and clear their bits in `words`.

    `radii` and `centres` list the balls, from the largest down. `progress` has the number of those
    that are finished. The kernel stops after about `most_tests`, and returns how many it has made.
    """
    slab = slabs[0]
    depth, height, width = shape
    tests = 0
    log_z = slab.log_z
    log_y = slab.log_y
    log_x = slab.log_x

    # Each axis has room for a whole leaf beyond its end.
    z_squares = squares
    y_squares = squares[depth + WORD_BITS :]
    x_squares = squares[depth + height + 2 * WORD_BITS :]

    # The bits at which the rows of a word start, and those at which its planes start
    row_starts = 0
    plane_starts = 0
    for bit in range(0, WORD_BITS, 1 << log_x):
        starts_a_plane = bit % (1 << (log_x + log_y)) == 0
        row_starts |= 1 << bit
        plane_starts |= starts_a_plane << bit

    for ball in range(progress[0], len(centres)):
        radius = radii[ball]
        centre_row = centres[ball] // width
        limit = radius * radius * WITHIN
        centre_z = centre_row // height
        centre_x = centres[ball] - centre_row * width
        centre_y = centre_row - centre_z * height

        # `out` is an array of integers here, so the radius is written as its bits.
        single = np.float32(radius).view(np.int32)
        value = np.float64(radius).view(np.int64) if out.itemsize == 8 else single

        # The ball's bounding box, in leaves
        first_z, last_z = _span(z_squares, weights[0], centre_z, limit, depth, log_z)
        first_y, last_y = _span(y_squares, weights[1], centre_y, limit, height, log_y)
        first_x, last_x = _span(x_squares, weights[2], centre_x, limit, width, log_x)
        tests += (last_z - first_z) + (last_y - first_y) + (last_x - first_x)

        # Visit the bricks that lie both in the box and in the slab.
        z_start = max(first_z >> log_z, slab.first_z)
        z_stop = min((last_z >> log_z) + 1, slab.first_z + slab.bricks_z)
        for brick_z in range(z_start, z_stop):
            y_start = max(first_y >> log_y, slab.first_y)
            y_stop = min((last_y >> log_y) + 1, slab.first_y + slab.bricks_y)
            for brick_y in range(y_start, y_stop):
                planes = _leaves_between(first_z, last_z, brick_z, log_z, log_x + log_y, 1)
                rows = planes & _leaves_between(
                    first_y, last_y, brick_y, log_y, log_x, plane_starts
                )
                for brick_x in range(first_x >> log_x, (last_x >> log_x) + 1):
                    brick = np.uint64(_brick_at(brick_z, brick_y, brick_x, slab))
                    tests += 1
                    leaves = words[brick] & rows
                    leaves &= _leaves_between(first_x, last_x, brick_x, log_x, 0, row_starts)

                    while leaves:
                        leaf = trailing_zeros(leaves)
                        leaves &= leaves - 1
                        leaf_z, leaf_y, leaf_x = _cell_of(leaf, slab)
                        leaf_z += brick_z << log_z
                        leaf_y += brick_y << log_y
                        leaf_x += brick_x << log_x
                        tests += 1

                        # Skip a leaf whose nearest pixel is outside the ball.
                        nearest = _least_square(z_squares, centre_z, leaf_z, log_z)
                        nearest += _least_square(y_squares, centre_y, leaf_y, log_y)
                        nearest += _least_square(x_squares, centre_x, leaf_x, log_x)
                        if nearest >= limit:
                            continue

                        corner_z = leaf_z << log_z
                        corner_y = leaf_y << log_y
                        corner_x = leaf_x << log_x
                        leaf_word = brick + np.uint64(1 + leaf)
                        inside = _pixels_in_ball(
                            words[leaf_word],
                            z_squares[np.uint64(corner_z) :],
                            y_squares[np.uint64(corner_y) :],
                            x_squares[np.uint64(corner_x) :],
                            limit,
                            slab,
                        )
                        if not inside:
                            continue

                        words[leaf_word] &= ~inside
                        is_finished = words[leaf_word] == 0
                        words[brick] &= ~(is_finished << leaf)

                        while inside:
                            z, y, x = _cell_of(trailing_zeros(inside), slab)
                            row = (corner_z + z) * height + corner_y + y
                            out[np.uint64(row * width + corner_x + x)] = value
                            inside &= inside - 1

        progress[0] = ball + 1
        if tests > most_tests:
            break
    return tests
