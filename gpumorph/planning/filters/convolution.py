"""The blocks in which a mask is convolved, and the precision that makes the counts exact."""

import math
from typing import NamedTuple

import numpy as np

from gpumorph.integers import ceil_div
from gpumorph.planning.window import Window

METHODS = ("fft", "overlap_add", "overlap_save")

# So many elements are transformed at once, unless a single block is larger.
BATCH_ELEMENTS = 2**21
# The shortest transform that is tried, unless a shorter one takes the whole axis.
_MIN_SIZE = 16
# Starting a row costs as much as this many more elements of the row.
_BLOCK_OVERHEAD = 64
_FLOAT32_ROUNDOFF = 2.0**-24


class Blocks(NamedTuple):
    """Along each axis, block b takes `taken` positions of the extended image from ``b * hop``."""

    sizes: tuple[int, ...]  # of a block
    hops: tuple[int, ...]  # from the start of one block to the start of the next
    taken: tuple[int, ...]  # the rest of the block is zero
    skipped: tuple[int, ...]  # results at the block's start that have wrapped around
    counts: tuple[int, ...]  # of the blocks along each axis
    axes: tuple[int, ...]  # the axes that are transformed
    real: np.dtype  # the float type of the transforms

    @property
    def batch(self) -> int:
        """The number of blocks to transform at once: equal batches, so that plans are reused."""
        total = math.prod(self.counts)
        most_at_once = max(BATCH_ELEMENTS // math.prod(self.sizes), 1)
        batches = ceil_div(total, most_at_once)
        return ceil_div(total, batches)

    @property
    def length(self) -> int:
        """The number of points in one transform."""
        return math.prod(self.sizes[axis] for axis in self.axes)

    @property
    def steps(self) -> float:
        """The work of all transforms, as N log N steps in single precision."""
        # The footprint is transformed one way only, and so counts as half a block.
        elements = (math.prod(self.counts) + 0.5) * math.prod(self.sizes)
        return elements * math.log2(self.length) * self.real.itemsize / 4


def precision(length: int, area: int) -> np.dtype:
    """Return the float type in which no count can be off by a half.

    With unit roundoff u, convolving x and y by transforms of N points errs by at most about
    13 u log2(N) |x| |y| in any one result, where | | is the Euclidean norm. Here |x|**2 <= N
    and |y|**2 is the footprint's area. 16 in place of 13 leaves room for mixed radices. Double
    precision meets the bound for any array that fits in memory.
    """
    bound = 16 * _FLOAT32_ROUNDOFF * math.log2(length) * math.sqrt(length * area)
    return np.dtype(np.float32 if bound < 0.5 else np.float64)


def choose(method: str, shape: tuple[int, ...], window: Window) -> Blocks:
    """Return the blocks with the least work."""
    rank = len(shape)
    halos = [size - 1 for size in window.shape]
    axes = tuple(axis for axis, halo in enumerate(halos) if halo) or (rank - 1,)

    # Overlap-save cuts up the results, and overlap-add the extended image.
    adding = method == "overlap_add"
    spans = [length + halo if adding else length for length, halo in zip(shape, halos, strict=True)]

    sizes = [1] * rank
    widest = BATCH_ELEMENTS ** (1 / len(axes))
    for axis in axes:
        options = _sizes(spans[axis], halos[axis], whole=method == "fft")
        allowed = [size for size in options if size <= max(widest, options[0])]
        sizes[axis] = min(
            allowed, key=lambda size: _work(size, spans[axis], halos[axis], len(axes))
        )
    points = math.prod(sizes)

    # Along the other axes, a block takes as much as a batch has room for.
    for axis in reversed(range(rank)):
        if axis not in axes:
            room = max(BATCH_ELEMENTS // math.prod(sizes), 1)
            sizes[axis] = min(shape[axis], room)

    hops = tuple(size - halo for size, halo in zip(sizes, halos, strict=True))
    return Blocks(
        sizes=tuple(sizes),
        hops=hops,
        taken=hops if adding else tuple(sizes),
        skipped=(0,) * rank if adding else tuple(halos),
        counts=tuple(ceil_div(span, hop) for span, hop in zip(spans, hops, strict=True)),
        axes=axes,
        real=precision(points, window.area),
    )


def _sizes(span: int, halo: int, whole: bool) -> list[int]:
    """Return fast lengths from about twice the window up to the one that takes the whole span."""
    from scipy.fft import next_fast_len  # Slow to import, and seldom needed.

    largest = next_fast_len(max(span + halo, 2), real=True)
    if whole:
        return [largest]

    sizes = []
    size = next_fast_len(max(2 * halo, _MIN_SIZE), real=True)
    while size < largest:
        sizes.append(size)
        size = next_fast_len(size + size // 16 + 1, real=True)  # at least 6% longer
    return [*sizes, largest]


def _work(size: int, span: int, halo: int, rank: int) -> float:
    """Return one axis's factor in the work of transforming blocks of `rank` axes."""
    blocks = ceil_div(span, size - halo)
    return blocks * (size + _BLOCK_OVERHEAD / rank) * math.log2(size) ** (1 / rank)
