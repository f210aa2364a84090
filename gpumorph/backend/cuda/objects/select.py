"""Painting and patching objects on the device.

Where each object decides for itself, the host never waits. Where objects are compared, it waits
only for their count. Where chunks are joined, their tables go to the host, and the image stays.
"""

import functools
from collections.abc import Collection
from typing import Any

import cupy
import numpy as np

from gpumorph import arrays
from gpumorph.arrays import Array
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

_PAINTED = 8  # as in select.cu

_TABLE = Pointer("key", True)
_LONGS = Pointer(8)
_VALUES = Pointer(8, True)
_FACES = struct(ends=(INT, 8))
_PATCHING = struct(**longs("limit below fill witnessed"))
_MODULE = Module("objects/select.cu", (32, 64))
_MEASURE = _MODULE.kernel(
    "objects_measure", PAIRS, KEYS, _TABLE, _TABLE, _TABLE, LONG, SHAPE, _FACES
)
_FIRST_VALUES = _MODULE.kernel("objects_values", ANY, KEYS, _LONGS, LONG, INT)
_AROUND = _MODULE.kernel("objects_around", ANY, PAIRS, KEYS, _LONGS, _LONGS, _LONGS, INT, SHAPE)
_WITNESS = _MODULE.kernel("objects_witness", ANY, PAIRS, KEYS, KEYS, _LONGS, INT, SHAPE)
_KEYS = _MODULE.kernel("objects_keys", ANY, KEYS, KEYS, _LONGS, LONG, SHAPE)
_BEYOND = _MODULE.kernel("objects_beyond", _LONGS, _LONGS, KEYS, LONG, LONG)
_PAINT = _MODULE.kernel("objects_paint", PAIRS, KEYS, _VALUES, ANY, INT, LONG)
_PATCH = _MODULE.kernel("objects_patch", ANY, PAIRS, KEYS, KEYS, _VALUES, ANY, INT, LONG, _PATCHING)


def run(writer: Writer, step: Objects, operands: list[Buffer], out: Buffer | None) -> Any:
    image = operands[0]
    if step.operation == "largest":
        return writer.by_python(
            lambda into, given: Components(step, given).largest(into), step.dtype, image
        )

    words, numbers, counts = forest.number(writer, step, image, restart=step.operation == "label")
    if step.operation == "label":
        if step.pixels(image.shape) > np.iinfo(step.dtype).max:
            writer.call(lambda given: objects.check_count(step, given[0].get()), counts)
        labels = _paint(writer, Buffer(image.shape, step.dtype), words, numbers)
        return (labels, counts) if step.counted else labels

    # With no count at hand, the one column that decides has room for every pixel.
    table = fill(writer, Buffer(image.size, numbers.dtype), 0)
    _measure(
        writer,
        step,
        image,
        words,
        numbers,
        {objects.COLUMNS[step.operation][0]: table},
        enough=step.amount,
    )
    patching = _patching(1)
    if step.operation == "small":
        patching = _patching(step.amount, below=True, fill=step.members == "zeros")
    elif step.operation == "fill":
        _look_around(writer, _WITNESS, step, image, words, numbers, table)
        patching = _patching(2, witnessed=True)
    return _patch(writer, patching, image, words, numbers, table)


def _patching(
    limit: int, below: bool = False, fill: Any = 0, witnessed: bool = False
) -> np.ndarray:
    return pack(_PATCHING, limit=limit, below=below, fill=fill, witnessed=witnessed)


def _look_around(writer: Writer, kernel: Kernel, step: Objects, *buffers: Buffer) -> None:
    image, words, numbers = buffers[:3]
    near = forest.with_flat(step.offsets, image.shape), len(step.offsets)
    arguments = *buffers, *near, forest.shape_of(step, image)
    writer.launch(
        kernel, 8 * numbers.itemsize, ceil_div(words.size, BLOCK), *arguments, block=(BLOCK,)
    )


def _measure(
    writer: Writer,
    step: Objects,
    image: Buffer,
    words: Buffer,
    numbers: Buffer,
    tables: dict[str, Buffer],
    faces: np.ndarray | None = None,
    enough: int = 2**62,
) -> None:
    faces = objects.all_faces(step, len(image.shape)) if faces is None else faces
    given = map(tables.get, ("size", "first", "border"))
    structs = forest.shape_of(step, image), pack(_FACES, ends=faces.tolist())
    arguments = (words, numbers, *given, enough, *structs)
    blocks = ceil_div(words.size, BLOCK)
    writer.launch(_MEASURE, 8 * numbers.itemsize, blocks, *arguments, block=(BLOCK,))


def _blocks(image: Buffer) -> int:
    return blocks_for(ceil_div(image.size, WARP * _PAINTED) * WARP)


def _paint(
    writer: Writer, out: Buffer, words: Buffer, numbers: Buffer, values: Buffer | None = None
) -> Buffer:
    arguments = words, numbers, values, out, out.itemsize, out.size
    writer.launch(_PAINT, 8 * numbers.itemsize, _blocks(out), *arguments)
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
    out = Buffer(image.shape, image.dtype)
    arguments = image, words, numbers, table, fills, out, forest.width_of(image), out.size, patching
    writer.launch(_PATCH, 8 * numbers.itemsize, _blocks(out), *arguments)
    return out


def _fresh(
    writer: Writer, count: int, numbers: Buffer, names: Collection[str]
) -> dict[str, Buffer]:
    """Return those columns of `_measure` that are named, as it needs them to start."""
    index = key_dtype(numbers.dtype)
    starts = {"size": 0, "first": np.iinfo(index).max, "border": 0}
    return {
        name: fill(writer, Buffer(count, index), at) for name, at in starts.items() if name in names
    }


@functools.lru_cache(maxsize=64)
def _numbering(step: Objects) -> Programs:
    """Let the chunks of a Dask array share their programs."""
    return Programs(forest.number, step)


class Components:
    """Its programs depend on the number of objects, so all but the first are run once."""

    def __init__(self, step: Objects, image: Array) -> None:
        self._step = step
        self._image = image
        *self._runs, counts = _numbering(step).run([image])
        self.counts = counts.get()

    def measured(self, columns: Collection[str], faces: np.ndarray) -> objects.Table:
        step = self._step
        count = int(self.counts.sum())
        if not (count and columns):
            return {name: np.empty(0, bool if name == "border" else LONG) for name in columns}

        def write(writer: Writer, image: Buffer, words: Buffer, numbers: Buffer) -> Any:
            bits = 8 * numbers.itemsize
            tables = _fresh(writer, count, numbers, {"first", *columns})
            _measure(writer, step, image, words, numbers, tables, faces)
            if "value" in columns:
                tables["value"], width = Buffer(count, LONG), forest.width_of(image)
                arguments: tuple[Any, ...] = image, tables["first"], tables["value"], count, width
                writer.launch(_FIRST_VALUES, bits, blocks_for(count), *arguments)
            if "low" in columns:
                for name, start in (("low", 2**63 - 1), ("high", -(2**63))):
                    tables[name] = fill(writer, Buffer(count, LONG), start)
                _look_around(
                    writer, _AROUND, step, image, words, numbers, tables["low"], tables["high"]
                )
            return tuple(tables[name] for name in columns)

        found = zip(columns, self._once(write, None), strict=True)
        return {
            name: table.get() != 0 if name == "border" else table.get() for name, table in found
        }

    def largest(self, out: Array) -> Array:
        step = self._step
        count = int(self.counts.sum())
        if not count:
            return self._image

        def sort(given: tuple[Array, ...]) -> None:
            given[1][...] = cupy.lexsort(given[0])  # It keeps the earlier of equals in front.

        def write(writer: Writer, image: Buffer, words: Buffer, numbers: Buffer) -> Buffer:
            tables = _fresh(writer, count, numbers, ("size", "first"))
            _measure(writer, step, image, words, numbers, tables)
            keys = Buffer((3, count), LONG)
            order = Buffer(count, LONG)
            goes = Buffer(count, numbers.dtype)
            launch = (8 * numbers.itemsize, blocks_for(count))
            shape = forest.shape_of(step, image)
            writer.launch(_KEYS, *launch, image, *tables.values(), keys, count, shape)
            writer.call(sort, keys, order)
            writer.launch(_BEYOND, *launch, keys, order, goes, count, step.amount)
            return _patch(writer, _patching(1), image, words, numbers, goes)

        return self._once(write, out)[0]

    def painted(self, numbers: np.ndarray | None, dtype: np.dtype, out: Array | None) -> Array:
        def write(writer: Writer, image: Buffer, *tables: Buffer) -> Buffer:
            return _paint(writer, Buffer(image.shape, dtype), *tables)

        return self._once(write, out, *[] if numbers is None else [numbers.astype(LONG)])[0]

    def patched(self, changed: np.ndarray, fills: np.ndarray, out: Array | None) -> Array:
        bits = fills.view(key_dtype(fills.dtype)).astype(LONG)
        patching = _patching(1, fill=bits[0] if len(bits) else 0)
        tables = changed.astype(self._runs[1].dtype), *[bits] * (len(bits) > 1)
        return self._once(lambda writer, *given: _patch(writer, patching, *given), out, *tables)[0]

    def _once(self, write: Any, out: Array | None, *tables: np.ndarray) -> list[Array]:
        """Run a program of the image, its runs, and some tables from the host."""
        moved = (arrays.to_device(np.append(table, table.dtype.type(0))) for table in tables)
        inputs = [self._image, *self._runs, *moved]
        return Program(write, inputs).run(inputs, out)
