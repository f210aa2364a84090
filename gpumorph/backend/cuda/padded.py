"""An image and its limit as flat tables on the device; padded.cuh explains them."""

import functools
import itertools
from collections.abc import Callable, Sequence

import numpy as np

from gpumorph import arrays
from gpumorph.arrays import Array
from gpumorph.backend import keys
from gpumorph.backend.cuda import pointwise
from gpumorph.backend.cuda.image_structs import reading_by, reading_of
from gpumorph.backend.cuda.kernel import (
    KEYS,
    LONG,
    Module,
    blocks_over,
    longs,
    pack,
    struct,
    word_bytes,
)
from gpumorph.backend.cuda.padding import PaddedTable
from gpumorph.backend.cuda.program import Buffer, Program, Writer
from gpumorph.integers import ceil_div
from gpumorph.planning.filters.step import Filter
from gpumorph.planning.geodesic.steps import Reconstruct
from gpumorph.planning.gpu_work import SECTOR, Format
from gpumorph.planning.grid import Grid
from gpumorph.planning.objects.area import AreaOpening

FIELD = struct(**longs("size neighbours"))
# Rounds between two waits for the device. Rounds after the last change cost only their launches.
_FIRST_BATCH = 8
_LAST_BATCH = 32

_CLIP = Module("padded.cu").kernel("field_clip", KEYS, KEYS, LONG, LONG)


class Field:
    """With `packed`, the tables are a mask's bits, in words, and the marker is not yet clipped.

    Without an image, the keys are left for the caller to fill.
    """

    def __init__(
        self,
        writer: Writer,
        step: Filter | Reconstruct | AreaOpening,
        image: Buffer | None,
        limit: Buffer | None,
        tile: tuple[int, ...] | None = None,
        packed: bool = False,
    ) -> None:
        width = step.dtype.itemsize
        key = keys.key_dtype(step.dtype)
        self._shape = shape = next(filter(None, (image, limit))).shape
        self.bits = 1 if packed else 8 * width
        self.step = step
        # Sweeps down rows that are whole sectors apart move none twice.
        pitch = SECTOR // width if shape[-1] > SECTOR and not packed else 1
        align = Format.of(self.bits).word
        self.grid = grid = Grid.of(shape, step.window, width, align=align, pitch=pitch, tile=tile)
        self._layout = PaddedTable(grid.axes, grid.before, grid.extents, self.bits)
        words = ceil_div(grid.size * self.bits, 8 * word_bytes(self.bits))
        self.keys, self.floors = (
            Buffer(words, np.uint32) if packed else Buffer(grid.size, key) for _ in range(2)
        )

        if limit is None:
            assert isinstance(step, Filter)
            assert image is not None
            self._reading = reading_of(step)
            self._layout.read(writer, image, self.keys, self._reading)
            # As unsigned pixels, zeros have the lowest key, and all ones the highest.
            zeros = pointwise.fill(writer, Buffer(image.size, key), 0)
            walled = reading_by(keys.Codec.of(np.dtype(f"u{width}")), -1)
            self._layout.read(writer, zeros, self.floors, walled)
            return
        codec = keys.Codec.of(step.dtype, step.dilate, omit_nan=True)
        neutral = arrays.limits(step.dtype)[not step.dilate]
        self._reading = reading_by(codec, keys.bits_of(neutral, step.dtype))
        self.wall = keys.wall_level(codec, step.dtype)
        self._layout.read(writer, limit, self.floors, self._reading)
        if image is not None:
            self._layout.read(writer, image, self.keys, self._reading)
        if image is not None and not packed:
            arguments = self.keys, self.floors, grid.size, self.wall
            writer.launch(_CLIP, self.bits, blocks_over(grid.size // 8 + 1), *arguments)

    def neighbours(self, offsets: np.ndarray) -> tuple[Buffer, np.ndarray]:
        """Return some offsets on the device, and the `Field` struct that counts them."""
        held = Buffer.holding(np.append(offsets, 0).astype(LONG))  # Never an empty array
        return held, pack(FIELD, size=self.grid.size, neighbours=len(offsets))

    def result(self, writer: Writer) -> Buffer:
        """Return the keys as an image."""
        out = Buffer(self._shape, self.step.dtype)
        self._layout.write(writer, self.keys, out, self._reading, self.grid.origin)
        return out


def until_stable(
    writer: Writer,
    write: Callable[..., None],
    buffers: Sequence[Buffer],
    pending: Sequence[int],
    most: int | None = None,
) -> None:
    """Repeat the rounds that ``write(turn, writer, *buffers)`` takes down, turn after turn.

    There is a turn for each place in `pending`. It is the one, in the first buffer, of a number
    that is 0 when that turn has nothing left to do.
    """
    rounds = [Program(functools.partial(write, turn), buffers) for turn in range(len(pending))]

    def run(operands: tuple[Array, ...]) -> None:
        check = _FIRST_BATCH
        batch = _FIRST_BATCH
        for done, (program, place) in enumerate(itertools.cycle(zip(rounds, pending, strict=True))):
            if done == most or (done == check and not operands[0][place].get()):
                return
            if done == check:
                batch = min(2 * batch, _LAST_BATCH)
                check += batch
            program.run(operands)

    writer.call(run, *buffers)
