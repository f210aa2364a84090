"""Painting and patching objects on the device.

Where each object decides for itself, the host never waits. Where objects are compared, it waits
only for their count. Where chunks are joined, their tables go to the host, and the image stays.
"""

import enum
from collections.abc import Callable, Collection

import cupy
import numpy as np

from gpumorph import arrays, caches
from gpumorph.arrays import MAX_RANK, Array
from gpumorph.backend.cuda.kernel import (
    ANY,
    INT,
    KEYS,
    LONG,
    WARP,
    Kernel,
    Module,
    Pointer,
    blocks_for,
    longs,
    pack,
    struct,
)
from gpumorph.backend.cuda.objects import forest
from gpumorph.backend.cuda.objects.forest import BLOCK, PAIRS, SHAPE
from gpumorph.backend.cuda.pointwise import fill
from gpumorph.backend.cuda.program import Buffer, Program, Programs, Writer
from gpumorph.backend.keys import key_dtype
from gpumorph.backend.shared import objects
from gpumorph.integers import ceil_div
from gpumorph.planning.objects.step import Objects


class _KeyRow(enum.IntEnum):
    """The rows of the keys that sort the objects. `lexsort` sorts by the last row first."""

    NEGATED_SIZE = 0
    VALUE = 1
    IMAGE = 2


_PAINTED = 8  # words for each warp that paints

# Entries of the table that decides which objects are filled. They start as 0.
_MARKED = 1  # The kernels' SPOILED, and also true.
_FIRST_WITNESS = 2  # This and greater entries name a pixel around the object.

_ALL_SIZES = 2**62  # With this as `enough`, every size is exact.

_TABLE = Pointer("key", optional=True)
_LONGS = Pointer(8)
_VALUES = Pointer(8, optional=True)
_FACES = struct(ends=(INT, MAX_RANK))
_PATCHING = struct(**longs("limit below fill witnessed"))

_MODULE = Module(
    "objects/select.cu",
    (32, 64),
    BLOCK=BLOCK,
    PAINTED=_PAINTED,
    SPOILED=_MARKED,
    FIRST_WITNESS=_FIRST_WITNESS,
    START=objects.START,
    END=objects.END,
    **{row.name: row.value for row in _KeyRow},
)
_MEASURE = _MODULE.kernel(
    "objects_measure",
    PAIRS,  # words
    KEYS,  # numbers
    _TABLE,  # sizes
    _TABLE,  # firsts
    _TABLE,  # border
    LONG,  # enough
    SHAPE,
    _FACES,
)
_FIRST_VALUES = _MODULE.kernel(
    "objects_values",
    ANY,  # image
    KEYS,  # firsts
    _LONGS,  # values
    LONG,  # count
    INT,  # width
)
_AROUND = _MODULE.kernel(
    "objects_around",
    ANY,  # image
    PAIRS,  # words
    KEYS,  # numbers
    _LONGS,  # low
    _LONGS,  # high
    _LONGS,  # offsets
    INT,  # count
    SHAPE,
)
_WITNESS = _MODULE.kernel(
    "objects_witness",
    ANY,  # image
    PAIRS,  # words
    KEYS,  # numbers
    KEYS,  # witnesses
    _LONGS,  # offsets
    INT,  # count
    SHAPE,
)
_KEYS = _MODULE.kernel(
    "objects_keys",
    ANY,  # image
    KEYS,  # sizes
    KEYS,  # firsts
    _LONGS,  # keys
    LONG,  # count
    SHAPE,
)
_BEYOND = _MODULE.kernel(
    "objects_beyond",
    _LONGS,  # keys
    _LONGS,  # order
    KEYS,  # goes
    LONG,  # count
    LONG,  # kept
)
_PAINT = _MODULE.kernel(
    "objects_paint",
    PAIRS,  # words
    KEYS,  # numbers
    _VALUES,
    ANY,  # out
    INT,  # width
    LONG,  # size
)
_PATCH = _MODULE.kernel(
    "objects_patch",
    ANY,  # image
    PAIRS,  # words
    KEYS,  # numbers
    KEYS,  # table
    _VALUES,  # fills
    ANY,  # out
    INT,  # width
    LONG,  # size
    _PATCHING,
)


def run(
    writer: Writer, step: Objects, operands: list[Buffer], out: Buffer | None
) -> Buffer | tuple[Buffer, Buffer]:
    """Return the labels, and their counts if wanted, or else the image with some objects filled."""
    image = operands[0]
    if step.operation == "largest":
        return writer.by_python(
            lambda into, given: Components(step, given).largest(into), step.dtype, image
        )

    words, numbers, counts = forest.number(writer, step, image, restart=step.operation == "label")
    if step.operation == "label":
        may_overflow = step.pixels(image.shape) > np.iinfo(step.dtype).max
        if may_overflow:
            writer.call(lambda given: objects.check_count(step, given[0].get()), counts)
        labels = _paint(writer, Buffer(image.shape, step.dtype), words, numbers)
        return (labels, counts) if step.counted else labels

    # The host does not know the count, so the one column that decides has room for every pixel.
    column = objects.COLUMNS[step.operation][0]
    table = fill(writer, Buffer(image.size, numbers.dtype), 0)
    _measure(writer, step, image, words, numbers, {column: table}, enough=step.amount)
    if step.operation == "small":
        patching = _patching(step.amount, below=True, fill=step.members == "zeros")
    elif step.operation == "fill":
        _look_around(writer, _WITNESS, step, image, words, numbers, table)
        patching = _patching(_FIRST_WITNESS, witnessed=True)
    else:
        patching = _patching(_MARKED)
    return _patch(writer, patching, image, words, numbers, table)


def _variant(numbers: Buffer) -> int:
    """Return the variant of select.cu, which is the width of the objects' numbers."""
    return 8 * numbers.itemsize


def _patching(
    limit: int, below: bool = False, fill: int = 0, witnessed: bool = False
) -> np.ndarray:
    """Return a `Patch` that fills the objects whose entries reach the limit, or are `below` it."""
    return pack(_PATCHING, limit=limit, below=below, fill=fill, witnessed=witnessed)


def _look_around(
    writer: Writer,
    kernel: Kernel,
    step: Objects,
    image: Buffer,
    words: Buffer,
    numbers: Buffer,
    *tables: Buffer,
) -> None:
    """Launch a kernel that enters the pixels around each object in some tables."""
    writer.launch(
        kernel,
        _variant(numbers),
        ceil_div(words.size, BLOCK),
        image,
        words,
        numbers,
        *tables,
        forest.with_flat(step.offsets, image.shape),
        len(step.offsets),
        forest.shape_of(step, image),
        block=(BLOCK,),
    )


def _measure(
    writer: Writer,
    step: Objects,
    image: Buffer,
    words: Buffer,
    numbers: Buffer,
    tables: dict[str, Buffer],
    faces: np.ndarray | None = None,
    enough: int = _ALL_SIZES,
) -> None:
    """Fill whichever of the columns "size", "first" and "border" are in `tables`."""
    if faces is None:
        faces = objects.all_faces(step, len(image.shape))
    writer.launch(
        _MEASURE,
        _variant(numbers),
        ceil_div(words.size, BLOCK),
        words,
        numbers,
        tables.get("size"),
        tables.get("first"),
        tables.get("border"),
        enough,
        forest.shape_of(step, image),
        pack(_FACES, ends=faces.tolist()),
        block=(BLOCK,),
    )


def _blocks_to_paint(image: Buffer) -> int:
    warps = ceil_div(image.size, WARP * _PAINTED)
    return blocks_for(warps * WARP)


def _paint(
    writer: Writer, out: Buffer, words: Buffer, numbers: Buffer, values: Buffer | None = None
) -> Buffer:
    """Paint each object with its entry in `values`, or else with its own number."""
    variant = _variant(numbers)
    blocks = _blocks_to_paint(out)
    writer.launch(_PAINT, variant, blocks, words, numbers, values, out, out.itemsize, out.size)
    return out


def _patch(
    writer: Writer,
    patching: np.ndarray,
    image: Buffer,
    words: Buffer,
    numbers: Buffer,
    table: Buffer,
    fills: Buffer | None = None,
) -> Buffer:
    """Return a copy of the image, with those objects filled that `patching` picks from `table`."""
    out = Buffer(image.shape, image.dtype)
    variant = _variant(numbers)
    blocks = _blocks_to_paint(out)
    sources = (image, words, numbers, table, fills)
    width = forest.width_of(image)
    writer.launch(_PATCH, variant, blocks, *sources, out, width, out.size, patching)
    return out


def _empty_tables(
    writer: Writer, count: int, numbers: Buffer, names: Collection[str]
) -> dict[str, Buffer]:
    """Return those columns of `_measure` that are named, each filled with its starting value."""
    index = key_dtype(numbers.dtype)
    starts = {"size": 0, "first": np.iinfo(index).max, "border": 0}
    return {
        name: fill(writer, Buffer(count, index), start)
        for name, start in starts.items()
        if name in names
    }


@caches.bounded(maxsize=64)
def _numbering(step: Objects) -> Programs:
    """Let the chunks of a Dask array share their programs."""
    return Programs(forest.number, step)


class Components:
    """The numbered objects of an image, as `gpumorph.backend.shared.objects` describes them.

    Only the program that numbers them is kept. The others depend on the number of objects, so each
    is written and run once.
    """

    def __init__(self, step: Objects, image: Array) -> None:
        self._step = step
        self._image = image
        self._words, self._numbers, counts = _numbering(step).run([image])
        self.counts = counts.get()

    def measured(self, columns: Collection[str], faces: np.ndarray) -> objects.Table:
        """Return these columns on the host. `faces` tells which ends of the axes are the border."""
        step = self._step
        count = int(self.counts.sum())
        if not count or not columns:
            return {name: np.empty(0, bool if name == "border" else LONG) for name in columns}

        def write(
            writer: Writer, image: Buffer, words: Buffer, numbers: Buffer
        ) -> tuple[Buffer, ...]:
            tables = _empty_tables(writer, count, numbers, {"first", *columns})
            _measure(writer, step, image, words, numbers, tables, faces)
            if "value" in columns:
                tables["value"] = Buffer(count, LONG)
                arguments = (image, tables["first"], tables["value"], count, forest.width_of(image))
                writer.launch(_FIRST_VALUES, _variant(numbers), blocks_for(count), *arguments)
            if "low" in columns:
                tables["low"] = fill(writer, Buffer(count, LONG), np.iinfo(LONG).max)
                tables["high"] = fill(writer, Buffer(count, LONG), np.iinfo(LONG).min)
                _look_around(
                    writer, _AROUND, step, image, words, numbers, tables["low"], tables["high"]
                )
            return tuple(tables[name] for name in columns)

        on_device = zip(columns, self._run_once(write, None), strict=True)
        found = {name: column.get() for name, column in on_device}
        if "border" in found:
            found["border"] = found["border"] != 0
        return found

    def largest(self, out: Array) -> Array:
        """Return the image with only the largest objects of each value in each image of a batch."""
        step = self._step
        count = int(self.counts.sum())
        if not count:
            return self._image

        def sort(given: tuple[Array, ...]) -> None:
            keys, order = given
            order[...] = cupy.lexsort(keys)  # Of equal objects, the earlier stays in front.

        def write(writer: Writer, image: Buffer, words: Buffer, numbers: Buffer) -> Buffer:
            tables = _empty_tables(writer, count, numbers, ("size", "first"))
            _measure(writer, step, image, words, numbers, tables)

            variant = _variant(numbers)
            blocks = blocks_for(count)
            keys = Buffer((len(_KeyRow), count), LONG)
            sources = (image, tables["size"], tables["first"])
            shape = forest.shape_of(step, image)
            writer.launch(_KEYS, variant, blocks, *sources, keys, count, shape)
            order = Buffer(count, LONG)
            writer.call(sort, keys, order)

            goes = Buffer(count, numbers.dtype)
            writer.launch(_BEYOND, variant, blocks, keys, order, goes, count, step.amount)
            return _patch(writer, _patching(_MARKED), image, words, numbers, goes)

        return self._run_once(write, out)[0]

    def painted(self, numbers: np.ndarray | None, dtype: np.dtype, out: Array | None) -> Array:
        """Return an image of each object's entry in `numbers`, or else of its own number."""

        def write(writer: Writer, image: Buffer, *buffers: Buffer) -> Buffer:
            return _paint(writer, Buffer(image.shape, dtype), *buffers)

        tables = [] if numbers is None else [numbers.astype(LONG)]
        return self._run_once(write, out, *tables)[0]

    def patched(self, changed: np.ndarray, fills: np.ndarray, out: Array | None) -> Array:
        """Return the image with the `changed` objects filled. One fill may stand for all."""
        fill_bits = fills.view(key_dtype(fills.dtype)).astype(LONG)
        patching = _patching(_MARKED, fill=fill_bits[0] if len(fill_bits) else 0)
        tables = [changed.astype(self._numbers.dtype)]
        if len(fill_bits) > 1:
            tables.append(fill_bits)

        def write(writer: Writer, *buffers: Buffer) -> Buffer:
            return _patch(writer, patching, *buffers)

        return self._run_once(write, out, *tables)[0]

    def _run_once(
        self,
        write: Callable[..., Buffer | tuple[Buffer, ...]],
        out: Array | None,
        *tables: np.ndarray,
    ) -> tuple[Array, ...]:
        """Run ``write(writer, image, words, numbers, *tables)``, with tables from the host."""
        # A spare entry keeps a table from being empty.
        moved = (arrays.to_device(np.append(table, table.dtype.type(0))) for table in tables)
        inputs = [self._image, self._words, self._numbers, *moved]
        return Program(write, inputs).run(inputs, out)
