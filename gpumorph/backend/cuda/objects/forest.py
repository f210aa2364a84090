"""Numbering the objects on the device; forest.cu explains it."""

from typing import NamedTuple, get_args

import numpy as np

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

BLOCK = 128  # as in runs.cuh
_MAX_NARROW = 2**31 - 2**13  # pixels, so that those of the last block can be named too

PAIRS = Pointer(8)
SHAPE = struct(
    **longs("size words pixels"), **ints("rank width"), lengths=(LONG, 8), divisors=(DIVISOR, 8)
)
_PACKING = struct(**longs("magnitude infinity"), **ints("members flows"))
_MODULE = Module("objects/forest.cu", (32, 64))
_PACK = _MODULE.kernel("objects_pack", ANY, PAIRS, KEYS, SHAPE, _PACKING)
_LINK = _MODULE.kernel("objects_link", ANY, PAIRS, KEYS, Pointer(8), INT, INT, SHAPE)
_ROOTS = _MODULE.kernel("objects_roots", PAIRS, KEYS, PAIRS, KEYS, SHAPE)
_SCAN = _MODULE.kernel("objects_scan", KEYS, LONG)
_NUMBER = _MODULE.kernel("objects_number", PAIRS, KEYS, PAIRS, KEYS, Pointer(8), LONG, INT, SHAPE)


class Numbered(NamedTuple):
    words: Buffer
    numbers: Buffer  # at the first pixel of each piece of a run
    counts: Buffer  # for each image


def width_of(image: Buffer) -> int:
    """Return the width as pixels.cuh takes it."""
    return 0 if image.dtype.kind == "b" else image.itemsize


def shape_of(step: Objects, image: Buffer) -> np.ndarray:
    narrow = image.size <= _MAX_NARROW
    return pack(
        SHAPE,
        size=image.size,
        words=image.size // WARP + 1,  # The last pixel is followed by an edge.
        pixels=step.pixels(image.shape),
        rank=len(image.shape),
        width=width_of(image),
        lengths=list(image.shape),
        divisors=[divisor(length) for length in image.shape] if narrow else [],
    )


def with_flat(offsets: np.ndarray, shape: tuple[int, ...], *more: np.ndarray) -> Buffer:
    """Return a table with each flat offset in front, and a spare row so that it is never empty."""
    table = np.column_stack([offsets @ strides(shape), *more, offsets]).astype(LONG)
    return Buffer.holding(np.pad(table, [(0, 1), (0, 0)]))


def number(writer: Writer, step: Objects, image: Buffer, restart: bool = False) -> Numbered:
    """Number the objects through the whole batch, or with `restart` from 1 in each image."""
    bits = 32 if image.size <= _MAX_NARROW else 64
    shape = shape_of(step, image)
    dtype = image.dtype
    count = image.size // WARP + 1
    index = np.dtype(f"u{bits // 8}")
    blocks = ceil_div(count, BLOCK)
    counts = Buffer(image.shape[: step.batch], LONG)
    words = Buffer(count, LONG)
    roots = Buffer(count, LONG)
    parents = Buffer(image.size, index)
    sums = Buffer(blocks, index)
    floats = dtype.kind == "f"
    packing = pack(
        _PACKING,
        magnitude=Codec.of(dtype).magnitude if floats else -1,
        infinity=bits_of(np.inf, dtype) if floats else np.iinfo(key_dtype(dtype)).max,
        members=get_args(Members).index(step.members),
        flows=step.flows,
    )
    links = with_flat(step.links[:, :-2], image.shape, step.links[:, -2:])
    compared = image.itemsize if step.members == "values" else 0
    numbering = counts, counts.size, restart and counts.size > 1, shape
    for kernel, many, *arguments in (
        (_PACK, blocks, image, words, parents, shape, packing),
        (_LINK, blocks, image, words, parents, links, len(step.links), compared, shape),
        (_ROOTS, blocks, words, parents, roots, sums, shape),
        (_SCAN, 1, sums, blocks),
        (
            _NUMBER,
            max(blocks, ceil_div(counts.size, BLOCK)),
            words,
            parents,
            roots,
            sums,
            *numbering,
        ),
    ):
        writer.launch(kernel, bits, many, *arguments, block=(BLOCK,))
    return Numbered(words, parents, counts)
