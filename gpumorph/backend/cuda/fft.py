"""Thresholded convolution on the device, by cuFFT."""

import threading

import cupy

from gpumorph.arrays import Array
from gpumorph.backend.convolution import Convolution
from gpumorph.backend.cuda.launcher import INT, KEYS, Kernel, Pointer, blocks_for, pack, struct
from gpumorph.backend.cuda.probe import INSTALL
from gpumorph.backend.cuda.reading import READING, reading_of
from gpumorph.planning.plan import Filter

_AXIS = struct("length", "low", "halo", "size", "hop", "taken", "skipped", "count")
_BATCH = struct("rank", "first", "elements", ("axes", _AXIS, 8))
_FLOATS = (32, 64)
_LOAD = Kernel(
    "convolution.cu", "convolution_load", Pointer(1), KEYS, READING, _BATCH, widths=_FLOATS
)
_THRESHOLD = Kernel(
    "convolution.cu", "convolution_threshold", KEYS, Pointer(1), _BATCH, INT, widths=_FLOATS
)

_last_use = threading.local()


def apply(step: Filter, image: Array, out: Array) -> None:
    """Filter a mask by the step's method, which is one of the three that use transforms."""
    # CuPy keeps cuFFT's plans for each thread and device, and a plan has one work area. So a
    # thread's transforms must follow each other even where it uses several streams.
    device = str(image.device.id)
    stream, last = cupy.cuda.get_current_stream(), vars(_last_use)
    if device in last:
        stream.wait_event(last[device])
    try:
        _DeviceConvolution(step, image, out, cupy).run()
    except ImportError as error:
        raise RuntimeError(
            f"cuFFT is missing ({error}); use method='bitpacked', or {INSTALL}"
        ) from error
    last[device] = stream.record()


class _DeviceConvolution(Convolution):
    def forward(self, real: Array, sizes: list[int], axes: list[int]) -> Array:
        return cupy.fft.rfftn(real, s=tuple(sizes), axes=tuple(axes))

    def backward(self, spectrum: Array, sizes: list[int], axes: list[int]) -> Array:
        return cupy.ascontiguousarray(cupy.fft.irfftn(spectrum, s=tuple(sizes), axes=tuple(axes)))

    def _batch(self, first: int, elements: int) -> Array:
        window, layout = self.step.window, self.blocks
        halos = [size - 1 for size in window.shape]
        blocks = layout.sizes, layout.hops, layout.taken, layout.skipped, layout.counts
        axes = list(zip(self.step.shape, window.low, halos, *blocks, strict=True))
        return pack(_BATCH, rank=len(axes), first=first, elements=elements, axes=axes)

    def load(self, first: int, batch: Array) -> None:
        arguments = self.image, batch, reading_of(self.step), self._batch(first, batch.size)
        _LOAD.launch(8 * batch.itemsize, blocks_for(batch.size), *arguments)

    def threshold(self, first: int, counts: Array) -> None:
        arguments = counts, self.out, self._batch(first, counts.size), self.step.dilate
        _THRESHOLD.launch(8 * counts.itemsize, blocks_for(counts.size), *arguments)
