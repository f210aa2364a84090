"""An image and its limit as flat tables on the device; field.cuh explains them."""

import itertools
from collections.abc import Callable

import cupy
import numpy as np

from gpumorph.arrays import Array
from gpumorph.backend import keys
from gpumorph.backend.cuda import table
from gpumorph.backend.cuda.launcher import KEYS, LONG, Kernel, blocks_over, pack, struct, word_bytes
from gpumorph.backend.cuda.reading import READING
from gpumorph.planning.grid import Grid
from gpumorph.planning.plan import Filter, Reconstruct

FIELD = struct("size", "neighbours")
# Rounds between two waits for the device. Rounds after the last change cost only their launches.
_FIRST_BATCH, _LAST_BATCH = 16, 128
_SECTOR = 32  # bytes. Sweeps down rows that are whole sectors apart move none twice.

_CLIP = Kernel("frontier.cu", "field_clip", KEYS, KEYS, LONG, LONG)


class Field:
    def __init__(
        self,
        step: Filter | Reconstruct,
        image: Array,
        limit: Array | None,
        tile: tuple[int, ...] | None = None,
    ) -> None:
        width, key = image.itemsize, keys.key_dtype(step.dtype)
        self.bits, self.step = 8 * width, step
        self._pixels = word_bytes(self.bits) // width
        self.grid = grid = Grid.of(
            step.shape,
            step.window,
            width,
            align=self._pixels,
            pitch=_SECTOR // width if step.shape[-1] > _SECTOR else 1,
            tile=tile,
        )
        self._layout = table.Layout(grid.axes, grid.before, grid.extents, self.bits)

        def walled(codec: keys.Codec) -> np.ndarray:
            return pack(READING, **codec._asdict(), mode=0, outside=np.iinfo(key).max)

        def read(source: Array, reading: np.ndarray) -> Array:
            words = cupy.empty(grid.size // self._pixels, f"u{word_bytes(self.bits)}")
            self._layout.read(source, words, reading)
            return words.view(key)

        if limit is None:
            assert isinstance(step, Filter)
            self._reading = pack(READING, **keys.fields(step))
            self.keys = read(image, self._reading)
            # As unsigned pixels, zeros have the lowest key.
            lowest = walled(keys.Codec.of(np.dtype(f"u{width}")))
            self.floors = read(cupy.zeros(image.size, key), lowest)
        else:
            codec = keys.Codec.of(step.dtype, step.dilate, omit_nan=True)
            self._reading = walled(codec)
            self.keys, self.floors = read(image, self._reading), read(limit, self._reading)
            wall = keys.wall_level(codec, step.dtype)
            _CLIP.launch(self.bits, blocks_over(grid.size), self.keys, self.floors, grid.size, wall)

    def neighbours(self, offsets: np.ndarray, dtype: np.dtype = LONG) -> tuple[Array, np.ndarray]:
        """Return some offsets on the device, and the `Field` struct that counts them."""
        uploaded = cupy.asarray(np.append(offsets, 0).astype(dtype))  # Never an empty array
        return uploaded, pack(FIELD, size=self.grid.size, neighbours=len(offsets))

    def result(self, out: Array | None) -> Array:
        """Return the keys as an image. The floors are let go first, to make room for it."""
        del self.floors
        out = cupy.empty(self.step.shape, self.step.dtype) if out is None else out
        words = self.keys[self.grid.origin :].view(f"u{word_bytes(self.bits)}")
        self._layout.write(words, out, self._reading)
        return out


def until_stable(
    launch: Callable[[int], None], pending: Callable[[int], Array], most: int | None = None
) -> None:
    """Launch round after round, until `pending(rounds so far)` is 0 on the device."""
    check, batch = _FIRST_BATCH, _FIRST_BATCH
    for done in itertools.count():
        if done == most:
            return
        if done == check:
            if not pending(done).get().any():
                return
            batch = min(2 * batch, _LAST_BATCH)
            check += batch
        launch(done)
