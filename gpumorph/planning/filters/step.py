"""The step that erodes or dilates."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from gpumorph import arrays
from gpumorph.loading import cached_property
from gpumorph.planning.distance.transform import Distance
from gpumorph.planning.filters import balls, chains, lines, methods, stencils
from gpumorph.planning.filters.prices import FilterPrices, Task
from gpumorph.planning.filters.stage import Stage
from gpumorph.planning.offer import Offer
from gpumorph.planning.small import SizeClass
from gpumorph.planning.step import Rows, Step
from gpumorph.planning.window import Window


@dataclass(frozen=True, eq=False, kw_only=True)
class Filter(Step):
    """An erosion or a dilation, applied `repeats` times.

    A second source is a limit to which each result is clipped. The image is within it already,
    and both are NaN at the same pixels.
    """

    shape: tuple[int, ...]
    dilate: bool
    window: Window
    mode: str = "ignore"
    cval: Any = 0
    omit_nan: bool = False
    repeats: int = 1
    asked: str = "auto"  # the method that the caller asked for
    method: str = "direct"  # the method that was chosen
    chain: tuple[Stage, ...] = ()
    why: str = ""  # the reason for the method
    distance: Distance | None = None  # the transform, if the method is "distance"
    any_shape: bool = False  # whether the step serves all small images, whatever its `shape`

    primitive = "filters.repeats"
    precedence = 2

    @cached_property
    def outside(self) -> Any:
        """The value beyond the border under "constant", or the neutral one under other modes."""
        if self.mode == "constant":
            return self.cval
        if self.omit_nan:
            return np.nan
        lowest, highest = arrays.limits(self.dtype)
        return lowest if self.dilate else highest

    @cached_property
    def settles(self) -> bool:
        """Whether repeating moves every pixel one way only, and so must become stable."""
        return self.window.heights is None and self.window.holds_origin

    def planned(self, offer: Offer, method: str) -> Self:
        """Return the step with its method chosen."""
        window = self.window
        shape = self.shape
        mode = self.mode
        choice = methods.choose(offer, method, window, shape, self.dtype, mode, self.repeats)
        ball = None
        if choice.method == "distance":
            ball = balls.transform_for(offer, shape, window, self.dilate, mode)
        return dataclasses.replace(self, **choice._asdict(), distance=ball)

    def price_of_a_pixel(self, prices: FilterPrices) -> float:
        """Return what all the repeats cost for one pixel, in the unit of these prices."""
        task = Task(self.shape, self.dtype.itemsize, self.dtype.kind == "b", self.window)
        once = methods.price(prices, self.method, task, self.chain)
        # Repeats end once the image is stable, which it usually is when they have crossed it.
        repeats = min(self.repeats, max(self.shape)) if self.settles else self.repeats
        return once * repeats / math.prod(self.shape)

    @cached_property
    def module_once(self) -> str:
        """The module whose `apply` filters once."""
        return "filters.small" if self.any_shape else f"filters.{self.method}"

    @cached_property
    def module(self) -> str:
        # The module for repeats calls the method's `apply`. The frontier does its own repeating,
        # and a single pass over a small image is spared the detour.
        is_single_pass = self.repeats == 1 and len(self.sources) == 1
        if self.method == "frontier" or (self.any_shape and is_single_pass):
            return self.module_once
        return self.primitive

    @property
    def name(self) -> str:
        return "dilate" if self.dilate else "erode"

    @property
    def algorithm(self) -> str:
        return self.method

    def describe(self, operands: list[str]) -> str:
        size = "x".join(map(str, self.window.shape))
        line = f"{self.name} {operands[0]} by a {size} window with {self.method}"
        if self.repeats > 1:
            line += f", {self.repeats} times"
        if len(operands) > 1:
            line += f", within {operands[1]}"
        return f"{line}: {self.why}"

    def reach(self, ndim: int) -> tuple[int, ...]:
        return tuple(self.repeats * far for far in self.window.reach)

    @property
    def wraps(self) -> bool:
        return self.mode == "wrap"

    def for_chunk(self, shape: tuple[int, ...], offer: Offer) -> Self:
        # Folding the window to the whole image may have made it a shape of another kind.
        usable = methods.applies(offer, self.asked, self.window, self.dtype)
        resized = dataclasses.replace(self, shape=shape)
        return resized.planned(offer, self.asked if usable else "auto")

    def for_any_shape(self, size_class: SizeClass) -> Self | None:
        window = self.window
        method = self.method
        chain = self.chain
        if max(window.shape) > size_class.longest_window or not self.passes_in_strips:
            return None
        if window.is_flat_box:
            method = "van_herk"
            chain = chains.of_lines(lines.of_box(window.shape), len(window.shape))
        elif method == "bitpacked":  # One tile would leave seven of its eight layers empty.
            method = "chords"
        why = "as for any small image"
        return dataclasses.replace(self, method=method, chain=chain, why=why, any_shape=True)

    @property
    def spans(self) -> set[int]:
        return {axis for axis, far in enumerate(self.window.reach) if far}

    @cached_property
    def is_stencil(self) -> bool:
        """Whether the CPU filters a large image in its registers, whichever method was chosen.

        A method that the caller has asked for is not replaced.
        """
        may_choose = self.asked == "auto" and not self.any_shape
        is_narrow = self.dtype.itemsize in stencils.WIDTHS
        return may_choose and is_narrow and stencils.applies(self.window, self.mode)

    def rows(self, shape: tuple[int, ...]) -> Rows:
        if self.is_stencil and stencils.is_stack(shape, self.dtype.itemsize):
            return Rows(short=0)
        return Rows(short=48, in_bytes=True)

    @property
    def passes_in_strips(self) -> int:
        return self.repeats if self.chain or self.method == "van_herk" else 0
