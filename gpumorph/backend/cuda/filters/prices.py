"""What each method of erosion and dilation costs on a GPU, by the counts that `Work` prices."""

import math

from gpumorph.backend.cuda.filters import bounded_layout, routing
from gpumorph.backend.cuda.work import Target, Work, total
from gpumorph.planning.filters import convolution
from gpumorph.planning.filters.chains import Chain
from gpumorph.planning.filters.convolution import Blocks
from gpumorph.planning.filters.prices import FilterPrices, Task

# The parts of a thresholded distance transform. Instructions and bytes are for one pixel.
_FIRST_AXIS = Work(instructions=50, bytes=18, launches=3)
_LATER_AXIS = Work(instructions=170, bytes=60, launches=3)
_TRANSPOSITION = Work(instructions=12, bytes=8, launches=1)

# A convolution has four plain passes, and two more for each axis that it transforms.
_PLAIN_PASSES = 4
# Instructions for each element of a convolution: in all, and for each halving of a transform.
_PLAIN_INSTRUCTIONS = 100
_BUTTERFLY_INSTRUCTIONS = 5


class CudaPrices(FilterPrices):
    """Prices in bytes of memory traffic. `FilterPrices` describes the methods."""

    methods = (
        "van_herk",
        "direct",
        "chords",
        "bitpacked",
        *convolution.METHODS,
        "frontier",
        "distance",
    )
    basis = "by counted work, not by timings"

    def of_chain(self, task: Task, chain: Chain, packed: bool) -> float:
        if task.window.heights is not None:
            layout = bounded_layout.choose(task, guarded=False, target=Target())
            if layout is not None:
                return layout.work.price
        return routing.price(routing.choose(task, chain, packed))

    def of_convolution(self, blocks: Blocks) -> float:
        # The footprint is transformed one way only, and so counts as half a batch.
        batches = math.ceil(math.prod(blocks.counts) / blocks.batch) + 0.5
        elements = batches * blocks.batch * math.prod(blocks.sizes)
        passes = _PLAIN_PASSES + 2 * len(blocks.axes)
        instructions = _PLAIN_INSTRUCTIONS + _BUTTERFLY_INSTRUCTIONS * math.log2(blocks.length)
        work = Work(
            instructions=elements * instructions,
            bytes=2 * passes * elements * blocks.real.itemsize,  # Each pass reads and writes.
            launches=batches * passes,
        )
        return work.price

    def of_distances(self, task: Task) -> float:
        sizes = task.window.shape
        later_axes = max(sum(size > 1 for size in sizes) - 1, 0)
        parts = [_FIRST_AXIS] + [_LATER_AXIS] * later_axes
        if sizes[-1] > 1:  # The last axis is transposed to the front, and back again.
            parts += [_TRANSPOSITION] * 2

        one_pixel = total(*parts)
        pixels = math.prod(task.shape)
        work = Work(pixels * one_pixel.instructions, pixels * one_pixel.bytes, one_pixel.launches)
        return work.price

    def could_win(self, method: str, task: Task, has_rival: bool) -> bool:
        if method == "chords" and task.window.is_flat_box:
            return False  # The routes of van_herk include the box as a chain of lines.
        return super().could_win(method, task, has_rival)
