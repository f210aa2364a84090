"""Objects by union-find on runs, which are read off two planes of bits.

One plane marks the pixels that are inside an object, and one those that start a row or differ from
the pixel before. Both are flat, so short rows waste nothing. With a count of the runs before each
word, any pixel's run is found by counting bits. Threads link the runs of a strip each, and then
the seams are linked. Links lead to earlier runs, so an object's root is its first run.
"""

import dataclasses
import functools
import itertools
from collections.abc import Collection
from typing import Any

import numpy as np

from gpumorph.backend.cpu import threads, transpose
from gpumorph.backend.cpu.kernel import Kernel, pack, record
from gpumorph.backend.cpu.kernels.constants import BEFORE, BLOCK, EDGES, INSIDE, MEMBERS, PLANES
from gpumorph.backend.cpu.native.declaration import ReadOnly
from gpumorph.backend.cpu.objects import crops
from gpumorph.backend.keys import Codec, bits_of, key_dtype
from gpumorph.backend.shared import objects
from gpumorph.integers import ceil_div
from gpumorph.planning.axes import strides
from gpumorph.planning.objects.step import Objects
from gpumorph.planning.slabs import longer_rows

_LINKED_AT_ONCE = 2**26  # pixels times links, so that Ctrl-C is noticed
_FRESH_PAGES = 2**25  # bytes, from which the system hands out zeros, so that none need be written
_MAX_NARROW = 2**31 - 1  # pixels whose runs and sizes fit 32 bits

_LONG = np.dtype(np.int64)
_BYTES = ReadOnly(np.int8)
_NO_MARKS = np.empty(0, bool)
_READING = record("members", "magnitude", "infinity", "flows")
_TEAM = np.int64, np.int64, int, int


def _on_runs(name: str, *parameters: Any) -> Kernel:
    """Declare a kernel that takes the words, and a table with an entry for each run."""
    return Kernel(f"objects.{name}", np.int64, "out", *parameters, widths=(4, 8), usual=(4,))


_PACK = Kernel("objects.runs.pack", "in", np.int64, _READING, int, *_TEAM)
_INDEX = Kernel("objects.runs.index", np.int64, widths=(8,))
_LINK = _on_runs("forest.link", _BYTES, int, np.int64, np.int64, int, int, int, int)
_NUMBER = _on_runs("forest.number", np.int64, int)
_MEASURE = _on_runs("measure.extents", "out", "out", int, int)
_TOUCH = _on_runs("measure.touching", np.int64, np.int64, np.bool_)
_SURROUND = _on_runs(
    "measure.around", _BYTES, int, np.int64, np.int64, np.int64, np.int64, int, int
)
_PAINT = {
    runs().itemsize: Kernel(
        "objects.runs.paint",
        *(np.int64, runs, "in", np.bool_, "in", "out", int, int, *_TEAM),
        usual=usual,
        variant=f"_{8 * runs().itemsize}",
    )
    for runs, usual in ((np.int32, None), (np.int64, ()))
}


def run(step: Objects, operands: list[np.ndarray], out: np.ndarray | None) -> Any:
    image = operands[0]
    is_tiny = image.size <= crops.MAX_PIXELS and image.dtype.kind != "f"
    if is_tiny and (earlier := crops.earlier_neighbours(step)) is not None:
        labels, count = crops.label(image, earlier, out)
        return (labels, count) if step.counted else labels
    if order := longer_rows(image.shape, step.batch):
        return objects.select(step, _Transposed(step, image, order), image.shape, out)
    return objects.select(step, Components(step, image), image.shape, out)


@functools.lru_cache(maxsize=64)
def _reading(members: str, flows: bool, dtype: np.dtype) -> np.ndarray:
    floats = dtype.kind == "f"
    return pack(
        _READING,
        members=MEMBERS.index(members),
        magnitude=Codec.of(dtype).magnitude if floats else -1,
        infinity=bits_of(np.inf, dtype) if floats else np.iinfo(key_dtype(dtype)).max,
        flows=flows,
    )


class Components:
    def __init__(self, step: Objects, image: np.ndarray) -> None:
        self._step = step
        self._image = image
        size = image.size
        length = image.shape[-1]
        self._shape = np.array(image.shape, _LONG)
        self._width = width = 4 if size <= _MAX_NARROW else 8
        # A word of zeros lies on either side, and the last pixel is followed by an edge.
        self._words = words = np.empty(PLANES * (size // 64 + 3), _LONG)
        threads.run(
            _PACK.compiled(image.itemsize),
            (image, words, _reading(step.members, step.flows, image.dtype), length),
            items=size // BLOCK + 1,
            work=2 * image.nbytes,
            scratch=(0, _LONG),
        )
        self._runs = np.empty(_INDEX.compiled(8)(words), np.int32 if width == 4 else _LONG)
        self._link(size // length, length)
        self.counts = np.empty(image.shape[: step.batch], _LONG)
        self._count = _NUMBER.compiled(width)(
            words, self._runs, self.counts, size // self.counts.size
        )

    def _link(self, rows: int, length: int) -> None:
        step = self._step
        image = self._image
        links = self._step.links
        compared = image.itemsize if step.members == "values" else 0
        tables = self._words, self._runs, image.view(np.int8), compared, self._shape, links
        kernel = _LINK.compiled(self._width)
        most = _LINKED_AT_ONCE // (length * len(links) + 64) + 1
        team = threads.count(256 * len(self._runs) * len(links))
        if team == 1 and rows <= most:
            kernel(*tables, 0, rows, 0, rows)
            return

        def link(begin: int, end: int, low: int, high: int) -> None:
            for row in range(begin, end, most):
                threads.check_interrupt()
                kernel(*tables, row, min(row + most, end), low, high)

        strides = np.array(image.strides[:-1], _LONG) // (length * image.itemsize)
        reach = int(
            -(links[:, : image.ndim - 1] @ (strides * (self._shape[:-1] > 1))).min(initial=0)
        )
        team = max(min(team, rows // (4 * reach + 1)), 1)
        strips = list(itertools.pairwise(rows * part // team for part in range(team + 1)))
        threads.each(lambda strip: link(*strip, *strip), strips)
        for begin, end in strips[1:]:
            link(begin, min(begin + reach, end), 0, begin)

    def numbers_at(self, places: np.ndarray) -> np.ndarray:
        """Return the numbers of the objects that hold some pixels, given their flat indices."""
        words = self._words.reshape(-1, PLANES)[(places >> 6) + 1].T
        starts = words[INSIDE] & words[EDGES] & ~(-2 << (places & 63))
        return self._runs[words[BEFORE] + np.bitwise_count(starts.view(np.uint64)) - 1]

    def measured(self, columns: Collection[str], faces: np.ndarray) -> objects.Table:
        image = self._image
        tables = (self._words, self._runs)
        width = self._width
        table: objects.Table = {}
        if "size" in columns or "first" in columns:
            table["size"], table["first"] = self._extents("first" in columns)
        if "value" in columns:
            values = image.view(key_dtype(image.dtype)).take(table["first"])
            table["value"] = values * (self._step.members == "values")
        if "border" in columns:
            table["border"] = np.zeros(self._count, bool)
            _TOUCH.compiled(width)(*tables, self._shape, faces, table["border"])
        if "low" in columns:
            table["low"], table["high"] = self._around()
        return {name: table[name] for name in columns}

    def _extents(self, has_firsts: bool) -> tuple[np.ndarray, np.ndarray]:
        """Each thread has its own table, so they pay only if objects have many runs."""
        count = self._count
        dtype = self._runs.dtype
        runs = len(self._runs)

        def of_a_share(share: range) -> tuple[np.ndarray, np.ndarray]:
            own = np.zeros(count, dtype), np.full(count * has_firsts, self._image.size, dtype)
            _MEASURE.compiled(self._width)(self._words, self._runs, *own, share.start, share.stop)
            return own

        work = (self._image.size + 256 * runs) * (runs > 4 * count)
        sizes, firsts = zip(
            *threads.each(of_a_share, threads.shares(self._image.size // 64 + 1, work)), strict=True
        )
        return functools.reduce(np.add, sizes), functools.reduce(np.minimum, firsts)

    def _around(self) -> list[np.ndarray]:
        image = self._image
        offsets = self._step.offsets
        ends = [np.full(self._count, end, _LONG) for end in (2**63 - 1, -(2**63))]
        pixels = image.view(np.int8), 0 if image.dtype.kind == "b" else image.itemsize
        tables = self._words, self._runs, *pixels, self._shape, offsets, *ends
        length = image.shape[-1]
        rows = image.size // length
        most = _LINKED_AT_ONCE // (length * len(offsets) + 64) + 1
        for row in range(0, rows, most):
            threads.check_interrupt()
            _SURROUND.compiled(self._width)(*tables, row, min(row + most, rows))
        return ends

    def painted(
        self, numbers: np.ndarray | None, dtype: np.dtype, out: np.ndarray | None
    ) -> np.ndarray:
        zeroed = out is None and self._image.size * dtype.itemsize >= _FRESH_PAGES
        out = (np.zeros if zeroed else np.empty)(self._image.shape, dtype) if out is None else out
        nothing = np.empty(0, dtype)
        return self._paint(
            nothing if numbers is None else numbers.astype(dtype), _NO_MARKS, nothing, out, zeroed
        )

    def patched(self, changed: np.ndarray, fills: np.ndarray, out: np.ndarray | None) -> np.ndarray:
        image = self._image
        out = np.empty(image.shape, image.dtype) if out is None else out
        return self._paint(fills, changed, image, out, False)

    def _paint(
        self,
        values: np.ndarray,
        changed: np.ndarray,
        image: np.ndarray,
        out: np.ndarray,
        zeroed: bool,
    ) -> np.ndarray:
        threads.run(
            _PAINT[self._width].compiled(out.itemsize),
            (self._words, self._runs, values, changed, image, out, out.dtype.kind == "b", zeroed),
            items=ceil_div(out.size, BLOCK),
            work=2 * out.nbytes + 32 * len(self._runs),
            scratch=(0, _LONG),
        )
        return out


class _Transposed(Components):
    """For an image with short rows. Its objects keep the order of their first pixels in it."""

    def __init__(self, step: Objects, image: np.ndarray, order: tuple[int, ...]) -> None:
        turned = dataclasses.replace(step, window=step.window.transposed(order))
        super().__init__(turned, transpose.contiguous(image.transpose(order)))
        self._order = order
        if step.operation in ("label", "largest") and not image.transpose(order).flags.c_contiguous:
            planes = self._words.reshape(-1, PLANES)[1:]
            starts = (planes[:, INSIDE] & planes[:, EDGES]).view(np.uint8)
            places = np.flatnonzero(np.unpackbits(starts, bitorder="little").view(bool))
            firsts = np.full(self._count + 1, image.size)
            true_strides = np.take(strides(image.shape), order)
            np.minimum.at(
                firsts, self._runs, true_strides @ np.unravel_index(places, self._image.shape)
            )
            ranked = np.argsort(firsts[1:])
            numbers = np.zeros(self._count + 1, self._runs.dtype)
            numbers[1 + ranked] = np.arange(1, self._count + 1)
            self._runs = numbers.take(self._runs)

    def measured(self, columns: Collection[str], faces: np.ndarray) -> objects.Table:
        return super().measured(columns, faces.take(self._order))

    def painted(self, numbers: np.ndarray | None, dtype: np.dtype, out: Any) -> np.ndarray:
        return self._back(super().painted(numbers, dtype, None), out)

    def patched(self, changed: np.ndarray, fills: np.ndarray, out: Any) -> np.ndarray:
        return self._back(super().patched(changed, fills, None), out)

    def _back(self, result: np.ndarray, out: np.ndarray | None) -> np.ndarray:
        return transpose.contiguous(result.transpose(np.argsort(self._order)), out)
