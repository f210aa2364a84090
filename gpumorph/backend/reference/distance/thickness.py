"""Local thickness: for each offset in turn, a pixel takes the radius of the ball centred there.

The radius counts only if that ball holds the pixel, and the greatest radius wins.
"""

import itertools

import numpy as np

from gpumorph.planning.distance.thickness import WITHIN, Thickness


def run(step: Thickness, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    radii = operands[0]
    thickness = radii.copy()
    largest = radii.max(where=radii < np.inf, initial=0)
    reach = step.far(largest, radii.shape)
    limits = radii**2 * WITHIN

    for offset in itertools.product(*(range(-far, far + 1) for far in reach)):
        pixels = tuple(_overlap(shift) for shift in offset)
        centres = tuple(_overlap(-shift) for shift in offset)
        is_inside = np.square(offset) @ step.weights < limits[centres]
        np.maximum(thickness[pixels], radii[centres], out=thickness[pixels], where=is_inside)
    return thickness.astype(step.dtype)


def _overlap(shift: int) -> slice:
    """Return the part of an axis that a shifted copy of the axis covers."""
    return slice(shift, None) if shift >= 0 else slice(0, shift)
