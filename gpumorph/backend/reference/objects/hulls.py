"""Convex hulls, by the definition: a hull is what lies between any two of its points."""

import numpy as np

from gpumorph.planning.objects.hulls import Hulls

# In half pixels, from a pixel's centre to the middles of its sides
_SIDES = np.array([(-1, 0), (1, 0), (0, -1), (0, 1)])


def run(step: Hulls, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    labels = operands[0] != 0 if operands[0].dtype.kind == "b" else operands[0]
    result = np.zeros(labels.shape, bool)
    for label in np.unique(labels[labels != 0]):
        pixels = np.argwhere(labels == label)
        y, x = _outermost((2 * pixels[:, None] + _SIDES).reshape(-1, 2)).T
        for row in range(pixels[0, 0], pixels[-1, 0] + 1):
            # Each segment from a point above the row to one that is not crosses the row somewhere.
            is_above = y < 2 * row
            top_y = y[is_above, None]
            top_x = x[is_above, None]
            height = y[~is_above] - top_y
            crossings = top_x * height + (x[~is_above] - top_x) * (2 * row - top_y)
            first = -(-crossings // (2 * height)).max()  # rounded up
            last = (crossings // (2 * height)).max()
            result[row, first : last + 1] = True
    return result


def _outermost(points: np.ndarray) -> np.ndarray:
    """Keep the first and the last of the points at each height."""
    points = np.unique(points, axis=0)
    is_new_height = np.diff(points[:, 0]) != 0
    return points[np.append(True, is_new_height) | np.append(is_new_height, True)]
