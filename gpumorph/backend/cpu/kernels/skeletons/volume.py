"""The kernels of `gpumorph.backend.cpu.skeletons.volume`, which explains them.

The six sides are taken in turn, as Lee, Kashyap and Chu do, and a voxel is simple in Bertrand and
Malandain's sense. A side costs a look at each word, and a test for each open voxel of the words
near a recent change.

A neighbourhood is 27 bits in C order. A voxel's place is the number of its bit among all words. An
entry in the list of candidates is a place, shifted to make room for the voxel's subfield.

Both kernels take these arrays:

words: the voxels, 64 to a word.
due: for each word, for how many more sides it is looked at.
verdicts: a cache of recent neighbourhoods. An entry is a neighbourhood, shifted to make room for a
    bit that tells whether the voxel is simple.
"""

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.bits import funnel, trailing_zeros
from gpumorph.backend.cpu.kernels.skeletons.constants import (
    BLANK_MARGIN,
    BY_LEE,
    LIST_IS_FULL,
    SIDES_IN_A_ROUND,
)

_CELLS = [(z, y, x) for z in (-1, 0, 1) for y in (-1, 0, 1) for x in (-1, 0, 1)]
_ROW = 3  # bits of a neighbourhood
_PLANE = 9

_SUBFIELD_BITS = 3
_SUBFIELD_MASK = 2**_SUBFIELD_BITS - 1

# A neighbourhood's hash is some middle bits of its product with 2**32 over the golden ratio.
_HASH_FACTOR = 0x9E3779B1
_HASH_SHIFT = 18


def _cells_at(*steps: int) -> int:
    """Return the cells that lie so many city-block steps from the middle."""
    return sum(1 << n for n, cell in enumerate(_CELLS) if sum(map(abs, cell)) in steps)


_FACES = _cells_at(1)
_FACES_AND_EDGES = _cells_at(1, 2)
_NEIGHBOURS = _cells_at(1, 2, 3)
# The first cell of each row, and the first row of each plane. Both have one more beyond the last
# cell, so that no cell is shifted there.
_ROW_STARTS = sum(0b1 << n for n in range(0, len(_CELLS) + 1, _ROW))
_PLANE_STARTS = sum(0b111 << n for n in range(0, len(_CELLS) + 1, _PLANE))


@jit.helper
def _grown_along(cells: int, stride: int, starts: int) -> int:
    """Return the cells with their neighbours along one axis, whose first cells are `starts`."""
    jit.inline()
    backward = (cells & ~starts) >> stride
    forward = (cells << stride) & ~starts
    return cells | backward | forward


@jit.helper
def _is_connected(solid: int) -> bool:
    """Tell whether the solid cells are at most one piece, if corners connect them."""
    jit.inline()
    reached = solid & -solid  # the first cell
    before = 0
    while reached != before:
        before = reached
        grown = _grown_along(_grown_along(reached, 1, _ROW_STARTS), _ROW, _PLANE_STARTS)
        reached = (grown | (grown >> _PLANE) | (grown << _PLANE)) & solid
    return reached == solid


@jit.helper
def _is_simple(solid: int) -> bool:
    """Tell whether a voxel with these solid neighbours can go without changing the topology.

    The solid neighbours must be one piece. So must the empty faces, which are connected by steps
    along one axis through empty faces and edges.
    """
    empty = ~solid & _FACES_AND_EDGES
    empty_faces = empty & _FACES
    if not solid or not empty_faces or not _is_connected(solid):
        return False

    reached = empty_faces & -empty_faces  # the first of them
    before = 0
    while reached != before:
        before = reached
        grown = _grown_along(reached, 1, _ROW_STARTS) | _grown_along(reached, _ROW, _PLANE_STARTS)
        reached = (grown | (reached >> _PLANE) | (reached << _PLANE)) & empty
    return not empty_faces & ~reached


@jit.helper
def _neighbourhood(words: np.ndarray, place: int, row: int, plane: int) -> int:
    """Return a voxel's solid neighbours. `row` and `plane` are the strides of the words."""
    jit.inline()
    solid = 0
    first = ((place - 1) >> 6) - row - plane
    for z in range(3):
        for y in range(3):
            at = np.uint64(first + z * plane + y * row)
            three_cells = funnel(words[at], words[at + np.uint64(1)], place - 1) & 0b111
            solid |= three_cells << (_PLANE * z + _ROW * y)
    return solid & _NEIGHBOURS


@jit.helper
def _can_go(solid: int, verdicts: np.ndarray, tips_stay: bool) -> bool:
    """Tell whether a voxel is simple and, if `tips_stay`, has more than one solid neighbour."""
    jit.inline()
    slot = np.uint64(((solid * _HASH_FACTOR) >> _HASH_SHIFT) & (len(verdicts) - 1))
    if verdicts[slot] >> 1 != solid:
        verdicts[slot] = (solid << 1) | _is_simple(solid)
    is_simple = (verdicts[slot] & 1) != 0
    return is_simple and not (tips_stay and (solid & (solid - 1)) == 0)


def candidates(
    words: np.ndarray,
    shape: tuple[int, int, int],
    due: np.ndarray,
    verdicts: np.ndarray,
    voxels: np.ndarray,
    axis: int,
    direction: int,
    first_plane: int,
    end_plane: int,
) -> int:
    """List in `voxels` the simple voxels of some planes that are open on one side, except tips.

    Return their number, or `LIST_IS_FULL` if the call must be repeated with more room.
    """
    row = shape[2]
    plane = shape[1] * shape[2]
    count = 0
    if axis == 0:
        stride = 64 * plane
    elif axis == 1:
        stride = 64 * row
    else:
        stride = 1
    to_side = direction * stride  # in bits

    for z in range(first_plane, end_plane):
        for y in range(BLANK_MARGIN, shape[1] - BLANK_MARGIN):
            for word in range(z * plane + y * row, z * plane + (y + 1) * row):
                if not due[np.uint64(word)] or not words[np.uint64(word)]:
                    continue
                if count + 64 > len(voxels):
                    return LIST_IS_FULL

                at = np.uint64((64 * word + to_side) >> 6)
                covered = funnel(words[at], words[at + np.uint64(1)], to_side)
                open_voxels = words[np.uint64(word)] & ~covered
                while open_voxels:
                    place = 64 * word + trailing_zeros(open_voxels)
                    open_voxels &= open_voxels - 1
                    # The next voxel overwrites one that cannot go, which spares a branch.
                    subfield = ((z & 1) << 2) | ((y & 1) << 1) | (place & 1)
                    voxels[np.uint64(count)] = (place << _SUBFIELD_BITS) | subfield
                    count += _can_go(_neighbourhood(words, place, row, plane), verdicts, True)

    for word in range(np.uint64(first_plane * plane), np.uint64(end_plane * plane)):
        due[word] -= due[word] > 0  # The count stops at 0.
    return count


def remove(
    words: np.ndarray,
    shape: tuple[int, int, int],
    due: np.ndarray,
    verdicts: np.ndarray,
    voxels: np.ndarray,
    subfields: np.ndarray,
) -> int:
    """Remove the listed voxels that are still simple, subfield by subfield. Return how many went.

    With the subfield `BY_LEE`, every listed voxel goes in turn, unless that parts its neighbours.
    """
    row = shape[2]
    plane = shape[1] * shape[2]
    count = 0
    for subfield in subfields:
        is_by_lee = subfield == BY_LEE
        for voxel in voxels:
            place = voxel >> _SUBFIELD_BITS
            if not is_by_lee and (voxel & _SUBFIELD_MASK) != subfield:
                continue
            solid = _neighbourhood(words, place, row, plane)
            goes = _is_connected(solid) if is_by_lee else _can_go(solid, verdicts, False)
            if not goes:
                continue

            words[np.uint64(place >> 6)] &= ~(1 << (place & 63))
            count += 1
            # Every word that holds a neighbour is looked at for another round.
            for z in (-plane, 0, plane):
                for y in (-row, 0, row):
                    due[np.uint64(((place - 1) >> 6) + z + y)] = SIDES_IN_A_ROUND
                    due[np.uint64(((place + 1) >> 6) + z + y)] = SIDES_IN_A_ROUND
    return count
