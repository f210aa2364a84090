"""Between pixels and keys that hold their indices."""

from typing import Any

import numpy as np

from gpumorph.backend.cpu import threads
from gpumorph.backend.cpu.kernel import Kernel
from gpumorph.backend.cpu.kernels.constants import BLOCK
from gpumorph.backend.cpu.native.declaration import ReadOnly
from gpumorph.integers import ceil_div
from gpumorph.planning.gradients.winners import INDEX, KEY, Tag, Untag

_SHARED = np.int64, np.int64, int, int
_TAG = Kernel("gradients.keys.tag", "in", KEY, *[int] * 5, *_SHARED, widths=(4,))
_UNTAG = Kernel("gradients.keys.untag", ReadOnly(KEY), "out", int, *_SHARED, widths=(4, 8))


def run(step: Tag | Untag, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    image = operands[0]
    out = np.empty(image.shape, step.dtype) if out is None else out
    how: dict[str, Any] = {
        "items": ceil_div(out.size, BLOCK),
        "work": 12 * out.size,
        "scratch": (0, KEY),
    }
    if isinstance(step, Untag):
        threads.run(_UNTAG.compiled(out.itemsize), (image, out, step.none), **how)
    else:
        numbers = int(image.dtype != INDEX), step.sign, step.nan, step.first, step.period
        threads.run(_TAG.compiled(4), (image, out, *numbers), **how)
    return out
