"""Filtering once, on any small shape. Shapes that round alike share their tables."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpumorph.backend.cpu import threads
from gpumorph.backend.cpu.filters import chords, direct, stencil
from gpumorph.backend.cpu.filters.tiling import Launch
from gpumorph.backend.protocol import Routine
from gpumorph.planning.axes import MAX_PIXEL_BYTES
from gpumorph.planning.filters.step import Filter

# By rank, the multiples that lengths are rounded up to.
_GRAINS = {1: (1, 1, 1024), 2: (1, 128, 64), 3: (16, 16, 64)}


def apply(step: Filter, image: np.ndarray, out: np.ndarray) -> None:
    for_any_shape(step)((image,), out)


@functools.lru_cache(maxsize=256)
def for_any_shape(step: Filter) -> Routine:
    if stencil.applies(step):
        return stencil.for_any_shape(step)
    return by_tiles(step, chords if step.window.heights is None else direct)


def by_tiles(step: Any, method: Any) -> Routine:
    """`method` is a module with `passes` and `lowered`, for a step with a window."""
    passes = method.passes(step)
    dtype = step.dtype
    rank = len(step.shape)
    deep, high, wide = _GRAINS[rank]
    if not step.window.reach[-1]:  # So long an axis is not taken for the channels of a pixel.
        wide = max(wide, MAX_PIXEL_BYTES // dtype.itemsize + 16)

    @functools.lru_cache(maxsize=32)
    def lowered(team: int, room: tuple[int, ...]) -> Launch:
        return method.lowered(dataclasses.replace(step, shape=room[-rank:]), team)

    def laid_out(image: np.ndarray, team: int) -> tuple[Any, ...]:
        planes, rows, columns = (0, 0, *image.shape)[-3:]
        room = planes + -planes % deep, rows + -rows % high, columns + -columns % wide
        kernel, tiles, job, tables, scratch = lowered(team, room)
        axes, items = tiles.fitted(image)
        return image.shape, team, kernel, (job, axes, *tables), items, scratch

    last: tuple[Any, ...] = (None,) * 6

    def filtered(images: Sequence[np.ndarray], out: np.ndarray | None) -> np.ndarray:
        nonlocal last
        image = images[0]
        shape = image.shape
        work = passes * image.nbytes
        if out is None:
            out = np.empty(shape, dtype)
        known, before, kernel, tables, items, scratch = last
        if (team := threads.count(work)) != before or shape != known:
            _, _, kernel, tables, items, scratch = last = laid_out(image, team)
        threads.run(kernel, (image, out, *tables), items=items, work=work, scratch=scratch)
        return out

    return filtered
