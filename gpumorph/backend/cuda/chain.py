"""Flat windows whose tile and halo fit shared memory: one launch, whatever the chain."""

import functools
from typing import NamedTuple

import cupy
import numpy as np

from gpumorph.arrays import Array
from gpumorph.backend.cuda import launcher, tiles
from gpumorph.backend.cuda.launcher import KEYS, Kernel, Pointer, pack, struct
from gpumorph.backend.cuda.reading import READING, reading_of
from gpumorph.planning.plan import Filter, Line, Stage

_MAX_STAGES = 32  # as in chain.cu
# A longer line is cheaper by van Herk's scans than key by key.
_MAX_LINE = 16
# Tiles that read the image more often than this lose to a pass for each axis of a box. For other
# windows, they lose to global tables only where they read it about once for each tap.
_MAX_BOX_READS = 2

_STAGE = struct("stride", "length", "end")
_CHAIN = struct("count", "words", ("stages", _STAGE, _MAX_STAGES))
_TILED = Kernel(
    "chain.cu", "chain_tiled", KEYS, KEYS, Pointer(4, True), READING, tiles.TILING, _CHAIN
)


class Tiled(NamedTuple):
    tiles: tiles.Tiles
    chain: np.ndarray
    taps: np.ndarray | None


@functools.lru_cache(maxsize=256)
def tiled(step: Filter) -> Tiled | None:
    """Lay the step out in tiles, or return None where another way is faster."""
    chain, width = step.chain or _box_chain(step.window.shape), step.dtype.itemsize
    if len(chain) > _MAX_STAGES or any(line.length > _MAX_LINE for line, _ in chain):
        return None
    found = tiles.choose(step.shape, step.window, width, packed=True)
    passes = sum(line.length + 1 + len(taps) for line, taps in chain)
    if found is None or found.reads > (passes if step.chain else _MAX_BOX_READS):
        return None
    stages, end = [], 0
    for line, taps in chain:
        end += len(taps)
        stages.append((np.dot(line.step, found.steps), line.length, end))
    taps = np.concatenate([taps @ found.steps for _, taps in chain]).astype(np.int32)
    words = found.table * width // launcher.word_bytes(8 * width)
    packed = pack(_CHAIN, count=len(stages), words=words, stages=stages)
    return Tiled(found, packed, taps if taps.any() else None)


def _box_chain(shape: tuple[int, ...]) -> tuple[Stage, ...]:
    rank = len(shape)
    no_taps, corner = np.zeros((0, rank), int), np.zeros((1, rank), int)
    units = np.eye(rank, dtype=int).tolist()
    lines = [Line(tuple(unit), size) for unit, size in zip(units, shape, strict=True)]
    return (*(Stage(line, no_taps) for line in lines[:-1]), Stage(lines[-1], corner))


def apply(step: Filter, layout: Tiled, image: Array, out: Array) -> None:
    """Filter tile by tile."""
    bits = 8 * image.itemsize
    taps = None if layout.taps is None else cupy.asarray(layout.taps)
    arguments = image, out, taps, reading_of(step), layout.tiles.tiling, layout.chain
    shared = layout.tiles.table * image.itemsize + launcher.word_bytes(bits)
    _TILED.launch(bits, layout.tiles.blocks, *arguments, shared=shared)
