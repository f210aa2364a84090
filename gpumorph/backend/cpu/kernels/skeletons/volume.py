"""The kernels of `gpumorph.backend.cpu.skeletons.volume`, which explains them.

A neighbourhood is 27 bits in C order. A voxel in the list is its place above its subfield.
"""

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.bits import funnel, trailing_zeros

_CELLS = [(z, y, x) for z in (-1, 0, 1) for y in (-1, 0, 1) for x in (-1, 0, 1)]
_SIDES = 6


def _bits(*steps: int) -> int:
    """Return the cells that lie so many steps from the middle."""
    return sum(1 << n for n, cell in enumerate(_CELLS) if sum(map(abs, cell)) in steps)


_FACES = _bits(1)
_EDGES = _bits(1, 2)
_ALL = _bits(1, 2, 3)
# With one more beyond the end, so that no cell is shifted there.
_ROW_STARTS = sum(1 << n for n in range(0, 28, 3))
_PLANE_STARTS = sum(7 << n for n in range(0, 28, 9))


@jit.helper
def _along(cells: int, stride: int, starts: int) -> int:
    """Return the cells with their neighbours along one axis, at whose start `starts` lie."""
    jit.inline()
    return cells | (cells & ~starts) >> stride | cells << stride & ~starts


@jit.helper
def _hangs_together(solid: int) -> bool:
    jit.inline()
    reached = solid & -solid
    before = 0
    while reached != before:
        before = reached
        grown = _along(_along(reached, 1, _ROW_STARTS), 3, _PLANE_STARTS)
        reached = (grown | grown >> 9 | grown << 9) & solid
    return reached == solid


@jit.helper
def _is_simple(solid: int) -> bool:
    gaps = ~solid & _EDGES
    if not solid or not gaps & _FACES or not _hangs_together(solid):
        return False
    reached = gaps & _FACES & -(gaps & _FACES)
    before = 0
    while reached != before:
        before = reached
        grown = _along(reached, 1, _ROW_STARTS) | _along(reached, 3, _PLANE_STARTS)
        reached = (grown | reached >> 9 | reached << 9) & gaps
    return not gaps & _FACES & ~reached


@jit.helper
def _around(words: np.ndarray, place: int, row: int, plane: int) -> int:
    jit.inline()
    solid = 0
    first = (place - 1 >> 6) - row - plane
    for z in range(3):
        for y in range(3):
            at = np.uint64(first + z * plane + y * row)
            solid |= (funnel(words[at], words[at + np.uint64(1)], place - 1) & 7) << 9 * z + 3 * y
    return solid & _ALL


@jit.helper
def _can_go(solid: int, verdicts: np.ndarray, tips_stay: bool) -> bool:
    jit.inline()
    slot = np.uint64(solid * 0x9E3779B1 >> 18 & len(verdicts) - 1)
    if verdicts[slot] >> 1 != solid:
        verdicts[slot] = solid << 1 | _is_simple(solid)
    return verdicts[slot] & 1 != 0 and not (tips_stay and solid & solid - 1 == 0)


def candidates(
    words: np.ndarray,
    shape: tuple[int, int, int],
    due: np.ndarray,
    verdicts: np.ndarray,
    voxels: np.ndarray,
    axis: int,
    way: int,
    front: int,
    back: int,
) -> int:
    """List the simple voxels that are open on one side, but tips. Count them, or -1 if full."""
    row = shape[2]
    plane = shape[1] * shape[2]
    count = 0
    shift = way * (64 * plane if axis == 0 else 64 * row if axis == 1 else 1)
    for z in range(front, back):
        for y in range(2, shape[1] - 2):
            for word in range(z * plane + y * row, z * plane + (y + 1) * row):
                if not due[np.uint64(word)] or not words[np.uint64(word)]:
                    continue
                if count + 64 > len(voxels):
                    return -1
                at = np.uint64(64 * word + shift >> 6)
                bits = words[np.uint64(word)] & ~funnel(words[at], words[at + np.uint64(1)], shift)
                while bits:
                    place = 64 * word + trailing_zeros(bits)
                    bits = bits & bits - 1
                    voxels[np.uint64(count)] = place << 3 | (z & 1) << 2 | (y & 1) << 1 | place & 1
                    count += _can_go(_around(words, place, row, plane), verdicts, True)
    for word in range(np.uint64(front * plane), np.uint64(back * plane)):
        due[word] -= due[word] > 0
    return count


def remove(
    words: np.ndarray,
    shape: tuple[int, int, int],
    due: np.ndarray,
    verdicts: np.ndarray,
    voxels: np.ndarray,
    subfields: np.ndarray,
) -> int:
    """Remove the voxels that are simple still, subfield by subfield, and return how many did.

    The subfield -1 stands for Lee's rule: each goes in turn, unless that parts its neighbours.
    """
    row = shape[2]
    plane = shape[1] * shape[2]
    count = 0
    for subfield in subfields:
        for voxel in voxels:
            place = voxel >> 3
            if subfield >= 0 and voxel & 7 != subfield:
                continue
            solid = _around(words, place, row, plane)
            if _hangs_together(solid) if subfield < 0 else _can_go(solid, verdicts, False):
                words[np.uint64(place >> 6)] &= ~(1 << (place & 63))
                count += 1
                for z in (-plane, 0, plane):
                    for y in (-row, 0, row):
                        due[np.uint64((place - 1 >> 6) + z + y)] = _SIDES
                        due[np.uint64((place + 1 >> 6) + z + y)] = _SIDES
    return count
