"""An image and its limit as flat tables of keys, for reconstruction and the frontier.

Keys only fall, and never below their floor. A wall is a cell that already lies on a floor as
high as any key: it neither changes nor lowers a neighbour. The margin and all NaNs are walls.
"""

import numpy as np

from gpumorph.backend.cpu import jit, threads
from gpumorph.backend.cpu.arithmetic import decode, encode, higher
from gpumorph.backend.cpu.bits import above, blend
from gpumorph.backend.cpu.lanes import (
    BYTES,
    claim,
    lanes,
    load,
    load_first,
    lowest_key,
    splat,
    store,
    store_first,
    whole,
)
from gpumorph.backend.keys import Codec, key_dtype, wall_level
from gpumorph.planning.grid import Grid

AXIS = jit.record("length", "stride")
_JOB = jit.record("magnitude", "flip", "rotate", "origin", "rows", "batch", "limited", "wall")
_BATCH_BYTES = 2**16


def row_axes(grid: Grid) -> np.ndarray:
    return np.array(list(zip(grid.lengths, grid.strides, strict=True)), AXIS)


@jit.helper
def row_place(axes: np.ndarray, row: int) -> int:
    """Return where a row of the image starts in the table, counted from the first pixel."""
    jit.compact()
    place = 0
    for a in range(len(axes) - 2, 0, -1):
        place += row % axes[a].length * axes[a].stride
        row //= axes[a].length
    return place + row * axes[0].stride


class Field:
    """The cells of the grid lie from `begin` to `end`, with room to read any neighbour of each."""

    def __init__(
        self,
        grid: Grid,
        codec: Codec,
        image: np.ndarray,
        limit: np.ndarray | None,
        outside: int | None = None,
    ) -> None:
        width, key = image.itemsize, key_dtype(image.dtype)
        self.offsets = grid.offsets
        self.begin = whole(int(np.abs(self.offsets).max(initial=0)) + 1, width)
        self.end = self.begin + whole(grid.size, width)
        top = np.iinfo(key).max
        self.keys = _aligned(self.end + self.begin, key, top if outside is None else outside)
        self.floors = _aligned(self.end + self.begin, key, top)

        rows = image.size // grid.lengths[-1]
        batch = max(_BATCH_BYTES // (grid.lengths[-1] * width), 1)
        self._layout = (
            row_axes(grid),
            jit.pack(
                _JOB,
                **codec._asdict(),
                origin=self.begin + grid.origin,
                rows=rows,
                batch=batch,
                limited=limit is not None,
                wall=wall_level(codec, image.dtype),
            ),
        )
        self._share = {"items": -(-rows // batch), "work": 4 * image.nbytes, "scratch": (0, key)}
        images = jit.keys_of(image), jit.keys_of(image if limit is None else limit)
        self._run(_read, *images, self.keys, self.floors)

    def _run(self, kernel: jit.Kernel, *tables: np.ndarray) -> None:
        arguments = (*tables, *self._layout)
        threads.run(kernel.compiled(self.keys.itemsize), arguments, **self._share)  # type: ignore[arg-type]

    def result(self, shape: tuple[int, ...], dtype: np.dtype, out: np.ndarray | None) -> np.ndarray:
        """Return the keys as an image. The floors are let go first, to make room for it."""
        del self.floors
        out = np.empty(shape, dtype) if out is None else out
        self._run(_write, self.keys, jit.keys_of(out))
        return out


def _aligned(size: int, dtype: np.dtype, value: int) -> np.ndarray:
    memory = np.full(size + BYTES, value, dtype)
    start = -memory.ctypes.data % BYTES // dtype.itemsize
    return memory[start : start + size]


@jit.kernel("in", "in", "out", "out", AXIS, _JOB, "out", np.int64, int, int)
def _read(
    image: np.ndarray,
    limit: np.ndarray,
    keys: np.ndarray,
    floors: np.ndarray,
    axes: np.ndarray,
    jobs: np.ndarray,
    scratch: np.ndarray,
    counter: np.ndarray,
    items: int,
    most: int,
) -> None:
    jit.compact()
    job, n, size = jobs[0], lanes(keys), axes[len(axes) - 1].length
    codec = (job.magnitude, job.flip, job.rotate)
    limited, wall, bottom = job.limited, splat(keys, job.wall), splat(keys, lowest_key(keys))
    for _ in range(most):
        item = claim(counter)
        if item >= items:
            return
        for row in range(item * job.batch, min((item + 1) * job.batch, job.rows)):
            start, place = row * size, job.origin + row_place(axes, row)
            for x in range(0, size, n):
                at = start + x
                if at + n <= len(image):
                    key, floor = load(image, at), load(limit, at)
                else:
                    key, floor = load_first(image, at, size - x), load_first(limit, at, size - x)
                key, floor = encode(key, codec), encode(floor, codec)
                if limited:
                    key = higher(key, floor)
                    floor = blend(above(key, wall), key, floor)
                else:
                    floor = bottom
                if x + n <= size:
                    store(keys, place + x, key)
                    store(floors, place + x, floor)
                else:
                    store_first(keys, place + x, key, size - x)
                    store_first(floors, place + x, floor, size - x)


@jit.kernel("in", "out", AXIS, _JOB, "out", np.int64, int, int)
def _write(
    keys: np.ndarray,
    image: np.ndarray,
    axes: np.ndarray,
    jobs: np.ndarray,
    scratch: np.ndarray,
    counter: np.ndarray,
    items: int,
    most: int,
) -> None:
    jit.compact()
    job, n, size = jobs[0], lanes(keys), axes[len(axes) - 1].length
    codec = (job.magnitude, job.flip, job.rotate)
    for _ in range(most):
        item = claim(counter)
        if item >= items:
            return
        for row in range(item * job.batch, min((item + 1) * job.batch, job.rows)):
            start, place = row * size, job.origin + row_place(axes, row)
            for x in range(0, size, n):
                pixels = decode(load(keys, place + x), codec)
                if x + n <= size:
                    store(image, start + x, pixels)
                else:
                    store_first(image, start + x, pixels, size - x)
