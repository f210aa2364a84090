"""Local thickness, by painting the balls from the largest down.

First a ball is dropped if a neighbour's larger one holds all its pixels. A table tells how large
that must be, for each squared radius and direction. The pixels that still wait for a ball are the
bits of words, called leaves, and a brick is a word for 64 leaves. So a ball costs little beyond
what it paints, however large it is.
"""

import functools
import itertools
import math

import numpy as np

from gpumorph.backend.cpu import threads
from gpumorph.backend.cpu.kernel import Kernel, pack, record
from gpumorph.backend.cpu.native.declaration import SHAPE, ReadOnly
from gpumorph.backend.reference.distance import thickness as reference
from gpumorph.integers import ceil_div, round_up
from gpumorph.planning.axes import strides
from gpumorph.planning.distance.thickness import WITHIN, Thickness

_REAL = np.dtype(float)
_LONG = np.dtype(np.int64)
_RADII = ReadOnly(_REAL), SHAPE
_NEIGHBOUR = record("offset", "sides", "direction")  # A bit for each border that hides it
# The sides of a word as powers of two, and in bricks the slab's corner and extents
_SLAB = record("z", "y", "x", "front", "top", "deep", "down", "across")
_CENTRES = Kernel(
    "distance.thickness.centres", *_RADII, _NEIGHBOUR, _REAL, _LONG, int, int, widths=(8,)
)
_MARK = Kernel("distance.thickness.mark", *_RADII, _SLAB, _LONG, widths=(8,))
_PAINT = Kernel(
    "distance.thickness.paint", *_RADII, _SLAB, _LONG, _REAL, _LONG, _REAL, "out", widths=(4, 8)
)
_WORDS = {1: (0, 0, 6), 2: (0, 3, 3), 3: (2, 2, 2)}  # by the number of spanned axes
_MOST_LEVELS = 2**20
_PIECE = 2**18
_SLAB_PIXELS = 2**21


def run(step: Thickness, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    """The batch's axes are the first."""
    radii = operands[0]
    rank = len(step.spans)
    if rank > 3:
        return reference.run(step, operands, out)
    out = np.empty(radii.shape, step.dtype) if out is None else out
    shape = (-1, *(1,) * (2 - rank), *radii.shape[-rank:])
    weights = (0.0, 0.0, *step.weights[-rank:])[-3:]
    volumes = (each.reshape(shape if rank == 3 else (1, *shape)) for each in (radii, out))
    for volume, painted in zip(*volumes, strict=True):
        _volume(Thickness(sources=(), dtype=step.dtype, weights=weights), volume, painted)
    return out


def _volume(step: Thickness, radii: np.ndarray, out: np.ndarray) -> None:
    flat = radii.reshape(-1)
    size = round_up(_PIECE, radii.shape[-1])
    pieces = [slice(at, min(at + size, flat.size)) for at in range(0, flat.size, size)]

    def start(piece: slice) -> float:
        own = out.reshape(-1)[piece] = flat[piece]
        return (
            largest if (largest := own.max()) < np.inf else own.max(where=own < np.inf, initial=0)
        )

    largest = max(threads.each(start, pieces))
    if not any(far := step.far(largest, radii.shape)):
        return
    neighbours, needs = _containment(step.weights, far, radii.shape, largest)

    def centres(piece: slice) -> np.ndarray:
        found = np.empty(piece.stop - piece.start, _LONG)
        given = neighbours, needs, found, piece.start, piece.stop
        return found[: _CENTRES.compiled(8)(radii, radii, *given)].copy()

    kept = np.concatenate(threads.each(centres, pieces))
    bits = _WORDS[len(step.spans)]
    bricks = [(length - 1 >> 2 * n) + 1 for length, n in zip(radii.shape, bits, strict=True)]
    axis = int(len(radii) == 1)

    def paint(share: range) -> None:
        corner = [0, 0]
        extents = [*bricks]
        side = 4 ** bits[axis]
        corner[axis], extents[axis] = share.start, len(share)
        slab = pack(_SLAB, **dict(zip(_SLAB.names or (), (*bits, *corner, *extents), strict=True)))
        words = np.zeros(65 * math.prod(extents), _LONG)
        squares = np.empty(sum(radii.shape) + 192)
        _MARK.compiled(8)(radii, radii, slab, words)
        ends = share.start * side - far[axis], share.stop * side + far[axis]
        near = kept[slice(*kept.searchsorted(np.multiply(ends, strides(radii.shape)[axis])))]
        # Equal balls in a row would each find a sliver left, and in any other order soon nothing.
        np.random.default_rng(0).shuffle(near := near.copy())
        near = near[np.argsort(flat.take(near))[::-1]]
        sizes = flat.take(near)
        weights = np.array(step.weights)
        done = 0
        while done < len(near):  # The kernel returns now and then, so that Ctrl-C is noticed.
            threads.check_interrupt()
            given = slab, words, weights, near[done:], squares, out
            done += _PAINT.compiled(out.itemsize)(sizes[done:], radii, *given)

    team = threads.count(64 * flat.size)
    count = team * ceil_div(flat.size, team * _SLAB_PIXELS)
    ends = sorted({bricks[axis] * n // count for n in range(count + 1)})
    threads.each(paint, [*itertools.starmap(range, itertools.pairwise(ends))])


def _containment(
    weights: tuple[float, ...], far: list[int], shape: tuple[int, ...], largest: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the neighbours, and a table with a row for each level of squared radius.

    An entry is the squared distance from the neighbour in some direction to the ball's farthest
    pixel. Before them stand the levels in a unit, a row's length and the radius of one pixel.
    """
    unit = max(min(filter(None, weights)), largest**2 / _MOST_LEVELS)
    steps = [*itertools.product(*((0, -1, 1) if n else (0,) for n in far))][1:]
    steps.sort(key=np.count_nonzero)
    directions = [*dict.fromkeys(tuple(map(abs, step)) for step in steps)]
    neighbours = [
        (
            np.dot(step, strides(shape)),
            sum(1 << 2 * axis + (way > 0) for axis, way in enumerate(step) if way),
            directions.index(tuple(map(abs, step))),
        )
        for step in steps
    ]

    def squares(shift: tuple[int, ...]) -> np.ndarray:
        parts = zip(weights, far, shift, strict=True)
        return functools.reduce(
            np.add.outer, [w * np.arange(s, n + 1 + s) ** 2 for w, n, s in parts]
        )

    count = math.ceil(largest**2 / unit) + 2
    levels = np.minimum(squares((0,) * len(far)).ravel() // unit + 1, count).astype(int)
    needs = np.zeros((len(directions), count + 1))
    for row, direction in zip(needs, directions, strict=True):
        np.maximum.at(row, levels, squares(direction).ravel() / WITHIN)
    table = np.append(
        (1 / unit, len(directions), min(filter(None, weights)) ** 0.5),
        np.maximum.accumulate(needs, axis=1).T,
    )
    return np.array(neighbours, _NEIGHBOUR), table
