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
from gpumorph.backend.cuda.work import SECTOR, Format
from gpumorph.integers import ceil_div
from gpumorph.planning.filters.step import Filter
from gpumorph.planning.geodesic.steps import Reconstruct
from gpumorph.planning.grid import Grid
from gpumorph.planning.objects.area import AreaOpening

FIELD = struct(**longs("size neighbours"))
# The rounds between two waits for the device. Their number doubles from the first batch to the
# last. Rounds after the last change cost only their launches.
_FIRST_BATCH = 8
_LAST_BATCH = 32

_CLIP = Module("padded.cu").kernel(
    "field_clip",
    KEYS,  # keys
    KEYS,  # floors
    LONG,  # size
    LONG,  # wall
)


class Field:
    """The tables `keys` and `floors`, filled from an image and its limit.

    Without an image, the keys are left for the caller to fill. Without a limit, the step must be a
    filter, and the keys may fall freely. With `tile`, whole tiles of that size fit the tables. With
    `packed`, the tables are a mask's bits, in words, and the keys are not clipped to the floors.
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
        given = image or limit
        assert given is not None
        width = step.dtype.itemsize
        self._shape = given.shape
        self.bits = 1 if packed else 8 * width
        self.step = step

        # If rows are whole sectors apart, a sweep down the columns moves no sector twice.
        pitch = SECTOR // width if given.shape[-1] > SECTOR and not packed else 1
        align = Format.of(self.bits).word
        grid = Grid.of(given.shape, step.window, width, align=align, pitch=pitch, tile=tile)
        self.grid = grid
        self._padded = PaddedTable(grid.axes, grid.before, grid.extents, self.bits)

        if packed:
            self.keys = Buffer(ceil_div(grid.size, 8 * word_bytes(self.bits)), np.uint32)
        else:
            self.keys = Buffer(grid.size, keys.key_dtype(step.dtype))
        self.floors = Buffer.like(self.keys)

        if limit is None:
            assert isinstance(step, Filter)
            self._read_unlimited(writer, step, given)
        else:
            self._read_limited(writer, image, limit, packed)

    def _read_unlimited(self, writer: Writer, step: Filter, image: Buffer) -> None:
        """Fill the keys, and give the image the lowest floors and the margin the highest."""
        self._reading = reading_of(step)
        self._padded.read(writer, image, self.keys, self._reading)

        # As unsigned pixels, zeros have the lowest key, and all ones the highest.
        zeros = pointwise.fill(writer, Buffer(image.size, keys.key_dtype(step.dtype)), 0)
        unsigned = keys.Codec.of(np.dtype(f"u{step.dtype.itemsize}"))
        self._padded.read(writer, zeros, self.floors, reading_by(unsigned, outside=-1))

    def _read_limited(
        self, writer: Writer, image: Buffer | None, limit: Buffer, packed: bool
    ) -> None:
        """Fill the floors from the limit, and the keys from the image if there is one."""
        dtype = self.step.dtype
        codec = keys.Codec.of(dtype, self.step.dilate, omit_nan=True)
        lowest, highest = arrays.limits(dtype)
        neutral = lowest if self.step.dilate else highest
        self._reading = reading_by(codec, keys.bits_of(neutral, dtype))
        self.wall = keys.wall_level(codec, dtype)

        self._padded.read(writer, limit, self.floors, self._reading)
        if image is None:
            return
        self._padded.read(writer, image, self.keys, self._reading)
        if not packed:
            size = self.grid.size
            blocks = blocks_over(size // 8 + 1)  # A thread takes about eight cells or more.
            writer.launch(_CLIP, self.bits, blocks, self.keys, self.floors, size, self.wall)

    def neighbours(self, offsets: np.ndarray) -> tuple[Buffer, np.ndarray]:
        """Return some offsets on the device, and the `Field` struct that counts them."""
        # The last entry keeps the array from being empty.
        held = Buffer.holding(np.append(offsets, 0).astype(LONG))
        return held, pack(FIELD, size=self.grid.size, neighbours=len(offsets))

    def result(self, writer: Writer) -> Buffer:
        """Return the keys as an image."""
        out = Buffer(self._shape, self.step.dtype)
        self._padded.write(writer, self.keys, out, self._reading, self.grid.origin)
        return out


class Rounds:
    """Rounds of launches, to be repeated until one has nothing left to do.

    The rounds take turns, and ``write(turn, writer, *buffers)`` writes the launches of one turn.
    There is a turn for each entry of `pending`. That entry is an index into the first buffer, where
    the device keeps a number that is 0 if the turn has nothing to do.
    """

    def __init__(
        self, write: Callable[..., None], buffers: Sequence[Buffer], pending: Sequence[int]
    ) -> None:
        self._pending = pending
        self._programs = [
            Program(functools.partial(write, turn), buffers) for turn in range(len(pending))
        ]

    def run(self, operands: Sequence[Array], most: int | None = None) -> bool:
        """Run up to `most` rounds, from the first turn on. Tell whether they stopped before."""
        batch = _FIRST_BATCH
        next_check = _FIRST_BATCH
        for done, program in enumerate(itertools.cycle(self._programs)):
            if done == most:
                break
            if done == next_check:
                if self._rests(operands, done):
                    return True
                batch = min(2 * batch, _LAST_BATCH)
                next_check += batch
            program.run(operands)
        return False

    def settle(self, operands: Sequence[Array], most: int) -> bool:
        """Run up to `most` rounds, and tell whether nothing is left to do."""
        return self.run(operands, most) or self._rests(operands, most)

    def _rests(self, operands: Sequence[Array], done: int) -> bool:
        """Wait for the device, and tell whether the round after so many has nothing to do."""
        counters = operands[0]
        return not counters[self._pending[done % len(self._pending)]].get()


def until_stable(
    writer: Writer,
    write: Callable[..., None],
    buffers: Sequence[Buffer],
    pending: Sequence[int],
    most: int | None = None,
) -> None:
    """Repeat such `Rounds` until one has nothing left to do, or `most` have run."""
    rounds = Rounds(write, buffers, pending)
    writer.call(functools.partial(rounds.run, most=most), *buffers)
