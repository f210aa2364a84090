"""What comes before and after the sweeps of Maurer's transform."""

from collections.abc import Callable

import numpy as np

from gpumorph.planning.distance.maurer import Maurer

# A sweep takes the squared distances, the flat indices of the nearest zeros, an axis and its
# spacing. It changes both arrays in place. The indices are empty if nobody wants them.
Sweep = Callable[[np.ndarray, np.ndarray, int, float], None]


def transform(
    step: Maurer, mask: np.ndarray, sweep: Sweep
) -> np.ndarray | tuple[np.ndarray, np.ndarray]:
    """Return each pixel's distance to the nearest zero, and that zero's indices if asked for."""
    squares = np.ascontiguousarray(np.where(mask, np.inf, 0.0))
    nearest = np.arange(mask.size if step.indices else 0, dtype=np.int64)
    for axis, spacing in enumerate(step.spacing):
        sweep(squares, nearest, axis, spacing)
    distances = np.sqrt(squares, out=squares)
    if not step.indices:
        return distances

    # Unravel the flat indices in place, from the last axis.
    indices = np.empty((mask.ndim, mask.size), np.int32)
    for axis in range(mask.ndim - 1, 0, -1):
        np.divmod(nearest, mask.shape[axis], out=(nearest, indices[axis]), casting="unsafe")
    indices[0] = nearest
    if np.isinf(distances.flat[0]):  # The mask has no zero at all.
        indices[...] = -1
    return distances, indices.reshape(mask.ndim, *mask.shape)
