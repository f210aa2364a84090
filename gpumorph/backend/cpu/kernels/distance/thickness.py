"""The kernels of `gpumorph.backend.cpu.distance.thickness`, which explains them."""

from typing import Any

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.arithmetic import add_floats
from gpumorph.backend.cpu.kernels.bits import above, trailing_zeros
from gpumorph.backend.cpu.kernels.lanes import load, picker, splat

_WITHIN = 1 - 1e-12  # as in gpumorph/planning/distance/thickness.py
_TESTS_IN_A_CALL = 2**24
_U = np.uint64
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
    """List the balls in some rows that hold several pixels, and that no neighbour's holds."""
    (depth, height, width) = shape
    count = 0
    lucky = _U(0)
    scale = table[0] * _WITHIN
    pitch = int(table[1])
    least = table[2]
    needs = table[3:]
    for row in range(start // width, stop // width):
        z, y = divmod(row, height)
        sides = (z == 0) + 2 * (z == depth - 1) + 4 * (y == 0) + 8 * (y == height - 1)
        for x in range(width):
            at = row * width + x
            own = radii[_U(at)]
            if not least < own < np.inf:
                continue
            hidden = sides + 16 * (x == 0) + 32 * (x == width - 1)
            level = _U((int(own * own * scale) + 1) * pitch)
            for n in range(-1, len(neighbours)):  # What has served last will mostly serve again.
                number = lucky if n < 0 else _U(n)
                if not neighbours[number].sides & hidden:
                    other = radii[_U(at + neighbours[number].offset)]
                    need = needs[level + _U(neighbours[number].direction)]
                    if (other > own) & (other * other > need):
                        lucky = number
                        break
            else:
                found[count] = at
                count = count + 1
    return count


@jit.helper
def _child(bit: int, slab: Any) -> tuple[int, int, int]:
    """Return the place of a bit within its word."""
    jit.inline()
    x = bit & (1 << slab.x) - 1
    rest = bit >> slab.x
    return rest >> slab.y, rest & (1 << slab.y) - 1, x


@jit.helper
def _bit(z: int, y: int, x: int, slab: Any) -> int:
    jit.inline()
    return ((z & (1 << slab.z) - 1) << slab.y | y & (1 << slab.y) - 1) << slab.x | x & (
        1 << slab.x
    ) - 1


@jit.helper
def _brick(z: int, y: int, x: int, slab: Any) -> int:
    """Return where a brick's word lies. Its leaves' follow."""
    jit.inline()
    return (((z - slab.front) * slab.down + y - slab.top) * slab.across + x) * 65


def mark(radii: np.ndarray, shape: tuple[int, int, int], slabs: np.ndarray, words: Any) -> None:
    """Set the bits of a slab's foreground."""
    slab = slabs[0]
    (depth, height, width) = shape
    for z in range(slab.front << 2 * slab.z, min(slab.front + slab.deep << 2 * slab.z, depth)):
        for y in range(slab.top << 2 * slab.y, min(slab.top + slab.down << 2 * slab.y, height)):
            row = radii[(z * height + y) * width :]
            place = _bit(z, y, 0, slab)
            for leaf in range((width - 1 >> slab.x) + 1):
                bits = 0
                for x in range(leaf << slab.x, min(leaf + 1 << slab.x, width)):
                    bits |= (row[_U(x)] > 0) << x - (leaf << slab.x)
                brick = _brick(z >> 2 * slab.z, y >> 2 * slab.y, leaf >> slab.x, slab)
                number = _bit(z >> slab.z, y >> slab.y, leaf, slab)
                words[_U(brick)] |= (bits != 0) << number
                words[_U(brick + 1 + number)] |= bits << place


@jit.helper
def _span(squares: Any, weight: float, centre: int, limit: float, length: int, bits: int) -> Any:
    """Return a ball's first and last leaf along an axis, and write the squares for their pixels."""
    jit.inline()
    far = int(min(np.sqrt(limit / weight), length)) if weight else 0
    first, last = max(centre - far, 0) >> bits, min(centre + far, length - 1) >> bits
    for at in range(first << bits, last + 1 << bits):
        squares[_U(at)] = weight * (at - centre) * (at - centre)
    return first, last


@jit.helper
def _nearest(squares: np.ndarray, centre: int, leaf: int, bits: int) -> float:
    jit.inline()
    return squares[_U(min(max(centre, leaf << bits), (leaf + 1 << bits) - 1))]


@jit.helper
def _within(first: int, last: int, brick: int, bits: int, shift: int, pattern: int) -> Any:
    """Return the bits of a brick's leaves that lie in a range along one axis."""
    jit.inline()
    low, high = max(first - (brick << bits), 0), min(last + 1 - (brick << bits), 1 << bits)
    return np.int64(~_U(0) >> _U(64 - (high - low << shift)) << _U(low << shift)) * pattern


@jit.helper
def _held(waiting: int, of_z: Any, of_y: Any, of_x: Any, limit: float, slab: Any) -> int:
    """Return those of a leaf's pixels that lie within a ball."""
    jit.inline()
    held = 0
    if slab.z:  # In a cube, each vector of eight sums is tested in four planes.
        rows = load(of_y.view(np.int64), 0)
        across = load(of_x.view(np.int64), 0)
        near = add_floats(_FIRST_ROWS(rows), _FOUR_COLUMNS(across))
        far = add_floats(_LAST_ROWS(rows), _FOUR_COLUMNS(across))
        for z in range(4):  # Floats order as integers do, where one of two is not negative.
            left = splat(of_x.view(np.int64), np.float64(limit - of_z[z]).view(np.int64))
            held |= (above(left, near) | above(left, far) << 8) << 16 * z
        return held & waiting
    while waiting:
        bit = trailing_zeros(waiting)
        waiting = waiting & waiting - 1
        held |= (
            of_z[0] + of_y[_U(bit >> slab.x)] + of_x[_U(bit & (1 << slab.x) - 1)] < limit
        ) << bit
    return held


def paint(
    radii: np.ndarray,
    shape: tuple[int, int, int],
    slabs: np.ndarray,
    words: np.ndarray,
    weights: np.ndarray,
    centres: np.ndarray,
    squares: np.ndarray,
    out: np.ndarray,
) -> int:
    """Give each ball's radius to the pixels that it is the first to hold; return how many did."""
    slab = slabs[0]
    (depth, height, width) = shape
    tests = 0
    bz = slab.z
    by = slab.y
    bx = slab.x
    of_z = squares
    of_y = squares[depth + 64 :]
    of_x = squares[depth + height + 128 :]
    each_row = 0
    each_plane = 0
    for bit in range(0, 64, 1 << bx):
        each_row = each_row | 1 << bit
        each_plane = each_plane | (bit % (1 << bx + by) == 0) << bit
    for number in range(len(centres)):
        radius = radii[number]
        line = centres[number] // width
        limit = radius * radius * _WITHIN
        cz = line // height
        cx = centres[number] - line * width
        cy = line - cz * height
        single = np.float32(radius).view(np.int32)
        value = np.float64(radius).view(np.int64) if out.itemsize == 8 else single
        z0, z1 = _span(of_z, weights[0], cz, limit, depth, bz)
        y0, y1 = _span(of_y, weights[1], cy, limit, height, by)
        x0, x1 = _span(of_x, weights[2], cx, limit, width, bx)
        for z in range(max(z0 >> bz, slab.front), min((z1 >> bz) + 1, slab.front + slab.deep)):
            for y in range(max(y0 >> by, slab.top), min((y1 >> by) + 1, slab.top + slab.down)):
                rows = _within(z0, z1, z, bz, bx + by, 1) & _within(y0, y1, y, by, bx, each_plane)
                for x in range(x0 >> bx, (x1 >> bx) + 1):
                    brick = _U(_brick(z, y, x, slab))
                    tests = tests + 1
                    leaves = words[brick] & rows & _within(x0, x1, x, bx, 0, each_row)
                    while leaves:
                        leaf = trailing_zeros(leaves)
                        leaves = leaves & leaves - 1
                        k, j, i = _child(leaf, slab)
                        k = k + (z << bz)
                        j = j + (y << by)
                        i = i + (x << bx)
                        tests = tests + 1
                        near = _nearest(of_z, cz, k, bz) + _nearest(of_y, cy, j, by)
                        if near + _nearest(of_x, cx, i, bx) >= limit:
                            continue
                        k = k << bz
                        j = j << by
                        i = i << bx
                        at = brick + _U(1 + leaf)
                        held = _held(
                            words[at], of_z[_U(k) :], of_y[_U(j) :], of_x[_U(i) :], limit, slab
                        )
                        if not held:
                            continue
                        words[at] &= ~held
                        words[brick] &= ~((words[at] == 0) << leaf)
                        while held:
                            c, b, a = _child(trailing_zeros(held), slab)
                            out[_U(((k + c) * height + j + b) * width + i + a)] = value
                            held &= held - 1
        if tests > _TESTS_IN_A_CALL:
            return number + 1
    return len(centres)
