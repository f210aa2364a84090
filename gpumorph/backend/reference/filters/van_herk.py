"""Van Herk's running extreme: three comparisons for each pixel, whatever the window's length.

Cut a line into segments as long as the window. Any window then covers the end of one segment
and the start of the next, so its extreme is that of one suffix and one prefix.
"""

import numpy as np

from gpumorph.backend.reference.filters import borders
from gpumorph.footprints.masks import region
from gpumorph.integers import ceil_div, round_up
from gpumorph.planning.axes import strides
from gpumorph.planning.filters.step import Filter


def apply(step: Filter, image: np.ndarray) -> np.ndarray:
    """Filter by a box, one axis at a time, or by a sum of other lines."""
    if step.chain:
        return _by_lines(step, image)
    for axis, (low, size) in enumerate(zip(step.window.low, step.window.shape, strict=True)):
        count = image.shape[axis] + size - 1
        extended = borders.extend_axis(image, axis, low, count, step.mode, step.outside)
        filtered = _running(step, np.moveaxis(extended, axis, 0), size)
        image = np.moveaxis(filtered, 0, axis)
    return image


def _by_lines(step: Filter, image: np.ndarray) -> np.ndarray:
    """Filter by the step's chain, which is a sum of lines that ends with a single tap."""
    # Extending the border anew for each line would be wrong wherever a line is slanted.
    extended = np.ascontiguousarray(borders.extend(image, step.window, step.mode, step.outside))
    flat = extended.reshape(-1)
    for line, _ in step.chain:
        # In rows as long as the line's step is in memory, the line runs down a column.
        stride = int(np.dot(strides(extended.shape), line.step))
        rows = np.resize(flat, (ceil_div(flat.size, stride) + line.length - 1, stride))
        flat = _running(step, rows, line.length).reshape(-1)[: flat.size]
    tap = step.chain[-1].taps[0].tolist()
    return flat.reshape(extended.shape)[region(tap, image.shape)]


def _running(step: Filter, rows: np.ndarray, size: int) -> np.ndarray:
    """Return the extreme of every `size` consecutive rows."""
    if step.omit_nan:
        extreme: np.ufunc = np.fmax if step.dilate else np.fmin
    else:
        extreme = np.maximum if step.dilate else np.minimum

    # The rows that complete the last segment are in no window, so any rows will do.
    count = len(rows)
    missing = round_up(count, size) - count
    padded = np.concatenate([rows, rows[:missing]])
    segments = padded.reshape(-1, size, *rows.shape[1:])
    prefix = extreme.accumulate(segments, axis=1).reshape(padded.shape)
    suffix = extreme.accumulate(segments[:, ::-1], axis=1)[:, ::-1].reshape(padded.shape)
    return extreme(suffix[: count - size + 1], prefix[size - 1 : count])
