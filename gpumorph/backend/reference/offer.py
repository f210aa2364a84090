"""What the reference backend offers the planner."""

import math

from gpumorph.planning.filters import convolution
from gpumorph.planning.filters.chains import Chain
from gpumorph.planning.filters.convolution import Blocks
from gpumorph.planning.filters.prices import FilterPrices, Task
from gpumorph.planning.offer import Offer

# Rough nanoseconds of NumPy's passes. A tap is one quick pass, and a line is two slow passes.
_TAP_NS_PER_BYTE = 0.1
_LINE_NS_PER_PIXEL = 4
_TRANSFORM_STEP_NS = 0.38
# After its first axis, a distance transform compares each pixel with every other on its line.
_COMPARISON_NS = 2
_FIRST_AXIS_NS = 20


class ReferencePrices(FilterPrices):
    """Prices in rough nanoseconds. `FilterPrices` describes the methods."""

    methods = ("van_herk", "direct", "intervals", *convolution.METHODS, "frontier", "distance")

    def of_chain(self, task: Task, chain: Chain, packed: bool) -> float:
        taps = sum(len(stage.taps) for stage in chain)
        lines = sum(stage.line.length > 1 for stage in chain) if chain else len(task.shape)
        return task.bytes * (taps * _TAP_NS_PER_BYTE + lines * _LINE_NS_PER_PIXEL / task.width)

    def of_convolution(self, blocks: Blocks) -> float:
        return _TRANSFORM_STEP_NS * blocks.steps

    def of_distances(self, task: Task) -> float:
        lengths = [n for n, size in zip(task.shape, task.window.shape, strict=True) if size > 1]
        return task.bytes * (_FIRST_AXIS_NS + _COMPARISON_NS * sum(lengths[1:]))

    def could_win(self, method: str, task: Task, has_rival: bool) -> bool:
        # There are no chords here, so `direct` is the last resort for a window of any size.
        return not has_rival or super().could_win(method, task, has_rival)

    def taps_of_ball(self, sizes: tuple[int, ...]) -> int:
        return math.prod(sizes)


OFFER = Offer(name="reference", filters=ReferencePrices())
