"""Filtering by the 3x3 box or the cross, in registers.

The kernel takes minima down the columns of three rows, and then along the row of those minima. A
second kernel takes a stack of small planes as one long row, since each is narrower than a vector.
"""

from collections.abc import Sequence

import numpy as np

from gpumorph import caches
from gpumorph.backend import keys
from gpumorph.backend.cpu import threads
from gpumorph.backend.cpu.kernel import Kernel, pack, record, whole
from gpumorph.backend.cpu.kernels.constants import BYTES
from gpumorph.backend.cpu.native.declaration import SHAPE
from gpumorph.backend.protocol import Routine
from gpumorph.backend.shared import filters
from gpumorph.integers import ceil_div
from gpumorph.planning.filters import stencils
from gpumorph.planning.filters.step import Filter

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
    widths=stencils.WIDTHS,
)
_SPANS = Kernel(
    "filters.stencil_stack.spans",
    "in",  # source: the image
    "out",  # target: the result
    SHAPE,  # shape: of the image, as a stack of planes
    _JOB,  # jobs: one record
    int,  # size: the number of elements in a span
    "in",  # tables: from `_border_tables`
    np.int64,  # scratch: not used
    np.int64,  # counter: the next item
    int,  # items: the number of spans
    int,  # most: the items that one call may claim
    widths=stencils.WIDTHS,
)


@caches.bounded(maxsize=256)
def _job(step: Filter) -> np.ndarray:
    """Return the step's `_JOB` record."""
    job = pack(_JOB, **filters.fields(step), corners=step.window.mask is None)
    if step.mode != "constant":  # The border is ignored, by giving it the key that never wins.
        job["outside"] = np.iinfo(keys.key_dtype(step.dtype)).max
    return job


@caches.bounded(maxsize=64)
def _border_tables(step: Filter, height: int, width: int) -> np.ndarray:
    """Return the tables of a `_Stack` of kernels/filters/stencil_stack.py, one in each row."""
    key = np.iinfo(keys.key_dtype(step.dtype))
    area = height * width
    y, x = np.divmod(np.arange(area + BYTES // step.dtype.itemsize) % area, width)
    edges = np.array([y == 0, y == height - 1, x == 0, x == width - 1])
    floors = np.where(edges, key.max, key.min)
    cap = np.where(edges.any(axis=0), _job(step)["outside"], key.max)
    return np.vstack([floors, cap]).astype(key.dtype)


def apply(step: Filter, image: np.ndarray, out: np.ndarray) -> None:
    """Filter a large image into `out`, in bands that the threads share."""
    height, width = image.shape[-2:]
    planes = image.reshape(-1, height, width)  # The kernels take only this array's shape.
    tables: tuple[np.ndarray, ...] = ()
    if stencils.is_stack(image.shape, image.itemsize):
        kernel = _SPANS
        band_size = whole(_BAND_BYTES // image.itemsize, image.itemsize)
        tables = (_border_tables(step, height, width),)
    else:
        kernel = _BANDS
        band_size = ceil_div(_BAND_BYTES, width * image.itemsize) * width
    threads.run(
        kernel.compiled(image.itemsize),
        (image, out, planes, _job(step), band_size, *tables),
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
