"""The 3x3 box and the cross on small images, in registers: down the columns, then along the row."""

from collections.abc import Sequence

import numpy as np

from gpumorph.backend import keys
from gpumorph.backend.cpu.kernel import SHAPE, Kernel, pack, record
from gpumorph.backend.protocol import Replay
from gpumorph.backend.shared import filters
from gpumorph.planning.filters.step import Filter

_JOB = record(*keys.FIELDS, "corners")
_CROSS = np.array([[0, 1, 0], [1, 1, 1], [0, 1, 0]], bool)

_FILTER = Kernel("filters.stencil.apply", "in", "out", SHAPE, _JOB)


def applies(step: Filter) -> bool:
    """Beyond the border, all modes but two show these windows only pixels that they cover."""
    window = step.window
    return (
        (window.shape[-2:], window.low[-2:]) == ((3, 3), (-1, -1))
        and not any(window.reach[:-2])
        and window.heights is None
        and (window.mask is None or np.array_equal(window.mask.squeeze(), _CROSS))
        and step.mode != "wrap"
    )


def for_any_shape(step: Filter) -> Replay:
    kernel, dtype = _FILTER.compiled(step.dtype.itemsize), step.dtype
    job = pack(_JOB, **filters.fields(step), corners=step.window.mask is None)
    if step.mode != "constant":
        job["outside"] = np.iinfo(keys.key_dtype(dtype)).max

    def run(images: Sequence[np.ndarray], out: np.ndarray | None) -> np.ndarray:
        image = images[0]
        if out is None:
            out = np.empty(image.shape, dtype)
        kernel(image, out, image, job)
        return out

    return run
