"""The curve skeleton of a volume.

For each side in turn, the voxels that are open on that side become candidates, if they are simple
and not the tip of a curve. A voxel is simple if its going changes no topology. Candidates go
subfield by subfield, if they are simple still. To spare those that have become tips meanwhile
would draw a spur to every corner.

By Lee, Kashyap and Chu's rule (1994), the candidates go one by one in C order instead, unless that
would part their neighbours.
"""

import functools
import itertools

import numpy as np

from gpumorph.planning.axes import strides
from gpumorph.planning.skeletons.step import SIDES, SUBFIELDS, Thin, sides_by_lee

_CELLS = np.array([cell for cell in itertools.product((-1, 0, 1), repeat=3) if any(cell)])
_GAPS = np.abs(_CELLS[:, None] - _CELLS)
_STEPS = np.abs(_CELLS).sum(axis=1)


def run(step: Thin, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    framed = np.pad(operands[0] != 0, [(0, 0)] * (operands[0].ndim - 3) + [(1, 1)] * 3)
    flat = framed.reshape(-1)
    steps = np.array(strides(framed.shape)[-3:])

    def simple(voxels: np.ndarray, fewest: int) -> np.ndarray:
        codes = flat[voxels[:, None] + _CELLS @ steps] @ (1 << np.arange(len(_CELLS)))
        return voxels[
            np.array(
                [code.bit_count() >= fewest and is_simple(code) for code in codes.tolist()], bool
            )
        ]

    for _ in itertools.count() if step.rounds is None else range(step.rounds):
        before = np.count_nonzero(flat)
        for axis, way in sides_by_lee(len(operands[0])) if step.rule == "lee" else SIDES:
            voxels = np.flatnonzero(flat)
            voxels = simple(voxels[~flat[voxels + way * steps[axis]]], 2)
            if step.rule == "lee":
                for voxel in voxels:
                    flat[voxel] = _would_part(flat[voxel + _CELLS @ steps])
                continue
            indices = np.array(np.unravel_index(voxels, framed.shape)[-3:]) - 1
            for subfield in SUBFIELDS:
                flat[simple(voxels[(4, 2, 1) @ (indices & 1) == subfield], 1)] = False
        if np.count_nonzero(flat) == before:
            break
    return framed[..., 1:-1, 1:-1, 1:-1].copy()


@functools.lru_cache(maxsize=2**16)
def is_simple(code: int) -> bool:
    """The code has a bit for each neighbour. This is Bertrand and Malandain's test."""
    solid = (code >> np.arange(len(_CELLS)) & 1).astype(bool)
    return _is_one(solid, solid, _GAPS.max(axis=-1) <= 1) and _is_one(
        ~solid & (_STEPS == 1), ~solid & (_STEPS <= 2), _GAPS.sum(axis=-1) <= 1
    )


def _would_part(neighbours: np.ndarray) -> bool:
    return bool(neighbours.any()) and not _is_one(neighbours, neighbours, _GAPS.max(axis=-1) <= 1)


def _is_one(cells: np.ndarray, through: np.ndarray, adjacent: np.ndarray) -> bool:
    """Tell whether there are some cells, and paths through the others join them all."""
    reached = cells & (cells.cumsum() == 1)
    while ((grown := adjacent @ reached & through) != reached).any():
        reached = grown
    return bool(cells.any() and reached[cells].all())
