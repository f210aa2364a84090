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

_CROSS = np.array([[0, 1, 0], [1, 1, 1], [0, 1, 0]], bool)
_BAND_BYTES = 2**18  # A thread claims about this much of the image at a time.

_JOB = record(
    *keys.FIELDS,
    "corners",  # 1 for the box, and 0 for the cross
)
_WHOLE = Kernel(
    "filters.stencil.whole",
    "in",  # source: the image
    "out",  # target: the result
    SHAPE,  # shape: of the image
    _JOB,  # jobs
)
_BANDS = Kernel(
    "filters.stencil.bands",
    "in",  # source: the image
    "out",  # target: the result
    SHAPE,  # shape: of the image, as a stack of planes
    _JOB,  # jobs
    int,  # size: the elements in a band, which are whole rows
    np.int64,  # scratch: not used
    np.int64,  # counter: the next item
    int,  # items: the number of bands
    int,  # most: the items that one call may claim
    widths=(1, 2, 4),
)


def applies(step: Filter) -> bool:
    """Tell whether the window is the flat 3x3 box or cross in a plane, and the mode suits.

    Beyond the border, most modes show these windows only pixels that they cover anyway, so the
    kernel can ignore the border. It also handles "constant", but not "wrap".
    """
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
    """Tell whether to filter a large image by this kernel, whichever method the planner chose.

    The kernel reads each pixel three times. For 64-bit pixels, that costs more than a table does.
    """
    may_choose = step.asked == "auto" and not step.any_shape
    return may_choose and step.dtype.itemsize in _BANDS.widths and applies(step)


@functools.lru_cache(maxsize=256)
def _job(step: Filter) -> np.ndarray:
    job = pack(_JOB, **filters.fields(step), corners=step.window.mask is None)
    if step.mode != "constant":  # The border is ignored, by giving it the key that never wins.
        job["outside"] = np.iinfo(keys.key_dtype(step.dtype)).max
    return job


def apply(step: Filter, image: np.ndarray, out: np.ndarray) -> None:
    """Filter a large image into `out`, in bands of rows that the threads share."""
    columns = image.shape[-1]
    size = ceil_div(_BAND_BYTES, columns * image.itemsize) * columns
    planes = image.reshape(-1, *image.shape[-2:])
    threads.run(
        _BANDS.compiled(image.itemsize),
        (image, out, planes, _job(step), size),
        items=ceil_div(image.size, size),
        work=3 * image.nbytes,
        scratch=(0, np.int64),
    )


def for_any_shape(step: Filter) -> Routine:
    """Return a routine that filters an image of any small shape in one call to the kernel."""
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
