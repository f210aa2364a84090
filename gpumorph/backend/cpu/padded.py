"""An image and its limit as flat tables of keys, for reconstruction and the frontier.

Keys only fall, and never below their floor, which is the limit's key. A wall is a cell that already
lies on a floor as high as any key, so it neither changes nor lowers a neighbour. The margin and all
NaNs are walls.
"""

import numpy as np

from gpumorph.backend.cpu import threads
from gpumorph.backend.cpu.kernel import Kernel, pack, record, whole
from gpumorph.backend.cpu.kernels.constants import BYTES
from gpumorph.backend.keys import Codec, key_dtype, wall_level
from gpumorph.integers import ceil_div
from gpumorph.planning.grid import Grid

_BATCH_BYTES = 2**16  # A thread claims about this much of the image at a time.

# One axis: its length in the image, and its stride in the tables.
AXIS = record("length", "stride")
_JOB = record(
    "magnitude",  # This and the next two are the `Codec`.
    "flip",
    "rotate",
    "origin",  # where the first pixel lies in the tables
    "rows",  # in the image
    "batch",  # rows that a thread claims at once
    "limited",  # whether the image has a limit
    "wall",  # the highest key that is no NaN
    "outside",  # the key in the margin
)
_READ = Kernel(
    "padded.read",
    "in",  # image
    "in",  # limit: the image again if it has none
    "out",  # keys: receives the image's keys and the margin
    "out",  # floors: receives the limit's keys and the margin
    AXIS,  # axes
    _JOB,  # jobs
    "out",  # scratch: not used
    np.int64,  # counter: the next item
    int,  # items: the number of batches
    int,  # most: the items that one call may claim
)
_WRITE = Kernel(
    "padded.write",
    "in",  # keys
    "out",  # image: receives the pixels
    AXIS,  # axes
    _JOB,  # jobs
    "out",  # scratch: not used
    np.int64,  # counter: the next item
    int,  # items: the number of batches
    int,  # most: the items that one call may claim
)


def row_axes(grid: Grid) -> np.ndarray:
    """Return the `AXIS` records by which a kernel finds each row of the image in a table."""
    return np.array(list(zip(grid.lengths, grid.strides, strict=True)), AXIS)


class Field:
    """The tables `keys` and `floors` for an image and its limit.

    The cells of the grid lie from `begin` to `end`. Before and behind them is room to read the
    neighbours of any cell, which lie at `offsets`. The margin has the key `outside`, by default the
    highest.
    """

    def __init__(
        self,
        grid: Grid,
        codec: Codec,
        image: np.ndarray,
        limit: np.ndarray | None,
        outside: int | None = None,
    ) -> None:
        width = image.itemsize
        key = key_dtype(image.dtype)
        self.offsets = grid.offsets
        self.begin = whole(int(np.abs(self.offsets).max(initial=0)) + 1, width)
        self.end = self.begin + whole(grid.size, width)
        self.keys = _aligned(self.end + self.begin, key)
        self.floors = _aligned(self.end + self.begin, key)

        rows = image.size // grid.lengths[-1]
        batch = max(_BATCH_BYTES // (grid.lengths[-1] * width), 1)
        self._axes = row_axes(grid)
        self._job = pack(
            _JOB,
            **codec._asdict(),
            origin=self.begin + grid.origin,
            rows=rows,
            batch=batch,
            limited=limit is not None,
            wall=wall_level(codec, image.dtype),
            outside=np.iinfo(key).max if outside is None else outside,
        )
        self._items = ceil_div(rows, batch)
        self._work = 4 * image.nbytes
        self._run(_READ, image, image if limit is None else limit, self.keys, self.floors)

    def _run(self, kernel: Kernel, *tables: np.ndarray) -> None:
        """Run `_READ` or `_WRITE` on all rows."""
        threads.run(
            kernel.compiled(self.keys.itemsize),
            (*tables, self._axes, self._job),
            items=self._items,
            work=self._work,
            scratch=(0, self.keys.dtype),
        )

    def result(self, shape: tuple[int, ...], dtype: np.dtype, out: np.ndarray | None) -> np.ndarray:
        """Return the keys as an image. The floors are freed first, to make room for the image."""
        del self.floors
        out = np.empty(shape, dtype) if out is None else out
        self._run(_WRITE, self.keys, out)
        return out


def _aligned(size: int, dtype: np.dtype) -> np.ndarray:
    """Return an uninitialised array that starts at a cache line."""
    memory = np.empty(size + BYTES, dtype)
    start = -memory.ctypes.data % BYTES // dtype.itemsize
    return memory[start : start + size]
