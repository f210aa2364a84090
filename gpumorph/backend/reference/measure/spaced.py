"""Thinning out points, by the distances from each point that stays to all later points."""

import numpy as np

from gpumorph.planning.measure.peaks import Spaced


def run(step: Spaced, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    [rows] = operands
    points = rows[:, :-1]
    groups = rows[:, -1]

    stays = np.ones(len(rows), bool)
    for number in range(len(rows)):
        if stays[number]:
            later = slice(number + 1, None)
            distances = np.linalg.norm(points[later] - points[number], step.norm, axis=1)
            stays[later] &= (distances >= step.spacing) | (groups[later] != groups[number])
    return stays
