"""Maurer's transform. Threads take tiles of neighbouring lines, which share their cache lines."""

import math
from typing import Any

import numpy as np

from gpumorph.backend.cpu import threads
from gpumorph.backend.cpu.kernel import Kernel
from gpumorph.backend.cpu.native.declaration import ReadOnly
from gpumorph.backend.shared import maurer
from gpumorph.planning.distance.maurer import Maurer

_LINES_IN_A_TILE = 16
_WORK_FOR_A_PIXEL = 128

_SWEEP = Kernel(
    "distance.maurer.sweep",
    np.float64,  # squares
    np.int64,  # nearest
    ReadOnly(np.float64),  # spacings
    int,  # length
    int,  # stride
    int,  # lines
    np.float64,  # scratch
    np.int64,  # counter
    int,  # items
    int,  # most
    widths=(8,),
)


def run(step: Maurer, operands: list[np.ndarray], out: np.ndarray | None) -> Any:
    return maurer.transform(step, operands[0], _sweep)


def _sweep(squares: np.ndarray, nearest: np.ndarray, axis: int, spacing: float) -> None:
    length = squares.shape[axis]
    stride = math.prod(squares.shape[axis + 1 :])
    lines = min(stride, _LINES_IN_A_TILE)
    threads.run(
        _SWEEP.compiled(8),
        (squares, nearest, np.array([spacing]), length, stride, lines),
        items=math.prod(squares.shape[:axis]) * math.ceil(stride / lines),
        work=_WORK_FOR_A_PIXEL * squares.size,
        scratch=((2 * lines + 3) * length, np.dtype(float)),
    )
