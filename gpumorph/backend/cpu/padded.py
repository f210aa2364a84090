"""An image and its limit as flat tables of keys, for reconstruction and the frontier.

Keys only fall, and never below their floor. A wall is a cell that already lies on a floor as
high as any key: it neither changes nor lowers a neighbour. The margin and all NaNs are walls.
"""

import numpy as np

from gpumorph.backend.cpu import threads
from gpumorph.backend.cpu.kernel import Kernel, pack, record, whole
from gpumorph.backend.cpu.kernels.constants import BYTES
from gpumorph.backend.keys import Codec, key_dtype, wall_level
from gpumorph.integers import ceil_div
from gpumorph.planning.grid import Grid

AXIS = record("length", "stride")
_JOB = record(
    "magnitude", "flip", "rotate", "origin", "rows", "batch", "limited", "wall", "outside"
)
_BATCH_BYTES = 2**16

_READ = Kernel("padded.read", "in", "in", "out", "out", AXIS, _JOB, "out", np.int64, int, int)
_WRITE = Kernel("padded.write", "in", "out", AXIS, _JOB, "out", np.int64, int, int)


def row_axes(grid: Grid) -> np.ndarray:
    return np.array(list(zip(grid.lengths, grid.strides, strict=True)), AXIS)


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
        width = image.itemsize
        key = key_dtype(image.dtype)
        self.offsets = grid.offsets
        self.begin = whole(int(np.abs(self.offsets).max(initial=0)) + 1, width)
        self.end = self.begin + whole(grid.size, width)
        top = np.iinfo(key).max
        self.keys = _aligned(self.end + self.begin, key)
        self.floors = _aligned(self.end + self.begin, key)

        rows = image.size // grid.lengths[-1]
        batch = max(_BATCH_BYTES // (grid.lengths[-1] * width), 1)
        self._layout = (
            row_axes(grid),
            pack(
                _JOB,
                **codec._asdict(),
                origin=self.begin + grid.origin,
                rows=rows,
                batch=batch,
                limited=limit is not None,
                wall=wall_level(codec, image.dtype),
                outside=top if outside is None else outside,
            ),
        )
        self._share = {
            "items": ceil_div(rows, batch),
            "work": 4 * image.nbytes,
            "scratch": (0, key),
        }
        images = image, image if limit is None else limit
        self._run(_READ, *images, self.keys, self.floors)

    def _run(self, kernel: Kernel, *tables: np.ndarray) -> None:
        arguments = (*tables, *self._layout)
        threads.run(kernel.compiled(self.keys.itemsize), arguments, **self._share)  # type: ignore[arg-type]

    def result(self, shape: tuple[int, ...], dtype: np.dtype, out: np.ndarray | None) -> np.ndarray:
        """Return the keys as an image. The floors are let go first, to make room for it."""
        del self.floors
        out = np.empty(shape, dtype) if out is None else out
        self._run(_WRITE, self.keys, out)
        return out


def _aligned(size: int, dtype: np.dtype) -> np.ndarray:
    memory = np.empty(size + BYTES, dtype)
    start = -memory.ctypes.data % BYTES // dtype.itemsize
    return memory[start : start + size]
