"""The kernels of `gpumorph.backend.cpu.filters.stencil`, which explains them."""

from typing import Any, NamedTuple

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.arithmetic import Codec, codec_of, decode, encode, lower
from gpumorph.backend.cpu.kernels.bits import blend
from gpumorph.backend.cpu.kernels.lanes import lanes, load, load_within, splat, store, store_first

_BAND = 32  # rows, whose cache lines are still there for the next column of vectors


class _Ends(NamedTuple):
    """Masks of the lanes whose neighbour on that side lies beyond the border."""

    left: int
    right: int


@jit.helper
def _row(source: np.ndarray, at: int, ends: _Ends, outside: Any, codec: Codec) -> Any:
    """Return a vector's keys, and their minima with both neighbours."""
    jit.inline()
    if 0 < at < len(source) - lanes(source):
        left, own, right = load(source, at - 1), load(source, at), load(source, at + 1)
    else:
        left, own = load_within(source, at - 1), load_within(source, at)
        right = load_within(source, at + 1)
    own = encode(own, codec)
    left = blend(ends.left, outside, encode(left, codec))
    right = blend(ends.right, outside, encode(right, codec))
    return own, lower(own, lower(left, right))


def apply(
    source: np.ndarray, target: np.ndarray, shape: tuple[int, int, int], jobs: np.ndarray
) -> None:
    jit.compact()
    job, (planes, height, width), n = jobs[0], shape, lanes(source)
    codec, outside = codec_of(job, 0), splat(source, job.outside)
    corners = job.corners
    for plane in range(planes):
        for top in range(0, height, _BAND):
            bottom = min(top + _BAND, height)
            for column in range(0, width, n):
                x = max(min(column, width - n), 0)  # The last vector overlaps the one before.
                ends = _Ends(int(x == 0), 1 << width - 1 - x if width - x <= n else 0)
                above = here = middle = outside
                at = (plane * height + top - 1) * width + x
                for y in range(top - 1, bottom + 1):
                    own = across = outside
                    if 0 <= y < height:
                        own, across = _row(source, at, ends, outside, codec)
                    below = across if corners else own
                    if y > top:
                        pixels, to = decode(lower(middle, lower(above, below)), codec), at - width
                        # What a vector puts beyond a narrow row is overwritten by the next rows.
                        if to + n <= len(target):
                            store(target, to, pixels)
                        else:
                            store_first(target, to, pixels, width)
                    above, here, middle = here, below, across
                    at += width
