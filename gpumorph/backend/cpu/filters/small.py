"""Filtering once, on an image of any small shape.

The tables of a kernel are prepared for a shape that is rounded up, so similar shapes share them.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from gpumorph import caches
from gpumorph.backend.cpu import threads
from gpumorph.backend.cpu.filters import chords, direct, stencil
from gpumorph.backend.cpu.filters.tiling import Launch
from gpumorph.backend.protocol import Routine
from gpumorph.planning.axes import MAX_PIXEL_BYTES
from gpumorph.planning.filters import stencils
from gpumorph.planning.filters.step import Filter
from gpumorph.planning.ranks.quantile import Quantile

# For each rank of image, the multiples that its planes, rows and columns are rounded up to.
_GRAINS = {1: (1, 1, 1024), 2: (1, 128, 64), 3: (16, 16, 64)}

# What a call needs for one shape and one size of team. Crops may each need a new one, so it is a
# plain tuple, which is quicker to make and to unpack than a NamedTuple.
_Prepared = tuple[
    tuple[int, ...],  # the shape
    int,  # the number of threads
    Callable[..., Any],  # the kernel
    tuple[np.ndarray, ...],  # its arguments after the image and the result
    int,  # the number of tiles
    tuple[int, Any],  # the size and dtype of the scratch array
]


class _TiledMethod(Protocol):
    """A module whose kernel takes an image tile by tile, such as `chords`."""

    def passes(self, step: Any, /) -> int:
        """Return about how often each byte of the image passes through a vector."""

    def lowered(self, step: Any, team: int, /) -> Launch:
        """Prepare the kernel's arguments for a team of so many threads."""


def apply(step: Filter, image: np.ndarray, out: np.ndarray) -> None:
    """Filter `image` into `out`, for a step that serves any small shape."""
    for_any_shape(step)((image,), out)


@caches.bounded(maxsize=256)
def for_any_shape(step: Filter) -> Routine:
    """Return a routine that filters an image of any small shape once."""
    if stencils.applies(step.window, step.mode):
        return stencil.for_any_shape(step)
    return by_tiles(step, chords if step.window.heights is None else direct)


def by_tiles(step: Filter | Quantile, method: _TiledMethod) -> Routine:
    """Return a routine that runs a step on any small shape, by the kernel of `method`."""
    passes = method.passes(step)
    dtype = step.dtype
    rank = len(step.shape)
    plane_grain, row_grain, column_grain = _GRAINS[rank]
    if not step.window.reach[-1]:
        # A short last axis that the window does not span would be taken for a pixel's channels.
        column_grain = max(column_grain, MAX_PIXEL_BYTES // dtype.itemsize + 16)

    @functools.lru_cache(maxsize=32)
    def lowered(team: int, rounded: tuple[int, ...]) -> Launch:
        return method.lowered(dataclasses.replace(step, shape=rounded[-rank:]), team)

    def prepare(image: np.ndarray, team: int) -> _Prepared:
        planes, rows, columns = (0, 0, *image.shape)[-3:]
        # This is `round_up`, written out to spare three calls on each crop.
        rounded = (
            planes + -planes % plane_grain,
            rows + -rows % row_grain,
            columns + -columns % column_grain,
        )
        kernel, tiles, job, tables, scratch = lowered(team, rounded)
        axes, items = tiles.fitted(image)
        return image.shape, team, kernel, (job, axes, *tables), items, scratch

    # The last call's `_Prepared`. It is replaced whole, so that threads can share the routine.
    last: tuple[Any, ...] = (None,) * 6

    def filtered(images: Sequence[np.ndarray], out: np.ndarray | None) -> np.ndarray:
        nonlocal last
        image = images[0]
        shape = image.shape
        work = passes * image.nbytes
        team = threads.count(work)
        if out is None:
            out = np.empty(shape, dtype)

        last_shape, last_team, kernel, tables, items, scratch = last
        if team != last_team or shape != last_shape:
            prepared = prepare(image, team)
            _, _, kernel, tables, items, scratch = prepared
            last = prepared
        threads.run(kernel, (image, out, *tables), items=items, work=work, scratch=scratch)
        return out

    return filtered
