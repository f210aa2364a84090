"""Thresholded convolution on the device, by cuFFT.

`gpumorph.backend.shared.convolution` explains the method, and convolution.cu moves its blocks.
"""

import functools
import math
import threading

import cupy
import numpy as np

from gpumorph.arrays import MAX_RANK, Array
from gpumorph.backend.cuda import graphs
from gpumorph.backend.cuda.image_structs import READING, reading_of
from gpumorph.backend.cuda.kernel import (
    INT,
    KEYS,
    WARP,
    Module,
    Pointer,
    blocks_for,
    longs,
    pack,
    struct,
)
from gpumorph.backend.cuda.probe import INSTALL
from gpumorph.backend.cuda.program import Buffer, Program, Writer
from gpumorph.backend.shared.convolution import Convolution
from gpumorph.integers import ceil_div
from gpumorph.planning.filters.convolution import Blocks
from gpumorph.planning.filters.step import Filter

_PIECE = 1024  # elements of a block's row that one warp moves

_MASK = Pointer(1)
_FLOATS = KEYS  # In this module, the variant's width is that of the floats.
_AXIS = struct(**longs("length low halo size hop taken skipped count"))
_BATCH = struct(**longs("rank first rows"), axes=(_AXIS, MAX_RANK))
_MODULE = Module("filters/convolution.cu", (32, 64), PIECE=_PIECE)
_LOAD = _MODULE.kernel(
    "convolution_load",
    _MASK,  # source
    _FLOATS,  # blocks
    READING,
    _BATCH,
)
_THRESHOLD = _MODULE.kernel(
    "convolution_threshold",
    _FLOATS,  # counts
    _MASK,  # target
    _BATCH,
    INT,  # decided
)


class _LastUse(threading.local):
    """For each device, the event that follows this thread's last transform."""

    def __init__(self) -> None:
        self.events: dict[int, cupy.cuda.Event] = {}


_last_use = _LastUse()


def apply(writer: Writer, step: Filter, image: Buffer) -> Buffer:
    """Filter a mask by the step's method, which is one of the three that use transforms."""
    convolution = _DeviceConvolution(step, image)
    out = Buffer(image.shape, image.dtype)
    kernel = Buffer.holding(convolution.kernel())
    writer.call(functools.partial(_run, convolution), image, out, kernel)
    return out


def _run(convolution: Convolution, operands: tuple[Array, ...]) -> None:
    """Convolve on the current stream, after this thread's earlier transforms."""
    stream = cupy.cuda.get_current_stream()
    if stream.is_capturing():
        # A graph can neither wait for an earlier event nor signal a later call, so whoever
        # launches it must order it with this thread's other transforms.
        _convolve(convolution, operands)
        for _, cached in cupy.fft.config.get_plan_cache():
            graphs.keep_for_good(cached.plan)
        return

    # CuPy keeps cuFFT's plans for each thread and device, and a plan has one work area. So a
    # thread's transforms must follow each other even where it uses several streams.
    device = operands[0].device.id
    if device in _last_use.events:
        stream.wait_event(_last_use.events[device])
    _convolve(convolution, operands)
    _last_use.events[device] = stream.record()


def _convolve(convolution: Convolution, operands: tuple[Array, ...]) -> None:
    """Convolve, and explain how to get cuFFT if it is missing."""
    try:
        convolution.run(*operands)
    except ImportError as error:
        raise RuntimeError(
            f"cuFFT is missing ({error}); use method='bitpacked', or {INSTALL}"
        ) from error


class _DeviceConvolution(Convolution):
    """Has two programs for each batch, under the number of the batch's first block."""

    def __init__(self, step: Filter, image: Buffer) -> None:
        super().__init__(step, cupy)
        batch = Buffer((self.blocks.batch, *self.blocks.sizes), self.blocks.real)
        self._loads = {}
        self._thresholds = {}
        for first in range(0, math.prod(self.blocks.counts), self.blocks.batch):
            write_load = functools.partial(_write_load, step, self.blocks, first)
            write_threshold = functools.partial(_write_threshold, step, self.blocks, first)
            self._loads[first] = Program(write_load, (image, batch))
            self._thresholds[first] = Program(write_threshold, (batch, image))

    def forward(self, real: Array, sizes: list[int], axes: list[int]) -> Array:
        return cupy.fft.rfftn(real, s=tuple(sizes), axes=tuple(axes))

    def backward(self, spectrum: Array, sizes: list[int], axes: list[int]) -> Array:
        return cupy.ascontiguousarray(cupy.fft.irfftn(spectrum, s=tuple(sizes), axes=tuple(axes)))

    def load(self, first: int, image: Array, batch: Array) -> None:
        self._loads[first].run((image, batch))

    def threshold(self, first: int, counts: Array, out: Array) -> None:
        self._thresholds[first].run((counts, out))


def _batch(step: Filter, layout: Blocks, first: int) -> tuple[int, np.ndarray]:
    """Return the number of thread blocks and the `Batch` struct, for blocks from `first` on."""
    halos = [size - 1 for size in step.window.shape]
    axes = list(
        zip(
            step.shape,
            step.window.low,
            halos,
            layout.sizes,
            layout.hops,
            layout.taken,
            layout.skipped,
            layout.counts,
            strict=True,
        )
    )
    rows = layout.batch * math.prod(layout.sizes[:-1])
    warps = rows * ceil_div(layout.sizes[-1], _PIECE)
    batch = pack(_BATCH, rank=len(axes), first=first, rows=rows, axes=axes)
    return blocks_for(warps * WARP), batch


def _write_load(
    step: Filter, layout: Blocks, first: int, writer: Writer, image: Buffer, floats: Buffer
) -> None:
    thread_blocks, batch = _batch(step, layout, first)
    bits = 8 * layout.real.itemsize
    writer.launch(_LOAD, bits, thread_blocks, image, floats, reading_of(step), batch)


def _write_threshold(
    step: Filter, layout: Blocks, first: int, writer: Writer, counts: Buffer, out: Buffer
) -> None:
    thread_blocks, batch = _batch(step, layout, first)
    bits = 8 * layout.real.itemsize
    writer.launch(_THRESHOLD, bits, thread_blocks, counts, out, batch, step.dilate)
