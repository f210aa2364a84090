"""The steps of reconstruction, and those that its operators need beside it."""

import dataclasses
from dataclasses import dataclass
from typing import Self

from gpumorph.loading import cached_property
from gpumorph.planning.axes import VECTOR_BYTES
from gpumorph.planning.geodesic import methods
from gpumorph.planning.offer import Offer
from gpumorph.planning.small import CROPS, SizeClass
from gpumorph.planning.step import Rows, Step
from gpumorph.planning.window import Window


@dataclass(frozen=True, eq=False, kw_only=True)
class Reconstruct(Step):
    """Geodesic steps of a marker under a mask until stable. The window holds its origin.

    On the CPU, the marker may be left out. The seeds are then the mask's own faces at both ends of
    the axes in `rim`.
    """

    shape: tuple[int, ...]
    dilate: bool
    window: Window
    method: str
    why: str  # the reason for the method
    asked: str  # the method that the caller named, or "auto"
    rim: tuple[int, ...] = ()

    primitive = "geodesic.reconstruct"
    precedence = 3

    @cached_property
    def module(self) -> str:
        return f"geodesic.{self.method}"

    @property
    def algorithm(self) -> str:
        return self.method

    def describe(self, operands: list[str]) -> str:
        marker = "the border" if self.rim else operands[0]
        by = "dilation" if self.dilate else "erosion"
        return f"reconstruct {marker} in {operands[-1]} by {by} with {self.method}: {self.why}"

    def for_chunk(self, shape: tuple[int, ...], offer: Offer) -> Self:
        method, _ = methods.choose(offer, self.asked, self.window, self.dtype, shape)
        return dataclasses.replace(self, shape=shape, method=method)

    def for_any_shape(self, size_class: SizeClass) -> Self | None:
        # A mask may be any small image, but a grey image must be a crop.
        is_small_enough = self.method == "bitpacked" or size_class is CROPS
        return self if is_small_enough and max(self.window.reach) <= 1 else None

    @property
    def spans(self) -> set[int]:
        return {axis for axis, far in enumerate(self.window.reach) if far}

    def rows(self, shape: tuple[int, ...]) -> Rows:
        if self.method == "bitpacked":
            return Rows(24, word=64)
        # A sweep lets values flow only between neighbouring lanes.
        return Rows(48, lanes=VECTOR_BYTES // self.dtype.itemsize)


@dataclass(frozen=True, eq=False, kw_only=True)
class Rim(Step):
    """The image on its first and last slices along `axes`, and `inside` everywhere else."""

    axes: tuple[int, ...]
    inside: float

    primitive = "geodesic.rim"

    def describe(self, operands: list[str]) -> str:
        return f"border of {operands[0]}"


@dataclass(frozen=True, eq=False, kw_only=True)
class Contrast(Step):
    """The marks, cleared wherever the image's range along `axes` is less than `h`."""

    axes: tuple[int, ...]
    h: float

    primitive = "geodesic.contrast"

    def describe(self, operands: list[str]) -> str:
        return f"{operands[0]}, if the range of {operands[1]} is at least {self.h}"

    def for_any_shape(self, size_class: SizeClass) -> Self:
        return self
