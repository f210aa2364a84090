"""The form in which a backend prices its methods of erosion and dilation."""

import math
from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

from gpumorph.planning.axes import Axes
from gpumorph.planning.filters.chains import Chain
from gpumorph.planning.filters.convolution import Blocks
from gpumorph.planning.window import Window

# A window with more cells is not even tried cell by cell, unless that is asked for.
MAX_DIRECT_CELLS = 2**14


class Task(NamedTuple):
    """All that the cost of a filter depends on."""

    shape: tuple[int, ...]
    width: int  # bytes of a pixel
    is_mask: bool
    window: Window

    @property
    def axes(self) -> Axes:
        return Axes.of(self.shape, self.window, self.width)

    @property
    def bytes(self) -> int:
        return math.prod(self.shape) * self.width


class FilterPrices(ABC):
    """A backend's methods, and what they cost.

    The unit is the backend's own, since the planner only compares one price with another.
    """

    # Of methods with equal prices, the planner takes the first.
    methods: ClassVar[tuple[str, ...]]
    # What a printed plan says that the prices rest on.
    basis: ClassVar[str] = "by counted passes"

    @abstractmethod
    def of_chain(self, task: Task, chain: Chain, packed: bool) -> float:
        """Price a chain, which with `packed` is `bitpacked`. An empty chain stands for a box."""

    def of_convolution(self, blocks: Blocks) -> float:
        """Price a thresholded convolution. Only a backend with such a method is asked."""
        raise NotImplementedError

    def of_distances(self, task: Task) -> float:
        """Price a thresholded distance transform. Only a backend with that method is asked."""
        raise NotImplementedError

    def could_win(self, method: str, task: Task, has_rival: bool) -> bool:
        """Tell whether a method is worth pricing. `has_rival` says that an earlier one applies."""
        return method != "direct" or task.window.area <= MAX_DIRECT_CELLS

    def taps_of_ball(self, sizes: tuple[int, ...]) -> int:
        """Estimate the taps of a ball of these sizes. Its chords have about one for each row."""
        return math.prod(sizes) // max(sizes)
