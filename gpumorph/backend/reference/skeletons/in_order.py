"""Thinning pixel by pixel."""

import numpy as np

from gpumorph.planning.skeletons.in_order import ThinInOrder, removable
from gpumorph.planning.skeletons.step import AROUND


def run(step: ThinInOrder, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    priorities = np.pad(operands[0], 1)
    mask = priorities != 0
    for row, column in np.argwhere(mask)[np.argsort(priorities[mask])].tolist():
        neighbours = (mask[row + down, column + across] for down, across in AROUND)
        code = sum(int(is_set) << bit for bit, is_set in enumerate(neighbours))
        mask[row, column] = not removable()[code]
    return mask[1:-1, 1:-1].copy()
