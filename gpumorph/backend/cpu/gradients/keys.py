"""Converting pixels to keys that hold their indices, and keys to those indices."""

import numpy as np

from gpumorph.backend.cpu import threads
from gpumorph.backend.cpu.kernel import Kernel
from gpumorph.backend.cpu.kernels.constants import BLOCK
from gpumorph.backend.cpu.native.declaration import ReadOnly
from gpumorph.integers import ceil_div
from gpumorph.planning.gradients.winners import INDEX, KEY, Tag, Untag

_WORK_PER_PIXEL = 12

_TAG = Kernel(
    "gradients.keys.tag",
    "in",  # the image
    KEY,  # the keys
    int,  # whether the image has floats rather than orders
    int,  # the sign, which is -1 to reverse the order
    int,  # the order of a NaN
    int,  # the first index
    int,  # the number of pixels after which the indices start anew
    np.int64,  # the scratch memory, which is unused
    np.int64,  # the counter of the blocks that have been claimed
    int,  # the number of blocks
    int,  # how many blocks this call may claim
    widths=(4,),
)
_UNTAG = Kernel(
    "gradients.keys.untag",
    ReadOnly(KEY),  # the keys
    "out",  # the indices
    int,  # the index for a key that is no pixel's
    np.int64,  # the scratch memory, which is unused
    np.int64,  # the counter of the blocks that have been claimed
    int,  # the number of blocks
    int,  # how many blocks this call may claim
    widths=(4, 8),
)


def run(step: Tag | Untag, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    image = operands[0]
    out = np.empty(image.shape, step.dtype) if out is None else out

    options: tuple[int, ...]
    if isinstance(step, Untag):
        kernel = _UNTAG.compiled(out.itemsize)
        options = (step.none,)
    else:
        kernel = _TAG.compiled(4)
        is_float = int(image.dtype != INDEX)
        options = (is_float, step.sign, step.nan, step.first, step.period)

    threads.run(
        kernel,
        (image, out, *options),
        items=ceil_div(out.size, BLOCK),
        work=_WORK_PER_PIXEL * out.size,
        scratch=(0, KEY),
    )
    return out
