"""Basins by two floods of vectors, neither of which sorts the pixels or follows them one by one.

The highest level is flooded first. Each pixel that is no marker has a bit for each neighbour, which
is set if that neighbour is one of its sources.

1. A pixel's sources are its highest neighbours. If they lie above it, it has 0 steps.
2. A flood with a rise of 1 counts the steps across the rest of each plateau.
3. Only the sources with the fewest steps are kept.
4. A flood with no rise gives each pixel the least label of its sources.

No source lies beyond the border, so the images need no margin. A pixel that is not yet reached
has the highest count of steps but one, and is called free. One outside the mask has the highest.
"""

import math
from typing import Any

import numpy as np

from gpumorph import arrays
from gpumorph.backend.cpu import threads
from gpumorph.backend.cpu.kernel import Kernel, pack, record
from gpumorph.backend.cpu.kernels.constants import BLOCK
from gpumorph.backend.cpu.kernels.watershed.constants import WORD
from gpumorph.backend.cpu.watershed.flood import Sources, flood
from gpumorph.backend.keys import Codec, bits_of
from gpumorph.backend.shared import watershed
from gpumorph.integers import ceil_div
from gpumorph.planning.axes import strides
from gpumorph.planning.watershed.step import Basins

_PASSES = 4  # of a vector over an image, in a kernel

_LEVELS = record(
    "is_float",
    "magnitude",  # This and the next are of the `Codec`.
    "flip",
)
# In each period of the flat image, a stretch of pixels has a certain neighbour beyond the border.
_GAP = record("neighbour", "period", "first", "length")

_BITS = np.int64  # an array with a bit for each pixel
_BY_BLOCKS = (
    np.int64,  # scratch: not used
    np.int64,  # counter: the next item
    int,  # items: the number of blocks
    int,  # most: the items that one call may claim
)
_PACK_NONZERO = Kernel("watershed.basins.pack_nonzero", "in", _BITS, *_BY_BLOCKS)
_FIND_HIGHEST = Kernel(
    "watershed.basins.find_highest",
    "in",  # levels
    np.int64,  # offsets: to the neighbours, in the flat image
    _GAP,  # gaps
    _LEVELS,  # jobs
    _BITS,  # unmarked: the pixels inside that have no label yet
    np.int64,  # sources: gets, for each word of 64 pixels, a word for each neighbour
    _BITS,  # on_plateau: gets the unmarked pixels that have no higher neighbour
    *_BY_BLOCKS,
)
_START_STEPS = Kernel(
    "watershed.basins.start_steps",
    "out",  # steps
    _BITS,  # inside
    _BITS,  # on_plateau
    *_BY_BLOCKS,
    widths=(4, 8),
    usual=(4,),  # Only a huge image needs 64 bits.
)
_KEEP_NEAREST = Kernel(
    "watershed.basins.keep_nearest",
    "in",  # steps
    np.int64,  # offsets
    np.int64,  # sources
    _BITS,  # unmarked
    *_BY_BLOCKS,
    widths=(4, 8),
    usual=(4,),
)
_START_LABELS = Kernel(
    "watershed.basins.start_labels",
    "out",  # labels
    "in",  # markers
    _BITS,  # inside
    _BITS,  # unmarked
    int,  # highest: the bits of the highest label
    *_BY_BLOCKS,
)


def run(
    step: Basins, operands: list[np.ndarray], out: np.ndarray | None
) -> np.ndarray | tuple[np.ndarray, np.ndarray]:
    """Return the labels. For a chunk of a Dask array, return its steps too."""
    levels, markers, *mask_and_known = operands
    known = mask_and_known[1] if len(mask_and_known) == 2 else None
    if markers.dtype.kind == "b":
        markers = markers.view(np.uint8) != 0  # Each true byte becomes 1.
    inside = _nonzero_bits(mask_and_known[0]) if mask_and_known else _all_bits(levels.size)
    unmarked = inside & ~_nonzero_bits(markers)

    # Unless they are needed at the end, the steps lie where the labels will.
    labels = np.empty(levels.shape, markers.dtype) if out is None else out
    is_spare = labels.itemsize == step.counter.itemsize and known is None and not step.lines
    steps = labels.view(step.counter) if is_spare else np.empty(levels.shape, step.counter)

    offsets, gaps = _neighbours(step, levels.shape)
    sources = Sources(levels.size, offsets)
    on_plateau = np.empty_like(unmarked)
    codec = Codec.of(levels.dtype)
    job = pack(_LEVELS, **codec._asdict(), is_float=levels.dtype.kind == "f")
    _by_blocks(_FIND_HIGHEST, levels, offsets, gaps, job, unmarked, sources.words, on_plateau)

    _by_blocks(_START_STEPS, steps, inside, on_plateau)
    if known is not None:
        np.copyto(steps, known - 1, where=known != 0)
    flood(steps, sources, on_plateau, rise=1)
    _by_blocks(_KEEP_NEAREST, steps, offsets, sources.words, unmarked)

    _, highest = arrays.limits(labels.dtype)
    _by_blocks(_START_LABELS, labels, markers, inside, unmarked, bits_of(highest, labels.dtype))
    flood(labels, sources, unmarked, rise=0)
    return watershed.finished(step, labels, steps, operands)


def _by_blocks(kernel: Kernel, image: np.ndarray, *others: Any) -> None:
    """Run a kernel for the width of its first argument."""
    threads.run(
        kernel.compiled(image.itemsize),
        (image, *others),
        items=ceil_div(image.size, BLOCK),
        work=_PASSES * image.nbytes,
        scratch=(0, np.int64),
    )


def _nonzero_bits(image: np.ndarray) -> np.ndarray:
    words = np.empty(ceil_div(image.size, WORD), np.int64)
    _by_blocks(_PACK_NONZERO, image, words)
    return words


def _all_bits(size: int) -> np.ndarray:
    words = np.full(ceil_div(size, WORD), -1, np.int64)
    if size % WORD:
        words[-1] = 2 ** (size % WORD) - 1
    return words


def _neighbours(step: Basins, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Return the flat offsets of the neighbours that can lie within an image, and their gaps."""
    cells = step.window.offsets
    cells = cells[(np.abs(cells) < shape).all(axis=1)]
    image_strides = strides(shape)
    gaps = []
    for neighbour, cell in enumerate(cells.tolist()):
        for axis, offset in enumerate(cell):
            period = math.prod(shape[axis:])
            length = abs(offset) * image_strides[axis]
            if offset:
                gaps.append((neighbour, period, 0 if offset < 0 else period - length, length))
    return cells @ np.array(image_strides, np.int64), np.array(gaps, _GAP)
