"""Thresholded convolution in host memory, by scipy.fft."""

from collections.abc import Iterator

import numpy as np

from gpumorph.backend.reference.filters import borders
from gpumorph.backend.shared.convolution import Convolution
from gpumorph.footprints.masks import region
from gpumorph.planning.filters.step import Filter


def apply(step: Filter, image: np.ndarray, workers: int = 1) -> np.ndarray:
    """Filter a mask by the step's method, which is one of the three that use transforms."""
    convolution = _HostConvolution(step, workers)
    out = np.empty(image.shape, bool)
    extended = borders.extend(image, step.window, step.mode, step.outside)
    convolution.run(extended, out, convolution.kernel())
    return out


class _HostConvolution(Convolution):
    """The transforms by SciPy, on so many threads. The image is the extended one."""

    def __init__(self, step: Filter, workers: int) -> None:
        from scipy import fft  # Slow to import, and seldom needed.

        super().__init__(step, np)
        self.fft = fft
        self.workers = workers

    def forward(self, real: np.ndarray, sizes: list[int], axes: list[int]) -> np.ndarray:
        return self.fft.rfftn(real, sizes, axes, workers=self.workers)

    def backward(self, spectrum: np.ndarray, sizes: list[int], axes: list[int]) -> np.ndarray:
        return self.fft.irfftn(spectrum, sizes, axes, overwrite_x=True, workers=self.workers)

    def _each(self, first: int, batch: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield each block of a batch, with its start in the extended image."""
        blocks = self.blocks
        numbers = range(first, np.prod(blocks.counts))  # The last batch may have blocks to spare.
        for number, block in zip(numbers, batch, strict=False):
            index = np.unravel_index(number, blocks.counts)
            yield block, np.multiply(index, blocks.hops)

    def load(self, first: int, image: np.ndarray, batch: np.ndarray) -> None:
        batch.fill(0)
        for block, start in self._each(first, batch):
            part = image[region(start.tolist(), self.blocks.taken)]
            block[tuple(map(slice, part.shape))] = part if self.step.dilate else ~part

    def threshold(self, first: int, counts: np.ndarray, out: np.ndarray) -> None:
        for block, start in self._each(first, counts):
            # The block's first count is for the result at `corner`. Leave out the counts that have
            # wrapped around, and those for results outside the image.
            corner = start + 1 - self.step.window.shape
            low = np.maximum(corner + self.blocks.skipped, 0)
            shape = np.minimum(corner + block.shape, out.shape) - low
            part = block[region((low - corner).tolist(), shape.tolist())]
            results = out[region(low.tolist(), shape.tolist())]
            # The counts are whole numbers, and rounding errors stay below a half.
            if self.step.dilate:
                results |= part > 0.5
            else:
                results &= part < 0.5
