"""Razaz and Hagyard's thresholded convolution, once for scipy.fft and cuFFT.

A pixel "decides" if it is true under a dilation or false under an erosion. Convolving the
deciding pixels with the window counts them, and a result is decided where its count is not 0.

`fft` is a single block. `overlap_save` drops the part of each block that has wrapped around.
`overlap_add` pads each block so that nothing wraps; since no count is negative, adding the
blocks and then thresholding is the same as thresholding each and taking the union.
"""

import math
from abc import ABC, abstractmethod
from types import ModuleType

import numpy as np

from gpumorph.arrays import Array
from gpumorph.planning.filters import convolution
from gpumorph.planning.filters.step import Filter


class Convolution(ABC):
    """Filtering by one step. A backend supplies the transforms, and moves the blocks.

    `xp` is NumPy or CuPy. The cost for each pixel is logarithmic in the size of a block.
    """

    def __init__(self, step: Filter, xp: ModuleType) -> None:
        self.step = step
        self.xp = xp
        self.blocks = convolution.choose(step.method, step.shape, step.window)

    @abstractmethod
    def forward(self, real: Array, sizes: list[int], axes: list[int]) -> Array:
        """Return the transform of real data, padded with zeros to `sizes`."""

    @abstractmethod
    def backward(self, spectrum: Array, sizes: list[int], axes: list[int]) -> Array:
        """Undo `forward`. The spectrum may be overwritten."""

    @abstractmethod
    def load(self, first: int, image: Array, batch: Array) -> None:
        """Fill a batch with the blocks from number `first` on: 1 where a pixel decides, else 0."""

    @abstractmethod
    def threshold(self, first: int, counts: Array, out: Array) -> None:
        """Mark the results that a batch of counts decides."""

    def kernel(self) -> np.ndarray:
        """Return the window as a batch of one block.

        It is flipped, since the window says where to look and a convolution looks the other way.
        """
        return np.ascontiguousarray(np.flip(self.step.window.dense())[None], self.blocks.real)

    def run(self, image: Array, out: Array, kernel: Array) -> None:
        """Filter an image into `out`, given the `kernel` in the backend's memory."""
        blocks = self.blocks
        sizes = [blocks.sizes[axis] for axis in blocks.axes]
        axes = [axis + 1 for axis in blocks.axes]  # The first axis of a batch counts its blocks.
        response = self.forward(kernel, sizes, axes)

        out.fill(not self.step.dilate)  # the result wherever no pixel decides
        batch = self.xp.empty((blocks.batch, *blocks.sizes), blocks.real)
        for first in range(0, math.prod(blocks.counts), blocks.batch):
            self.load(first, image, batch)
            spectrum = self.forward(batch, sizes, axes)
            spectrum *= response
            self.threshold(first, self.backward(spectrum, sizes, axes), out)
            del spectrum  # This frees its memory before the next one is made.
