"""The places around a cell at which merges.cu looks, to tell which of its neighbours touch."""

from typing import NamedTuple

import numpy as np

from gpumorph.planning.grid import Grid

IN_A_MASK = 32  # Only the probes of one mask are compared with each other.
DTYPE = np.dtype(np.complex128)  # stands for the 16 bytes of a `Probe`


class Probe(NamedTuple):
    """The values of a `Probe` struct, which merges.cu describes."""

    offset: int
    bit: int
    neighbour_bit: int
    touching: int


def around(grid: Grid) -> list[Probe]:
    """Return the probes of a symmetric neighbourhood, in the order in which they are read."""
    # The nearest neighbours come first, since they touch the most others.
    order = np.argsort(np.abs(grid.cells).sum(axis=1), kind="stable")
    offsets: list[int] = grid.offsets[order].tolist()
    neighbours = set(offsets)
    if len(offsets) < IN_A_MASK:
        bridged = _with_bridges(grid, offsets)
        if len(bridged) <= IN_A_MASK:
            offsets = bridged

    probes = []
    for number, offset in enumerate(offsets):
        position = number % IN_A_MASK
        earlier = offsets[number - position : number]
        touching = sum(1 << n for n, other in enumerate(earlier) if offset - other in neighbours)
        bit = 1 << position
        probes.append(Probe(offset, bit, bit if offset in neighbours else 0, touching))
    return probes


def table(probes: list[Probe]) -> np.ndarray:
    """Return the probes as an array of structs. A spare entry keeps it from being empty."""
    fields = np.array([*probes, Probe(0, 0, 0, 0)], np.int64)
    return fields.astype(np.int32).view(DTYPE).ravel()


def _with_bridges(grid: Grid, neighbours: list[int]) -> list[int]:
    """Put before each neighbour the other places that join it to an earlier neighbour.

    No two arms of a cross touch, for instance, but each corner joins two of them.
    """
    # A place beyond the neighbours' reach could lie outside the table.
    reach = np.abs(grid.cells).max(axis=0, initial=0)
    two_steps = (grid.cells[:, None] + grid.cells).reshape(-1, len(reach))
    within_reach = two_steps[(np.abs(two_steps) <= reach).all(axis=1)]
    unused = set((within_reach @ grid.strides).tolist()) - {0, *neighbours}

    offsets = []
    for number, neighbour in enumerate(neighbours):
        apart = [other for other in neighbours[:number] if neighbour - other not in neighbours]
        for place in sorted(unused):
            touches_another = any(place - other in neighbours for other in apart)
            if place - neighbour in neighbours and touches_another:
                offsets.append(place)
                unused.remove(place)
        offsets.append(neighbour)
    return offsets
