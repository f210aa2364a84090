"""Filtering by the 3x3 box or the cross, in registers.

The kernel takes minima down the columns of three rows, and then along the row of those minima.
"""

from collections.abc import Sequence

import numpy as np

from gpumorph import caches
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
_READS_PER_PIXEL = 3  # A row is read for its own result, and for the rows above and below.

_JOB = record(
    *keys.FIELDS,
    "corners",  # 1 for the box, and 0 for the cross
)
_WHOLE = Kernel(
    "filters.stencil.whole",
    "in",  # source: the image
    "out",  # target: the result
    SHAPE,  # shape: of the image
    _JOB,  # jobs: one record
)
_BANDS = Kernel(
    "filters.stencil.bands",
    "in",  # source: the image
    "out",  # target: the result
    SHAPE,  # shape: of the image, as a stack of planes
    _JOB,  # jobs: one record
    int,  # size: the number of elements in a band, which is made of whole rows
    np.int64,  # scratch: not used
    np.int64,  # counter: the next item
    int,  # items: the number of bands
    int,  # most: the items that one call may claim
    widths=(1, 2, 4),
)


def applies(step: Filter) -> bool:
    """Tell whether the window is the flat 3x3 box or cross in a plane, and the mode suits.

    In most modes, a pixel just beyond the border repeats a pixel that the window covers anyway, so
    the kernel can ignore the border. The kernel also handles "constant", but not "wrap".
    """
    window = step.window
    return (
        (window.shape[-2:], window.low[-2:]) == ((3, 3), (-1, -1))
        and not any(window.reach[:-2])  # The window stays within one plane.
        and window.heights is None
        # A window without a mask is the whole box.
        and (window.mask is None or np.array_equal(window.mask.squeeze(), _CROSS))
        and step.mode != "wrap"
    )


@caches.bounded(maxsize=256)
def replaces_method(step: Filter) -> bool:
    """Tell whether to filter a large image by this kernel, whichever method the planner chose.

    A method that the caller has asked for is not replaced. The kernel reads each pixel three times,
    and for 64-bit pixels those reads cost more than the other methods' tables do.
    """
    may_choose = step.asked == "auto" and not step.any_shape
    return may_choose and step.dtype.itemsize in _BANDS.widths and applies(step)


@caches.bounded(maxsize=256)
def _job(step: Filter) -> np.ndarray:
    """Return the step's `_JOB` record."""
    job = pack(_JOB, **filters.fields(step), corners=step.window.mask is None)
    if step.mode != "constant":  # The border is ignored, by giving it the key that never wins.
        job["outside"] = np.iinfo(keys.key_dtype(step.dtype)).max
    return job


def apply(step: Filter, image: np.ndarray, out: np.ndarray) -> None:
    """Filter a large image into `out`, in bands of rows that the threads share."""
    columns = image.shape[-1]
    band_rows = ceil_div(_BAND_BYTES, columns * image.itemsize)
    band_size = band_rows * columns
    planes = image.reshape(-1, *image.shape[-2:])  # The kernel takes only this array's shape.
    threads.run(
        _BANDS.compiled(image.itemsize),
        (image, out, planes, _job(step), band_size),
        items=ceil_div(image.size, band_size),
        work=_READS_PER_PIXEL * image.nbytes,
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
        kernel(image, out, image, job)  # The third argument gives only the shape.
        return out

    return run
