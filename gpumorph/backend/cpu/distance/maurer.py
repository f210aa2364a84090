"""Maurer's transform. Threads take tiles of neighbouring lines, which share their cache lines."""

import math

import numpy as np

from gpumorph.backend.cpu import threads
from gpumorph.backend.cpu.kernel import Kernel
from gpumorph.backend.cpu.kernels.distance.constants import SITE_FLOATS
from gpumorph.backend.cpu.native.declaration import ReadOnly
from gpumorph.backend.shared import maurer
from gpumorph.planning.distance.maurer import Maurer

_LINES_IN_A_TILE = 16
_WORK_FOR_A_PIXEL = 128

_SWEEP = Kernel(
    "distance.maurer.sweep",
    np.float64,  # squares: the squared distances so far, updated in place
    np.int64,  # nearest: the flat index of each pixel's nearest zero, or an empty array
    ReadOnly(np.float64),  # spacings: one element, the spacing along the axis
    int,  # length: of the axis
    int,  # stride: of the axis, in pixels
    int,  # lines: in a tile
    np.float64,  # scratch: a tile of squares, a tile of indices, and the sites of one line
    np.int64,  # counter: of the tiles that threads have claimed
    int,  # items: the number of tiles
    int,  # most: how many tiles this call may claim
    widths=(8,),
)


def run(
    step: Maurer, operands: list[np.ndarray], out: np.ndarray | None
) -> np.ndarray | tuple[np.ndarray, np.ndarray]:
    return maurer.transform(step, operands[0], _sweep)


def _sweep(squares: np.ndarray, nearest: np.ndarray, axis: int, spacing: float) -> None:
    """Update `squares` and `nearest` in place, along every line of one axis."""
    length = squares.shape[axis]
    stride = math.prod(squares.shape[axis + 1 :])
    lines = min(stride, _LINES_IN_A_TILE)
    threads.run(
        _SWEEP.compiled(8),
        (squares, nearest, np.array([spacing]), length, stride, lines),
        items=math.prod(squares.shape[:axis]) * math.ceil(stride / lines),
        work=_WORK_FOR_A_PIXEL * squares.size,
        scratch=((2 * lines + SITE_FLOATS) * length, np.dtype(float)),
    )
