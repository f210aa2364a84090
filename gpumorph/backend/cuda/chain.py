"""Flat windows whose tile and halo fit shared memory: one launch, whatever the chain."""

import functools
from typing import NamedTuple

import cupy
import numpy as np

from gpumorph.arrays import Array
from gpumorph.backend.cuda import launcher, tiles
from gpumorph.backend.cuda.launcher import KEYS, Kernel, Pointer, pack, struct
from gpumorph.backend.cuda.reading import READING, reading_of
from gpumorph.planning import chains, costs, lines
from gpumorph.planning.plan import Filter

_STAGE = struct("stride", "length", "end")
_CHAIN = struct("count", "words", "is_mask", ("stages", _STAGE, costs.MAX_TILED_STAGES))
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
    task = costs.Task(step.shape, step.dtype.itemsize, step.dtype.kind == "b", step.window)
    tile = costs.gpu_tile(task, step.chain)
    if tile is None:
        return None
    found = tiles.Tiles.of(task.axes, tile)
    chain = step.chain or chains.of_lines(lines.of_box(step.window.shape), len(step.shape))
    stages, end = [], 0
    for line, taps in chain:
        stride = np.dot(line.step, found.steps)
        *early, (hop, count) = list(chains.hops(line.length)) or [(0, 1)]
        stages += [(hop * stride, count, end) for hop, count in early]
        end += len(taps)
        stages.append((hop * stride, count, end))
    taps = np.concatenate([taps @ found.steps for _, taps in chain]).astype(np.int32)
    words = found.table * task.width // launcher.word_bytes(8 * task.width)
    packed = pack(_CHAIN, count=len(stages), words=words, is_mask=task.is_mask, stages=stages)
    return Tiled(found, packed, taps if taps.any() else None)


def apply(step: Filter, layout: Tiled, image: Array, out: Array) -> None:
    """Filter tile by tile."""
    bits = 8 * image.itemsize
    taps = None if layout.taps is None else cupy.asarray(layout.taps)
    arguments = image, out, taps, reading_of(step), layout.tiles.tiling, layout.chain
    shared = layout.tiles.table * image.itemsize + launcher.word_bytes(bits)
    _TILED.launch(bits, layout.tiles.blocks, *arguments, shared=shared)
