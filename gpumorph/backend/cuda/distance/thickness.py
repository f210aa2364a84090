"""Local thickness, by searching a tree of boxes; thickness.cu and ball_tree.cuh explain it."""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from gpumorph.arrays import MAX_RANK
from gpumorph.backend.cuda.kernel import (
    DIVISOR,
    INT,
    KEYS,
    LONG,
    WARP,
    Module,
    Pointer,
    blocks_for,
    divisor,
    ints,
    longs,
    pack,
    struct,
)
from gpumorph.backend.cuda.program import Buffer, Writer
from gpumorph.integers import ceil_div
from gpumorph.planning.distance.thickness import WITHIN, Thickness
from gpumorph.planning.distance.weights import simple

_RANKS = (2, 3, MAX_RANK)  # for which the kernels are compiled
_MAX_LEVELS = 10  # of a tree
_DOUBLINGS = WARP.bit_length() - 1  # from a child to its box
_MAX_WHOLE_SQUARE = 2**31 - 1  # of the distances in an image, if the kernels are to use integers
# In the greatest rank coordinates have 32 bits. An image with a longer axis would need 192 GiB.
_MAX_LENGTH_IN_MAX_RANK = 2**30

_DOUBLE = np.dtype(float)
_LEVEL_AXIS = struct(boxes=DIVISOR, **ints("log_side log_child first_bit child_mask"))
_LEVEL = struct(**longs("start count"), axes=(_LEVEL_AXIS, MAX_RANK))
_TREE = struct(
    lengths=(LONG, MAX_RANK),
    weights=(_DOUBLE, MAX_RANK),
    whole_weights=(INT, MAX_RANK),
    limit_of_one=_DOUBLE,
    top=INT,
    levels=(_LEVEL, _MAX_LEVELS),
)
_RADII = Pointer(8)
_TABLE = Pointer(8)  # of balls, which take one or two such elements each

_MODULE = Module(
    "distance/thickness.cu", (32, 64), RANK=_RANKS, WHOLE=(0, 1), MAX_LEVELS=_MAX_LEVELS
)
_FILL_BRICKS = _MODULE.kernel("thickness_balls", _RADII, _TABLE, _TREE)
_FILL_LEVEL = _MODULE.kernel(
    "thickness_level",
    _TABLE,
    INT,  # level
    _TREE,
)
_SEARCH = _MODULE.kernel(
    "thickness_search",
    _TABLE,
    KEYS,  # out
    _TREE,
)


class _Axis(NamedTuple):
    """An axis along which the balls extend."""

    length: int
    weight: float  # the squared spacing


def run(writer: Writer, step: Thickness, operands: list[Buffer], out: Buffer | None) -> Buffer:
    """Build the tree of the balls level by level, and search it for each brick."""
    radii = operands[0]
    out = Buffer(radii.shape, step.dtype)

    axes = _axes(step, radii.shape)
    lengths = [axis.length for axis in axes]
    levels = _levels(axes, images=radii.size // math.prod(lengths))

    whole = _whole_weights(axes)
    unit = axes[0].weight / whole[0] if whole else 1
    tree = pack(
        _TREE,
        lengths=lengths,
        weights=[axis.weight for axis in axes],
        whole_weights=whole,
        limit_of_one=WITHIN / unit,
        top=len(levels) - 1,
        levels=levels,
    )

    entries = [WARP * int(level["count"]) for level in levels]
    longs_in_a_ball = 1 if whole and out.itemsize == 4 else 2
    table = Buffer(longs_in_a_ball * sum(entries), LONG)
    variant = 8 * out.itemsize, len(axes), int(bool(whole))
    writer.launch(_FILL_BRICKS, variant, blocks_for(entries[0]), radii, table, tree)
    for level in range(1, len(levels)):
        writer.launch(_FILL_LEVEL, variant, blocks_for(entries[level]), table, level, tree)
    writer.launch(_SEARCH, variant, blocks_for(entries[0]), table, out, tree)
    return out


def _axes(step: Thickness, shape: tuple[int, ...]) -> list[_Axis]:
    """Return the axes of one image of the batch, in a rank for which the kernels are compiled."""
    spanned = [_Axis(shape[axis], step.weights[axis]) for axis in sorted(step.spans)]
    axes = [axis for axis in spanned if axis.length > 1] or spanned[:1]
    rank = next(rank for rank in _RANKS if rank >= len(axes))
    if rank == MAX_RANK and max(axis.length for axis in axes) > _MAX_LENGTH_IN_MAX_RANK:
        raise ValueError(f"with more than three axes, a GPU takes none longer than 2**30: {shape}")
    return [_Axis(1, axes[0].weight)] * (rank - len(axes)) + axes


def _whole_weights(axes: Sequence[_Axis]) -> list[int]:
    """Return small whole numbers in the proportion of the weights, or an empty list."""
    longest_step = math.sqrt(max(axis.weight for axis in axes))
    whole = simple([Fraction(math.sqrt(axis.weight) / longest_step) for axis in axes])
    if whole is None:
        return []
    diagonal = sum(weight * axis.length**2 for weight, axis in zip(whole, axes, strict=True))
    return whole if diagonal <= _MAX_WHOLE_SQUARE else []


def _levels(axes: Sequence[_Axis], images: int) -> list[np.void]:
    """Return the `Level` structs, from the bricks up to the roots."""
    levels = []
    start = 0
    log_children = [0] * len(axes)
    for log_sides in _log_sides(axes):
        described = []
        count = images
        first_bit = 0
        # The last axis takes the lowest bits of a lane, so that neighbours share sectors.
        for axis, log_side, log_child in [*zip(axes, log_sides, log_children, strict=True)][::-1]:
            boxes = ceil_div(axis.length, 1 << log_side)
            bits = log_side - log_child
            described.append((divisor(boxes), log_side, log_child, first_bit, (1 << bits) - 1))
            count *= boxes
            first_bit += bits
        levels.append(pack(_LEVEL, start=start, count=count, axes=described[::-1])[0])
        start += count
        log_children = log_sides
    return levels


def _log_sides(axes: Sequence[_Axis]) -> Iterator[list[int]]:
    """Yield the sides of each level's boxes as powers of two, for at least two levels."""
    log_sides = [0] * len(axes)

    def is_spanned(number: int) -> bool:
        return 1 << log_sides[number] >= axes[number].length

    def precedence(number: int) -> tuple[bool, float, int]:
        """The side that is shortest in space is doubled next, since cubes bound best."""
        if is_spanned(number):
            return True, log_sides[number], -number
        return False, math.sqrt(axes[number].weight) * 2 ** log_sides[number], -number

    levels = 0
    while levels < 2 or not all(map(is_spanned, range(len(axes)))):
        for _ in range(_DOUBLINGS):
            log_sides[min(range(len(axes)), key=precedence)] += 1
        yield log_sides.copy()
        levels += 1
