"""The median of the 3x3 square in a plane, straight from the image to the result.

Beyond an ignored border lie highest keys, and counterweights, which are lowest keys. A window at
an edge gets one counterweight and a window in a corner gets two. Its median is then the upper
median of the cells that are present.
"""

import math

import numpy as np

from gpumorph import caches
from gpumorph.backend.cpu import threads
from gpumorph.backend.cpu.kernel import Kernel, pack, record
from gpumorph.backend.cpu.kernels.constants import BYTES
from gpumorph.backend.shared import ranks
from gpumorph.planning.axes import Axes
from gpumorph.planning.ranks.quantile import Quantile

_BAND_BYTES = 2**18  # A thread claims about this much of the image at a time.
_LEAST_ROWS = 16  # in a band, since the kernel is slower on the last few
_PASSES = 4  # of a vector over the image

_JOB = record(
    *ranks.FIELDS,
    "counterweight",  # a key; unless the border is ignored, it is the key of the outside
    "is_integer",
    "height",  # of a plane
    "width",  # the pixels in a row
    "length",  # the elements in a row
    "channels",
    "bands",  # in a plane; each has at least two rows
)
_FILTER = Kernel(
    "ranks.square.apply",
    "in",  # the image
    "out",  # the result
    _JOB,
    np.int64,  # scratch: not used
    np.int64,  # the counter of the bands that have been claimed
    int,  # the number of bands
    int,  # how many bands this call may claim
)


@caches.bounded(maxsize=64)
def lowered(step: Quantile) -> tuple[np.ndarray, int] | None:
    """Return the kernel's job and its number of bands, or None if it does not serve the step."""
    width = step.dtype.itemsize
    axes = Axes.of(step.shape, step.window, width)
    (*planes, height, length), _, _ = axes.unfolded()
    n = BYTES // width
    # A vector holds a whole pixel, and in a row it can move by a pixel to either side.
    suits = height >= 2 and axes.channels <= n <= length - 2 * axes.channels
    ignores = step.mode == "ignore"
    if step.median_of_square(axes) != 3 or not suits or (ignores and step.q != 0.5):
        return None

    fields = ranks.fields(step)
    bands = max(min(height * length * width // _BAND_BYTES, height // _LEAST_ROWS), 1)
    job = pack(
        _JOB,
        **fields,
        counterweight=fields["low" if ignores else "outside"],
        is_integer=step.dtype.kind in "iu",
        height=height,
        width=axes.lengths[-1],
        length=length,
        channels=axes.channels,
        bands=bands,
    )
    return job, math.prod(planes) * bands


def apply(job: np.ndarray, bands: int, image: np.ndarray, out: np.ndarray) -> None:
    """Filter `image` into `out`, by what `lowered` has returned."""
    kernel = _FILTER.compiled(image.itemsize)
    work = _PASSES * image.nbytes
    threads.run(kernel, (image, out, job), items=bands, work=work, scratch=(0, np.int64))
