"""The 3x3 box and the cross, in registers: down the columns, then along the row."""

import functools
from collections.abc import Sequence

import numpy as np

from gpumorph.backend import keys
from gpumorph.backend.cpu import threads
from gpumorph.backend.cpu.kernel import Kernel, pack, record
from gpumorph.backend.cpu.native.declaration import SHAPE
from gpumorph.backend.protocol import Routine
from gpumorph.backend.shared import filters
from gpumorph.integers import ceil_div
from gpumorph.planning.filters.step import Filter

_JOB = record(*keys.FIELDS, "corners")
_CROSS = np.array([[0, 1, 0], [1, 1, 1], [0, 1, 0]], bool)

_BAND_BYTES = 2**18

_WHOLE = Kernel("filters.stencil.whole", "in", "out", SHAPE, _JOB)
_TEAM = np.int64, np.int64, int, int
_BANDS = Kernel("filters.stencil.bands", "in", "out", SHAPE, _JOB, int, *_TEAM, widths=(1, 2, 4))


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


@functools.lru_cache(maxsize=256)
def in_bands(step: Filter) -> bool:
    """Each pixel is read three times, which for the widest costs more than a table does."""
    free = step.asked == "auto" and not step.any_shape
    return free and step.dtype.itemsize in _BANDS.widths and applies(step)


@functools.lru_cache(maxsize=256)
def _job(step: Filter) -> np.ndarray:
    job = pack(_JOB, **filters.fields(step), corners=step.window.mask is None)
    if step.mode != "constant":
        job["outside"] = np.iinfo(keys.key_dtype(step.dtype)).max
    return job


def apply(step: Filter, image: np.ndarray, out: np.ndarray) -> None:
    size = ceil_div(_BAND_BYTES, image.shape[-1] * image.itemsize) * image.shape[-1]
    threads.run(
        _BANDS.compiled(image.itemsize),
        (image, out, image.reshape(-1, *image.shape[-2:]), _job(step), size),
        items=ceil_div(image.size, size),
        work=3 * image.nbytes,
        scratch=(0, np.int64),
    )


def for_any_shape(step: Filter) -> Routine:
    kernel = _WHOLE.compiled(step.dtype.itemsize)
    dtype = step.dtype
    job = _job(step)

    def run(images: Sequence[np.ndarray], out: np.ndarray | None) -> np.ndarray:
        image = images[0]
        if out is None:
            out = np.empty(image.shape, dtype)
        kernel(image, out, image, job)
        return out

    return run
