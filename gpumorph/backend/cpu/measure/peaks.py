"""The two parts of finding peaks that NumPy cannot do quickly."""

import functools
import itertools

import numpy as np

from gpumorph.backend.cpu import threads
from gpumorph.backend.cpu.kernel import Kernel
from gpumorph.backend.cpu.kernels.constants import LABEL
from gpumorph.backend.cpu.measure.table import each_list
from gpumorph.backend.cpu.native.declaration import SHAPE, ReadOnly
from gpumorph.backend.keys import Codec
from gpumorph.planning.axes import strides

_LONGS = ReadOnly(np.int64)
_UNBEATEN = Kernel(
    "measure.peaks.unbeaten",
    _LONGS,
    _LONGS,
    _LONGS,
    ReadOnly(np.int8),
    "in",
    _LONGS,
    np.int8,
    SHAPE,
    int,
    int,
    int,
)
_SPACED = Kernel("measure.peaks.spaced", *[_LONGS] * 4, np.int64, np.int64, int, int, widths=(8,))


def mark_unbeaten(
    marks: np.ndarray,
    image: np.ndarray,
    labels: np.ndarray,
    names: np.ndarray,
    boxes: np.ndarray,
    offsets: np.ndarray,
) -> None:
    """Mark more pixels: those that no other of their label beats at some offsets.

    All is contiguous and has up to three axes. Offsets that leave a label's box stop at its side.
    """
    lacking, codec = 3 - image.ndim, Codec.of(image.dtype)
    boxes = np.concatenate([np.tile([[0], [1]], (len(boxes), 1, lacking)), boxes], axis=2)
    near = np.zeros((len(offsets), 3), np.int64)
    # Most pixels lose to one beside them, so the nearest are tried first.
    near[:, lacking:] = offsets[np.argsort((offsets**2).sum(axis=1))]
    order = (codec.magnitude, 0) if image.dtype.kind == "f" else (0, codec.flip)

    def mark(share: range) -> None:
        for runs in each_list(labels, share, False):
            rows = names.searchsorted(runs[:, LABEL].astype(names.dtype))
            given = runs, rows, boxes, labels.view(np.int8), image, near, marks, image
            _UNBEATEN.compiled(image.itemsize)(*given, labels.itemsize, *order)

    threads.each(mark, threads.shares(image.size, 64 * image.size))


def spaced(
    points: np.ndarray, groups: np.ndarray, shape: tuple[int, ...], spacing: int, norm: int
) -> np.ndarray:
    """Tell which points stay, if each removes the later ones of its group that are nearer."""
    counts = [length // spacing + 3 for length in shape]
    steps, earlier = np.array(strides(counts)), np.empty(len(points), np.int64)
    cells, latest = (points // spacing + 1) @ steps, np.zeros(counts, np.int64)
    _SPACED.compiled(8)(
        points, groups, cells, _around(len(shape)) @ steps, latest, earlier, spacing, norm
    )
    return earlier >= 0


@functools.cache
def _around(rank: int) -> np.ndarray:
    return np.array(list(itertools.product((0, -1, 1), repeat=rank)))
