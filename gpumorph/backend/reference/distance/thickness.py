"""Local thickness: each offset in turn brings the balls that reach so far."""

import itertools

import numpy as np

from gpumorph.planning.distance.thickness import WITHIN, Thickness


def run(step: Thickness, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    radii = operands[0]
    found = operands[0].copy()
    far = step.far(radii.max(where=radii < np.inf, initial=0), radii.shape)
    limits = radii**2 * WITHIN
    for offset in itertools.product(*(range(-n, n + 1) for n in far)):
        pixels, centres = (
            tuple(slice(max(way * n, 0), min(way * n, 0) or None) for n in offset)
            for way in (1, -1)
        )
        holds = np.square(offset) @ step.weights < limits[centres]
        np.maximum(found[pixels], radii[centres], out=found[pixels], where=holds)
    return found.astype(step.dtype)
