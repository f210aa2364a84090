"""Objects by union-find on runs, which are read off two planes of bits.

The plane INSIDE marks the pixels that belong to an object. The plane EDGES marks the pixels that
start a row or differ from the pixel before, so a run starts where both bits are set. The planes are
flat, so short rows waste nothing. BEFORE has the count of the runs before each word, so any pixel's
run is found by counting bits.

Each thread links the runs of a strip of rows, and then the seams between the strips are linked.
Links lead to earlier runs, so an object's root is its first run.
"""

import functools
import itertools
from collections.abc import Collection
from typing import Any

import numpy as np

from gpumorph.backend.cpu import threads, transpose
from gpumorph.backend.cpu.kernel import Kernel, pack, record
from gpumorph.backend.cpu.kernels.constants import BEFORE, BLOCK, EDGES, INSIDE, MEMBERS, PLANES
from gpumorph.backend.cpu.native.declaration import ReadOnly
from gpumorph.backend.cpu.objects import bridges, crops, wrapping
from gpumorph.backend.keys import Codec, bits_of, key_dtype
from gpumorph.backend.shared import objects
from gpumorph.integers import ceil_div
from gpumorph.planning import small
from gpumorph.planning.axes import strides
from gpumorph.planning.objects.step import Objects
from gpumorph.planning.slabs import longer_rows

_LINKED_AT_ONCE = 2**26  # pixels times links, so that Ctrl-C is noticed
_FRESH_PAGES = 2**25  # bytes, from which the system hands out zeros, so that none need be written
_MAX_NARROW = 2**31 - 1  # pixels whose runs and sizes fit 32 bits
_ROW_OVERHEAD = 64  # what starting a row costs, in pixels times links
_WORK_FOR_A_RUN = 256  # to link or to measure it
_WORK_TO_PAINT_A_RUN = 32
_MANY_RUNS = 4  # in an average object, beyond which threads share the measuring

_LONG = np.dtype(np.int64)
_LONG_MIN = -(2**63)
_LONG_MAX = 2**63 - 1
_NO_MARKS = np.empty(0, bool)

_READING = record(
    "members",  # an index into MEMBERS
    "magnitude",  # the bits that make a pixel non-zero
    "infinity",  # the highest magnitude that is not a NaN
    "flows",  # whether a pixel is connected with the next in its row
)

_PACK = Kernel(
    "objects.runs.pack",
    "in",  # image
    np.int64,  # words: gets the planes INSIDE and EDGES
    _READING,  # jobs: one record
    int,  # length: of a row
    np.int64,  # scratch: unused
    np.int64,  # counter: of the items that threads have claimed
    int,  # items: the number of blocks of pixels
    int,  # most: how many items this call may claim
)
_INDEX = Kernel(
    "objects.runs.index",
    np.int64,  # words: gets the plane BEFORE
    widths=(8,),
)
_LINK = Kernel(
    "objects.forest.link",
    np.int64,  # words: the planes of bits
    "out",  # runs: gets an earlier run of each run's object, or the run itself
    ReadOnly(np.int8),  # image: as bytes
    int,  # width: the bytes in a pixel, or 0 if values are not compared
    np.int64,  # shape: of the image
    np.int64,  # links: from `Objects.links`
    int,  # begin: the first row to link
    int,  # end: the row after the last
    int,  # low: the first row that they may be linked with
    int,  # high: the row after the last that they may be linked with
    widths=(4, 8),
    usual=(4,),
)
_NUMBER = Kernel(
    "objects.forest.number",
    np.int64,  # words: the planes of bits
    "out",  # runs: the links, which are replaced by the objects' numbers
    np.int64,  # counts: gets the number of objects in each image of the batch
    int,  # pixels: in one image of the batch
    widths=(4, 8),
    usual=(4,),
)
_EXTENTS = Kernel(
    "objects.measure.extents",
    np.int64,  # words: the planes of bits
    "out",  # runs: the number of each run's object
    "out",  # sizes: each object's pixels so far
    "out",  # firsts: each object's least flat index so far, or an empty array
    int,  # begin: the first word of 64 pixels
    int,  # end: the word after the last
    widths=(4, 8),
    usual=(4,),
)
_TOUCHING = Kernel(
    "objects.measure.touching",
    np.int64,  # words: the planes of bits
    "out",  # runs: the number of each run's object
    np.int64,  # shape: of the image
    np.int64,  # faces: for each axis, the bits `objects.START` and `objects.END`
    np.bool_,  # marks: is set for each object that touches one of those faces
    widths=(4, 8),
    usual=(4,),
)
_AROUND = Kernel(
    "objects.measure.around",
    np.int64,  # words: the planes of bits
    "out",  # runs: the number of each run's object
    ReadOnly(np.int8),  # image: as bytes
    int,  # width: the bytes in a pixel, or 0 for a mask
    np.int64,  # shape: of the image
    np.int64,  # offsets: a row for each neighbour
    np.int64,  # low: the least value around each object so far
    np.int64,  # high: the greatest value around each object so far
    int,  # begin: the first row
    int,  # end: the row after the last
    widths=(4, 8),
    usual=(4,),
)


def _declare_paint(runs: type[np.signedinteger], usual: tuple[int, ...] | None) -> Kernel:
    """Declare the kernel that writes the result, for one dtype of the table of runs."""
    return Kernel(
        "objects.runs.paint",
        np.int64,  # words: the planes of bits
        runs,  # runs: the number of each run's object
        "in",  # values: one for each object; or one fill for all; or none, to paint the numbers
        np.bool_,  # changed: whether each object is filled, when patching
        "in",  # image: the image to patch, or an empty array
        "out",  # out
        int,  # is_mask: whether the image is bool
        int,  # zeroed: whether `out` holds zeros already
        np.int64,  # scratch: unused
        np.int64,  # counter: of the items that threads have claimed
        int,  # items: the number of blocks of pixels
        int,  # most: how many items this call may claim
        usual=usual,
        variant=f"_{8 * np.dtype(runs).itemsize}",
    )


# By the bytes in an entry of the table of runs
_PAINT = {4: _declare_paint(np.int32, usual=None), 8: _declare_paint(np.int64, usual=())}


def run(step: Objects, operands: list[np.ndarray], out: np.ndarray | None) -> Any:
    image = operands[0]
    if image.size <= small.MAX_PIXELS_LABELLED_SINGLY and image.dtype.kind != "f":
        earlier = crops.earlier_neighbours(step)
        if earlier is not None:
            labels, count = crops.label(image, earlier, out)
            return (labels, count) if step.counted else labels

    order = longer_rows(image.shape, step.batch)
    if order:
        return objects.select(step, _Transposed(step, image, order), image.shape, out)
    return objects.select(step, Components(step, image), image.shape, out)


@functools.lru_cache(maxsize=64)
def _reading(members: str, flows: bool, dtype: np.dtype) -> np.ndarray:
    """Return the record that tells `_PACK` how to read the pixels."""
    floats = dtype.kind == "f"
    return pack(
        _READING,
        members=MEMBERS.index(members),
        magnitude=Codec.of(dtype).magnitude if floats else -1,
        infinity=bits_of(np.inf, dtype) if floats else np.iinfo(key_dtype(dtype)).max,
        flows=flows,
    )


class Components:
    """The objects of an image, as numbered runs. `objects.Components` describes the methods."""

    def __init__(self, step: Objects, image: np.ndarray) -> None:
        size = image.size
        length = image.shape[-1]
        width = 4 if size <= _MAX_NARROW else 8
        self._step = step
        self._image = image
        self._shape = np.array(image.shape, _LONG)
        self._width = width  # the bytes in an entry of `_runs`

        # The planes have a bit for the edge after the last pixel, and a word of zeros at each end.
        words = np.empty(PLANES * (size // 64 + 3), _LONG)
        self._words = words
        threads.run(
            _PACK.compiled(image.itemsize),
            (image, words, _reading(step.members, step.flows, image.dtype), length),
            items=size // BLOCK + 1,
            work=2 * image.nbytes,
            scratch=(0, _LONG),
        )

        inside = bridges.fill_gaps(step, words, image.shape)
        run_count = _INDEX.compiled(8)(words)
        self._runs = np.empty(run_count, np.int32 if width == 4 else _LONG)
        self._link(size // length, length)
        if step.wrap_axes:
            wrapping.join(step, image, words, self._runs)
        if inside is not None:  # The runs now span the gaps, but those are not painted.
            words[INSIDE::PLANES] = inside

        self.counts = np.empty(image.shape[: step.batch], _LONG)
        pixels_in_an_image = size // self.counts.size
        self._count = _NUMBER.compiled(width)(words, self._runs, self.counts, pixels_in_an_image)

    def _link(self, rows: int, length: int) -> None:
        """Fill `_runs` with a forest, in which each object is one tree."""
        step = self._step
        image = self._image
        links = step.links
        compared_width = image.itemsize if step.members == "values" else 0
        tables = self._words, self._runs, image.view(np.int8), compared_width, self._shape, links
        kernel = _LINK.compiled(self._width)
        rows_at_once = _LINKED_AT_ONCE // (length * len(links) + _ROW_OVERHEAD) + 1
        team = threads.count(_WORK_FOR_A_RUN * len(self._runs) * len(links))
        if team == 1 and rows <= rows_at_once:
            kernel(*tables, 0, rows, 0, rows)
            return

        def link(begin: int, end: int, low: int, high: int) -> None:
            """Link the rows from `begin` to `end` with those from `low` to `high`."""
            for row in range(begin, end, rows_at_once):
                threads.check_interrupt()
                kernel(*tables, row, min(row + rows_at_once, end), low, high)

        # Find how many rows back a link can lead. No link is followed along an axis of length 1.
        row_strides = np.array(image.strides[:-1], _LONG) // (length * image.itemsize)
        row_strides[self._shape[:-1] == 1] = 0
        row_offsets = links[:, : image.ndim - 1] @ row_strides
        reach = -int(row_offsets.min(initial=0))

        # One thread links all the seams, so a strip must be several times as deep as its seam.
        team = max(min(team, rows // (4 * reach + 1)), 1)
        strips = list(itertools.pairwise(rows * part // team for part in range(team + 1)))
        threads.each(lambda strip: link(*strip, *strip), strips)
        for begin, end in strips[1:]:
            link(begin, min(begin + reach, end), 0, begin)

    def numbers_at(self, places: np.ndarray) -> np.ndarray:
        """Return the numbers of the objects that hold some pixels, given their flat indices."""
        words = self._words.reshape(-1, PLANES)[(places >> 6) + 1].T
        up_to_the_pixel = ~(-2 << (places & 63))
        starts = words[INSIDE] & words[EDGES] & up_to_the_pixel
        runs_so_far = words[BEFORE] + np.bitwise_count(starts.view(np.uint64))
        return self._runs[runs_so_far - 1]

    def measured(self, columns: Collection[str], faces: np.ndarray) -> objects.Table:
        image = self._image
        table: objects.Table = {}
        if "size" in columns or "first" in columns:
            table["size"], table["first"] = self._extents("first" in columns)
        if "value" in columns:
            values = image.view(key_dtype(image.dtype)).take(table["first"])
            table["value"] = values if self._step.members == "values" else np.zeros_like(values)
        if "border" in columns:
            marks = np.zeros(self._count, bool)
            _TOUCHING.compiled(self._width)(self._words, self._runs, self._shape, faces, marks)
            table["border"] = marks
        if "low" in columns:
            table["low"], table["high"] = self._around()
        return {name: table[name] for name in columns}

    def _extents(self, has_firsts: bool) -> tuple[np.ndarray, np.ndarray]:
        """Return each object's size and, if asked, the flat index of its first pixel."""
        count = self._count
        dtype = self._runs.dtype
        runs = len(self._runs)
        size = self._image.size

        def measure(share: range) -> tuple[np.ndarray, np.ndarray]:
            sizes = np.zeros(count, dtype)
            firsts = np.full(count if has_firsts else 0, size, dtype)
            kernel = _EXTENTS.compiled(self._width)
            kernel(self._words, self._runs, sizes, firsts, share.start, share.stop)
            return sizes, firsts

        # Each thread fills tables of its own, so threads pay only if objects have many runs.
        work = size + _WORK_FOR_A_RUN * runs if runs > _MANY_RUNS * count else 0
        shares = threads.shares(size // 64 + 1, work)
        sizes, firsts = zip(*threads.each(measure, shares), strict=True)
        return functools.reduce(np.add, sizes), functools.reduce(np.minimum, firsts)

    def _around(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the least and the greatest value among the pixels that border on each object."""
        image = self._image
        offsets = self._step.offsets
        low = np.full(self._count, _LONG_MAX, _LONG)
        high = np.full(self._count, _LONG_MIN, _LONG)
        pixel_width = 0 if image.dtype.kind == "b" else image.itemsize
        tables = self._words, self._runs, image.view(np.int8), pixel_width, self._shape, offsets

        length = image.shape[-1]
        rows = image.size // length
        rows_at_once = _LINKED_AT_ONCE // (length * len(offsets) + _ROW_OVERHEAD) + 1
        for row in range(0, rows, rows_at_once):
            threads.check_interrupt()
            _AROUND.compiled(self._width)(*tables, low, high, row, min(row + rows_at_once, rows))
        return low, high

    def painted(
        self, numbers: np.ndarray | None, dtype: np.dtype, out: np.ndarray | None
    ) -> np.ndarray:
        zeroed = False
        if out is None:
            zeroed = self._image.size * dtype.itemsize >= _FRESH_PAGES
            allocate = np.zeros if zeroed else np.empty
            out = allocate(self._image.shape, dtype)
        nothing = np.empty(0, dtype)
        values = nothing if numbers is None else numbers.astype(dtype)
        return self._paint(values, _NO_MARKS, nothing, out, zeroed)

    def patched(self, changed: np.ndarray, fills: np.ndarray, out: np.ndarray | None) -> np.ndarray:
        image = self._image
        if out is None:
            out = np.empty(image.shape, image.dtype)
        return self._paint(fills, changed, image, out, zeroed=False)

    def _paint(
        self,
        values: np.ndarray,
        changed: np.ndarray,
        image: np.ndarray,
        out: np.ndarray,
        zeroed: bool,
    ) -> np.ndarray:
        """Run `_PAINT`, whose declaration describes the arguments."""
        is_mask = out.dtype.kind == "b"
        threads.run(
            _PAINT[self._width].compiled(out.itemsize),
            (self._words, self._runs, values, changed, image, out, is_mask, zeroed),
            items=ceil_div(out.size, BLOCK),
            work=2 * out.nbytes + _WORK_TO_PAINT_A_RUN * len(self._runs),
            scratch=(0, _LONG),
        )
        return out


class _Transposed(Components):
    """The objects of an image with short rows, found after its axes are put in another order."""

    def __init__(self, step: Objects, image: np.ndarray, order: tuple[int, ...]) -> None:
        transposed = image.transpose(order)
        super().__init__(step.transposed(order), transpose.contiguous(transposed))
        self._order = order

        # These operations depend on the order of the objects' first pixels in the original image.
        if step.operation in ("label", "largest") and not transposed.flags.c_contiguous:
            # Find each run's first pixel, as a flat index into the original.
            planes = self._words.reshape(-1, PLANES)[1:]
            starts = (planes[:, INSIDE] & planes[:, EDGES]).view(np.uint8)
            places = np.flatnonzero(np.unpackbits(starts, bitorder="little").view(bool))
            original_strides = np.take(strides(image.shape), order)
            original_places = original_strides @ np.unravel_index(places, self._image.shape)

            # Number the objects anew, by the least of those indices. Entry 0 is unused.
            firsts = np.full(self._count + 1, image.size)
            np.minimum.at(firsts, self._runs, original_places)
            ranked = np.argsort(firsts[1:])
            new_numbers = np.zeros(self._count + 1, self._runs.dtype)
            new_numbers[1 + ranked] = np.arange(1, self._count + 1)
            self._runs = new_numbers.take(self._runs)

    def measured(self, columns: Collection[str], faces: np.ndarray) -> objects.Table:
        return super().measured(columns, faces.take(self._order))

    def painted(
        self, numbers: np.ndarray | None, dtype: np.dtype, out: np.ndarray | None
    ) -> np.ndarray:
        return self._transposed_back(super().painted(numbers, dtype, None), out)

    def patched(self, changed: np.ndarray, fills: np.ndarray, out: np.ndarray | None) -> np.ndarray:
        return self._transposed_back(super().patched(changed, fills, None), out)

    def _transposed_back(self, result: np.ndarray, out: np.ndarray | None) -> np.ndarray:
        return transpose.contiguous(result.transpose(np.argsort(self._order)), out)
