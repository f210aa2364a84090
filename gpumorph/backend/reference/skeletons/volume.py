"""The curve skeleton of a volume.

For each side in turn, the voxels that are open on that side become candidates, if they are simple
and not the tip of a curve. A voxel is simple if removing it does not change the topology.
Candidates go subfield by subfield, if they are still simple. To spare the candidates that have
become tips meanwhile would draw a spur to every corner.

By Lee, Kashyap and Chu's rule (1994), the candidates go one by one in C order instead, unless that
would part their neighbours.
"""

import functools
import itertools

import numpy as np

from gpumorph.planning.axes import strides
from gpumorph.planning.skeletons.step import SIDES, SUBFIELDS, Thin, sides_by_lee

# The offsets of a voxel's 26 neighbours.
_CELLS = np.array([cell for cell in itertools.product((-1, 0, 1), repeat=3) if any(cell)])
_IS_FACE = np.abs(_CELLS).sum(axis=1) == 1
_IS_FACE_OR_EDGE = np.abs(_CELLS).sum(axis=1) <= 2

# For each pair of those neighbours, whether they touch at all and whether they share a face.
_GAPS = np.abs(_CELLS[:, None] - _CELLS)
_TOUCH = _GAPS.max(axis=-1) <= 1
_SHARE_A_FACE = _GAPS.sum(axis=-1) <= 1

_SUBFIELD_BITS = (4, 2, 1)  # for the parity along each axis


def run(step: Thin, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    mask = operands[0]
    framed = np.pad(mask != 0, [(0, 0)] * (mask.ndim - 3) + [(1, 1)] * 3)
    flat = framed.reshape(-1)
    axis_strides = np.array(strides(framed.shape)[-3:])
    offsets = _CELLS @ axis_strides

    def simple(voxels: np.ndarray, fewest_neighbours: int) -> np.ndarray:
        """Return the voxels that are simple, and have at least so many solid neighbours."""
        codes = flat[voxels[:, None] + offsets] @ (1 << np.arange(len(_CELLS)))
        passes = [
            code.bit_count() >= fewest_neighbours and is_simple(code) for code in codes.tolist()
        ]
        return voxels[np.array(passes, bool)]

    def remove_by_subfields(candidates: np.ndarray) -> None:
        indices = np.array(np.unravel_index(candidates, framed.shape)[-3:]) - 1  # without the frame
        subfields = _SUBFIELD_BITS @ (indices & 1)
        for subfield in SUBFIELDS:
            flat[simple(candidates[subfields == subfield], fewest_neighbours=1)] = False

    def remove_by_lee(candidates: np.ndarray) -> None:
        for voxel in candidates:
            flat[voxel] = _would_part(flat[voxel + offsets])

    sides = sides_by_lee(len(mask)) if step.rule == "lee" else SIDES
    remove = remove_by_lee if step.rule == "lee" else remove_by_subfields
    rounds = itertools.count() if step.rounds is None else range(step.rounds)
    for _ in rounds:
        before = np.count_nonzero(flat)
        for axis, direction in sides:
            voxels = np.flatnonzero(flat)
            is_open = ~flat[voxels + direction * axis_strides[axis]]
            remove(simple(voxels[is_open], fewest_neighbours=2))
        if np.count_nonzero(flat) == before:
            break
    return framed[..., 1:-1, 1:-1, 1:-1].copy()


@functools.lru_cache(maxsize=2**16)
def is_simple(code: int) -> bool:
    """Apply Bertrand and Malandain's test to a code with a bit for each solid neighbour.

    The solid neighbours must be one piece, and the empty faces must be joined through empty faces
    and edges.
    """
    solid = ((code >> np.arange(len(_CELLS))) & 1).astype(bool)
    empty = ~solid
    if not _are_joined(solid, through=solid, adjacent=_TOUCH):
        return False
    return _are_joined(empty & _IS_FACE, through=empty & _IS_FACE_OR_EDGE, adjacent=_SHARE_A_FACE)


def _would_part(solid: np.ndarray) -> bool:
    """Tell whether a voxel's solid neighbours would be several pieces without the voxel."""
    return bool(solid.any()) and not _are_joined(solid, through=solid, adjacent=_TOUCH)


def _are_joined(cells: np.ndarray, through: np.ndarray, adjacent: np.ndarray) -> bool:
    """Tell whether there are some `cells`, and paths within `through` join them all."""
    reached = cells & (cells.cumsum() == 1)  # the first cell
    while True:
        grown = (adjacent @ reached) & through
        if (grown == reached).all():
            return bool(cells.any() and reached[cells].all())
        reached = grown
