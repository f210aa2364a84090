"""Numbering the objects on the device; forest.cu explains it."""

import functools
from typing import NamedTuple, get_args

import numpy as np

from gpumorph.arrays import MAX_RANK
from gpumorph.backend.cuda.kernel import (
    ANY,
    DIVISOR,
    INT,
    KEYS,
    LONG,
    WARP,
    Module,
    Pointer,
    divisor,
    ints,
    longs,
    pack,
    struct,
)
from gpumorph.backend.cuda.program import Buffer, Writer
from gpumorph.backend.keys import Codec, bits_of, key_dtype
from gpumorph.integers import ceil_div
from gpumorph.planning.axes import strides
from gpumorph.planning.objects.step import Members, Objects

# Threads in a block, where a thread has a word. With more, a megapixel would not fill a large GPU.
BLOCK = 128
# Up to so many pixels, indices have 32 bits. The slack lets the last block name its pixels too.
_MAX_NARROW = 2**31 - 2**13

_MEMBERS = get_args(Members)

PAIRS = Pointer(8)  # of 32-bit words
SHAPE = struct(
    **longs("size words pixels"),
    **ints("rank width"),
    lengths=(LONG, MAX_RANK),
    divisors=(DIVISOR, MAX_RANK),
)
_PACKING = struct(**longs("magnitude infinity"), **ints("members flows"))
_SEAM = struct(**longs("size stretch gap wraps"))

_MODULE = Module(
    "objects/forest.cu",
    (32, 64),
    BLOCK=BLOCK,
    VALUES=_MEMBERS.index("values"),
    ZEROS=_MEMBERS.index("zeros"),
)
_PACK = _MODULE.kernel(
    "objects_pack",
    ANY,  # image
    PAIRS,  # words
    KEYS,  # parents
    SHAPE,
    _PACKING,
)
_LINK = _MODULE.kernel(
    "objects_link",
    ANY,  # image
    PAIRS,  # words
    KEYS,  # parents
    Pointer(8),  # links
    INT,  # count
    INT,  # compared
    SHAPE,
)
_WRAP = _MODULE.kernel(
    "objects_wrap",
    ANY,  # image
    PAIRS,  # words
    KEYS,  # parents
    Pointer(8),  # offsets
    INT,  # count
    INT,  # compared
    SHAPE,
    _SEAM,
)
_ROOTS = _MODULE.kernel(
    "objects_roots",
    PAIRS,  # words
    KEYS,  # parents
    PAIRS,  # roots
    KEYS,  # sums
    SHAPE,
)
_SCAN = _MODULE.kernel(
    "objects_scan",
    KEYS,  # sums
    LONG,  # count
)
_NUMBER = _MODULE.kernel(
    "objects_number",
    PAIRS,  # words
    KEYS,  # parents
    PAIRS,  # roots
    KEYS,  # sums
    Pointer(8),  # counts
    LONG,  # images
    INT,  # restart
    SHAPE,
)


class Numbered(NamedTuple):
    """An image's runs, and the objects to which they belong."""

    words: Buffer  # the two planes of bits that runs.cuh explains
    numbers: Buffer  # at the first pixel of each piece of a run, its object's number
    counts: Buffer  # of the objects in each image of the batch


def width_of(image: Buffer) -> int:
    """Return the width of a pixel as pixels.cuh takes it: its bytes, or 0 for a mask."""
    return 0 if image.dtype.kind == "b" else image.itemsize


def _word_count(image: Buffer) -> int:
    """Return the words in a plane of bits, which has room for an edge after the last pixel."""
    return image.size // WARP + 1


def shape_of(step: Objects, image: Buffer) -> np.ndarray:
    """Return the `Shape` of runs.cuh."""
    is_narrow = image.size <= _MAX_NARROW
    return pack(
        SHAPE,
        size=image.size,
        words=_word_count(image),
        pixels=step.pixels(image.shape),
        rank=len(image.shape),
        width=width_of(image),
        lengths=list(image.shape),
        divisors=[divisor(length) for length in image.shape] if is_narrow else [],
    )


def with_flat(offsets: np.ndarray, shape: tuple[int, ...], *more: np.ndarray) -> Buffer:
    """Return a table with a row for each neighbour: its flat offset, `more`, and its offsets.

    A spare row keeps the table from being empty.
    """
    table = np.column_stack([offsets @ strides(shape), *more, offsets]).astype(LONG)
    return Buffer.holding(np.pad(table, [(0, 1), (0, 0)]))


def number(writer: Writer, step: Objects, image: Buffer, restart: bool = False) -> Numbered:
    """Number the objects through the whole batch, or with `restart` from 1 in each image."""
    bits = 32 if image.size <= _MAX_NARROW else 64
    index = np.dtype(f"u{bits // 8}")
    shape = shape_of(step, image)
    word_count = _word_count(image)
    blocks = ceil_div(word_count, BLOCK)
    launch = functools.partial(writer.launch, block=(BLOCK,))

    dtype = image.dtype
    is_float = dtype.kind == "f"
    packing = pack(
        _PACKING,
        magnitude=Codec.of(dtype).magnitude if is_float else -1,
        infinity=bits_of(np.inf, dtype) if is_float else np.iinfo(key_dtype(dtype)).max,
        members=_MEMBERS.index(step.members),
        flows=step.flows,
    )
    words = Buffer(word_count, LONG)
    parents = Buffer(image.size, index)
    launch(_PACK, bits, blocks, image, words, parents, shape, packing)

    offsets = step.links[:, :-2]
    has_left_and_right = step.links[:, -2:]
    links = with_flat(offsets, image.shape, has_left_and_right)
    compared = _compared_width(step, image)
    launch(_LINK, bits, blocks, image, words, parents, links, len(offsets), compared, shape)
    for axis in step.wrap_axes:
        _wrap(writer, step, axis, image, words, parents)

    roots = Buffer(word_count, LONG)
    sums = Buffer(blocks, index)
    launch(_ROOTS, bits, blocks, words, parents, roots, sums, shape)
    launch(_SCAN, bits, 1, sums, blocks)

    # The last kernel needs a thread for each word, and also one for each image.
    counts = Buffer(image.shape[: step.batch], LONG)
    images = counts.size
    blocks = max(blocks, ceil_div(images, BLOCK))
    restart = restart and images > 1
    launch(_NUMBER, bits, blocks, words, parents, roots, sums, counts, images, restart, shape)
    return Numbered(words, parents, counts)


def _compared_width(step: Objects, image: Buffer) -> int:
    """Return the bytes in a pixel if only equal pixels are connected, and otherwise 0."""
    return image.itemsize if step.members == "values" else 0


def _wrap(
    writer: Writer, step: Objects, axis: int, image: Buffer, words: Buffer, parents: Buffer
) -> None:
    """Unite the pieces that meet round the end of an axis."""
    offsets = step.onward(axis)
    if not len(offsets):
        return

    length = image.shape[axis]
    stride = strides(image.shape)[axis]
    depth = min(step.window.reach[axis], length)
    size = image.size // length * depth
    seam = pack(
        _SEAM,
        size=size,
        stretch=depth * stride,
        gap=(length - depth) * stride,
        wraps=sum(1 << wrapped for wrapped in step.wrap_axes),
    )
    reduced = np.where(step.wrap_flags, offsets % image.shape, offsets)
    writer.launch(
        _WRAP,
        8 * parents.itemsize,
        ceil_div(size, BLOCK),
        image,
        words,
        parents,
        Buffer.holding(reduced),
        len(reduced),
        _compared_width(step, image),
        shape_of(step, image),
        seam,
        block=(BLOCK,),
    )
